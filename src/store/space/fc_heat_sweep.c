#include "store/space/fc_heat_sweep.h"

enum {
    BATCH_BUCKETS = 32, /* whose entries are gathered first, so that their cache misses overlap */
    /* Of a turn's work: */
    BUCKET_COST = 32,
    ENTRY_COST = 128,
};

void heat_sweep_init(struct heat_sweep *sweep, const struct space_parts *parts) {
    *sweep = (struct heat_sweep){
        .policy = parts->policy,
        .entries = parts->entries,
        .slabs = parts->slabs,
        .index = parts->index,
        .context = parts->context,
        .pass_began_at = parts->context->clock->now,
        .owed_passes = 1,
    };
}

/* The policy sees the entry before it cools, or it would never learn what a hot one is worth. The
 * tag staggers the passes in which entries cool. */
static void visit(struct heat_sweep *sweep, struct itemx_cell cell) {
    struct index_entry entry;
    if (!entries_peek(sweep->entries, cell, &entry) || entry.location.kind != LOCATION_DEVICE)
        return;
    struct device_location on_device = entry.location.on_device;
    struct policy_item item = {
        .tag = itemx_tag_at(cell),
        .size = slab_extent(sweep->slabs, on_device).bytes,
        .entry = entry.stored,
        .region = region_of_slab(sweep->slabs, on_device.slab_id),
    };
    sweep->policy->type->note_swept(sweep->policy, &item);
    if (sweep->leaves_heat)
        return;
    item.entry.heat =
        heat_after_pass(&entry.stored, sweep->pass + item.tag / POLICY_PERIODS_PER_LAP);
    entries_update(sweep->entries, &entry, item.entry);
}

static void end_pass(struct heat_sweep *sweep) {
    const struct store_metrics *metrics = &sweep->context->metrics;
    uint32_t now = sweep->context->clock->now;
    int64_t index_lead = (int64_t)(2 * metrics->index_evictions - metrics->evictions);
    sweep->leaves_heat = index_lead > sweep->index_lead;
    sweep->index_lead = index_lead;
    sweep->entries->pass_seconds = (uint32_t)max_u64(now - sweep->pass_began_at, 1);
    sweep->pass_began_at = now;
    sweep->cursor = 0;
    sweep->pass++;
}

/* Returns the work that it was. */
static INLINE_CALLEES uint64_t sweep_batch(struct heat_sweep *sweep) {
    struct itemx_cell cells[BATCH_BUCKETS * ITEMX_WAYS];
    uint32_t count = itemx_find_asked(sweep->index, sweep->cursor, BATCH_BUCKETS, cells);
    for (uint32_t i = 0; i < count; i++)
        sweep->policy->type->prefetch(sweep->policy, itemx_tag_at(cells[i]));
    for (uint32_t i = 0; i < count; i++)
        visit(sweep, cells[i]);
    sweep->cursor += BATCH_BUCKETS;
    if (sweep->cursor >= sweep->index->bucket_count)
        end_pass(sweep);
    return BATCH_BUCKETS * BUCKET_COST + count * ENTRY_COST;
}

bool heat_sweep_step(struct heat_sweep *sweep) {
    double owed = sweep->owed_passes + (sweep->policy->laps - sweep->laps) * POLICY_PERIODS_PER_LAP;
    double batch = 1.0 / (double)divide_up(sweep->index->bucket_count, BATCH_BUCKETS);
    owed = !sweep->slabs->asked_bytes ? 0 : owed < 1 ? owed : 1;
    for (uint64_t work_left = TURN_WORK_BYTES; work_left && owed >= batch; owed -= batch)
        work_spend(&work_left, sweep_batch(sweep));
    sweep->laps = sweep->policy->laps;
    sweep->owed_passes = owed;
    return owed >= batch;
}
