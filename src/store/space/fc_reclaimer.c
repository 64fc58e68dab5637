#include "store/space/fc_reclaimer.h"

#include <inttypes.h>

/* Of the index, in a second, to learn whether items in memory have expired. */
#define MOST_SWEPT_BYTES (128 * MB)

enum {
    /* Of a turn's work: */
    SLOT_COST = 4096,
    CHOICE_COST = 32768,
};

void reclaimer_init(struct reclaimer *reclaimer, const struct space_parts *parts,
                    struct free_space *space, struct sweep *sweep, uint8_t *window) {
    *reclaimer = (struct reclaimer){
        .policy = parts->policy,
        .entries = parts->entries,
        .slab_writer = parts->slab_writer,
        .slabs = parts->slabs,
        .regions = parts->regions,
        .index = parts->index,
        .header = parts->header,
        .context = parts->context,
        .space = space,
        .sweep = sweep,
        .stream_count = parts->layout->stream_count,
    };
    slab_evacuation_init(&reclaimer->evacuation, parts, space, window);
}

/* Restarts. */

/* The queued region with the most empty slots at its start, or at its end. */
static struct region *find_emptiest_end(const struct reclaimer *reclaimer, bool is_start,
                                        uint32_t *most) {
    struct region *best = NULL;
    *most = 0;
    LIST_FOR_EACH (link, &reclaimer->regions->queue) {
        struct region *region = CONTAINER_OF(link, struct region, link);
        uint32_t count = 0, last = region->first_slot + region->slot_count - 1;
        while (count < region->slot_count - 1 &&
               slab_in_slot(reclaimer->slabs,
                            is_start ? region->first_slot + count : last - count) == SLAB_NONE)
            count++;
        if (count > *most) {
            *most = count;
            best = region;
        }
    }
    return best;
}

void reclaimer_resume(struct reclaimer *reclaimer) {
    struct region *region;
    uint32_t count;
    reclaimer_begin_turn(reclaimer, 0);
    for (unsigned stream = 0; stream < reclaimer->stream_count; stream++)
        if ((region = find_emptiest_end(reclaimer, false, &count)))
            slab_writer_resume(reclaimer->slab_writer, stream, region, count);
    if (!(region = find_emptiest_end(reclaimer, true, &count)))
        return;
    reclaimer->space->victim = region;
    regions_dequeue(region);
    while (count--)
        regions_clear_slot(reclaimer->regions, region);
}

/* Beginning a slot. */

/* With --warm-restart, room is kept on the device for what is in memory, and for the item of the
 * first writer that waits. No amount of compaction would make room for one that is most of the
 * device. */
static bool holds_little(const struct reclaimer *reclaimer) {
    return free_space_holds_little(reclaimer->space, reclaimer->entries->memory_packed_bytes +
                                                         reclaimer->awaited_bytes);
}

static void update_policy(struct reclaimer *reclaimer) {
    struct policy_facts facts = {
        .holds_little = holds_little(reclaimer),
        .swept_until = reclaimer->header->expiry_floor,
        .movable_bytes = free_space_movable_bytes(reclaimer->space),
        .spare_index_bytes = itemx_spare_bytes(reclaimer->index),
    };
    reclaimer->policy->type->step(reclaimer->policy, &facts);
}

void reclaimer_begin_turn(struct reclaimer *reclaimer, uint64_t awaited_bytes) {
    reclaimer->awaited_bytes = awaited_bytes;
    update_policy(reclaimer);
}

/* Only the sweep can tell which items in memory have expired. That matters if the device would hold
 * little without them, and so only where memory is a large part of the device. */
static bool sweeps_first(struct reclaimer *reclaimer, uint64_t *work_left) {
    if (reclaimer->swept_at != reclaimer->context->clock->now)
        reclaimer->swept_bytes = 0;
    reclaimer->swept_at = reclaimer->context->clock->now;
    if (holds_little(reclaimer) || !free_space_holds_little(reclaimer->space, 0) ||
        !sweep_may_find_expired(reclaimer->sweep) || reclaimer->swept_bytes >= MOST_SWEPT_BYTES)
        return false;
    size_t bytes = sweep_hurry(reclaimer->sweep);
    reclaimer->swept_bytes += bytes;
    work_spend(work_left, bytes);
    return true;
}

/* DONE if it has got on, with or without a slot in hand. */
static enum progress begin_slot(struct reclaimer *reclaimer, uint64_t *work_left) {
    struct policy *policy = reclaimer->policy;
    struct free_space *space = reclaimer->space;
    if ((!space->victim || space->victim->inside.live) && sweeps_first(reclaimer, work_left))
        return PROGRESS_DONE;
    update_policy(reclaimer);
    if (!space->victim) {
        work_spend(work_left, CHOICE_COST);
        if (!(space->victim = policy->type->choose_victim(policy)))
            return PROGRESS_WAITING;
        regions_dequeue(space->victim);
    }
    uint32_t slot = space->victim->first_slot + space->victim->cleared_count;
    uint32_t slab_id = live_slab_in_slot(reclaimer->slabs, slot);
    bool is_dead =
        slab_id == SLAB_NONE || region_has_expired(space->victim, reclaimer->context->clock->now);
    slab_evacuation_begin(&reclaimer->evacuation, slot,
                          is_dead ? POLICY_MOVE_NONE : policy->type->judge_slab(policy, slab_id));
    return PROGRESS_DONE;
}

/* Finishing one. */

static void drop_slab(struct reclaimer *reclaimer, uint32_t slab_id) {
    struct store_metrics *metrics = &reclaimer->context->metrics;
    bool has_expired = region_has_expired(reclaimer->space->victim, reclaimer->context->clock->now);
    uint32_t count =
        slab_drop(reclaimer->slabs, slab_id, has_expired ? SLAB_EXPIRED : SLAB_EVICTED);
    if (has_expired || !count)
        return;
    reclaimer->has_evicted = true;
    metrics->evict_time++;
    metrics->compaction_lost_items += reclaimer->evacuation.verdict == POLICY_MOVE_ALL ? count : 0;
    log_write(reclaimer->context->log, LOG_SLABS, "evicted slab %" PRIu64 " with %" PRIu32 " items",
              reclaimer->slabs->table[slab_id].sequence, count);
}

static void free_slot(struct reclaimer *reclaimer) {
    struct store_metrics *metrics = &reclaimer->context->metrics;
    uint32_t slab_id = slab_in_slot(reclaimer->slabs, reclaimer->evacuation.slot);
    if (slab_id != SLAB_NONE)
        drop_slab(reclaimer, slab_id);
    free_space_note_emptied(reclaimer->space);
    if (!regions_clear_slot(reclaimer->regions, reclaimer->space->victim))
        return;
    ++*(reclaimer->has_evicted ? &metrics->regions_evicted : &metrics->regions_reclaimed);
    reclaimer->has_evicted = false;
    reclaimer->space->victim = NULL;
}

bool reclaimer_has_easy_work(struct reclaimer *reclaimer) {
    struct free_space *space = reclaimer->space;
    if (!space->victim)
        space->victim = regions_dequeue_empty(reclaimer->regions);
    return slab_evacuation_is_busy(&reclaimer->evacuation) ||
           (space->victim && !space->victim->inside.live);
}

enum progress reclaimer_step(struct reclaimer *reclaimer, uint64_t *work_left) {
    if (!slab_evacuation_is_busy(&reclaimer->evacuation)) {
        enum progress progress = begin_slot(reclaimer, work_left);
        if (progress != PROGRESS_DONE || !slab_evacuation_is_busy(&reclaimer->evacuation))
            return progress;
    }
    enum progress progress = slab_evacuation_step(&reclaimer->evacuation, work_left);
    if (progress != PROGRESS_DONE)
        return progress;
    free_slot(reclaimer);
    work_spend(work_left, SLOT_COST);
    return PROGRESS_DONE;
}
