#include "store/space/fc_expiry_sweep.h"

enum {
    STEP_BUCKETS = 2048,
    STEP_MS = 5,
    SLOW_STEP_MS = 40, /* when no item can have expired, so that no room is at stake */
    SMALL_STEP_BUCKETS = 8,
    SEARCH_BUCKETS = 256,
    BUCKETS_PER_NEW_SLAB = 1024,               /* when ids are short; see BUCKETS_PER_SPARE_ID */
    MAX_SECONDS_BETWEEN_PASSES = 24 * 60 * 60, /* keeps the index's expiry floor recent */
};

static uint32_t now_of(const struct sweep *sweep) {
    return sweep->context->clock->now;
}

static void begin_pass(struct sweep *sweep) {
    sweep->cursor = 0;
    sweep->began_at = now_of(sweep);
    sweep->ids_retired_before = sweep->slabs->spare.retired;
    sweep->entries->expiries.earliest_seen = UINT32_MAX;
}

void sweep_init(struct sweep *sweep, const struct space_parts *parts) {
    *sweep = (struct sweep){
        .entries = parts->entries,
        .slabs = parts->slabs,
        .regions = parts->regions,
        .index = parts->index,
        .header = parts->header,
        .undo_log = parts->undo_log,
        .context = parts->context,
    };
}

void sweep_start(struct sweep *sweep) {
    sweep->used_slots = sweep->regions->used_slots;
    begin_pass(sweep);
}

static void advance(struct sweep *sweep, uint32_t bucket_count) {
    bucket_count = (uint32_t)min_u64(bucket_count, sweep->index->bucket_count - sweep->cursor);
    itemx_sweep(sweep->index, sweep->cursor, bucket_count);
    sweep->cursor += bucket_count;
    if (sweep->cursor < sweep->index->bucket_count)
        return;
    sweep->slabs->spare.released = sweep->ids_retired_before;
    sweep->entries->expiries.earliest = sweep->entries->expiries.earliest_seen;
    UNDO_LOG_SET(sweep->undo_log, sweep->header->expiry_floor, sweep->began_at);
    begin_pass(sweep);
}

bool sweep_may_find_expired(const struct sweep *sweep) {
    return sweep->entries->expiries.earliest <= now_of(sweep);
}

bool sweep_for_room(struct sweep *sweep) {
    uint64_t before = entries_item_count(sweep->entries);
    for (int swept = 0; swept < SEARCH_BUCKETS && sweep_may_find_expired(sweep);
         swept += SMALL_STEP_BUCKETS) {
        advance(sweep, SMALL_STEP_BUCKETS);
        if (entries_item_count(sweep->entries) < before)
            return true;
    }
    return false;
}

size_t sweep_hurry(struct sweep *sweep) {
    advance(sweep, STEP_BUCKETS);
    return (size_t)STEP_BUCKETS * ITEMX_BUCKET_BYTES;
}

int sweep_maintain(struct sweep *sweep) {
    const struct slabs *slabs = sweep->slabs;
    const struct clock *clock = sweep->context->clock;
    uint64_t waiting_ids = slabs->spare.retired - slabs->spare.released;
    uint64_t new_slabs = sweep->regions->used_slots - sweep->used_slots;
    sweep->used_slots = sweep->regions->used_slots;
    if (waiting_ids > (slabs->id_count - sweep->regions->slot_count) / 2) {
        advance(sweep, (uint32_t)max_u64(STEP_BUCKETS, new_slabs * BUCKETS_PER_NEW_SLAB));
        return 0;
    }
    if (!waiting_ids && !sweep_may_find_expired(sweep) &&
        clock->now - sweep->header->expiry_floor < MAX_SECONDS_BETWEEN_PASSES)
        return STORE_IDLE_MS;
    int step_ms = sweep_may_find_expired(sweep) ? STEP_MS : SLOW_STEP_MS;
    if (clock->now_ns >= sweep->next_step_ns) {
        sweep->next_step_ns = clock->now_ns + (uint64_t)step_ms * NS_PER_MS;
        advance(sweep, STEP_BUCKETS);
    }
    return step_ms;
}
