#include "store/space/fc_reclaimer.h"

#include <inttypes.h>

/* Of the index, in a second, to learn whether items in memory have expired. */
#define MOST_SWEPT_BYTES (128 * MB)

enum {
    /* Of a turn's work: */
    SLOT_COST = 4096,
    CHOICE_COST = 16384,
};

bool reclaimer_init(struct reclaimer *reclaimer, const struct space_parts *parts,
                    struct free_space *space, struct sweep *sweep) {
    *reclaimer = (struct reclaimer){.policy = parts->policy,
                                    .entries = parts->entries,
                                    .slab_writer = parts->slab_writer,
                                    .slabs = parts->slabs,
                                    .regions = parts->regions,
                                    .header = parts->header,
                                    .context = parts->context,
                                    .space = space,
                                    .sweep = sweep};
    return slab_evacuation_init(&reclaimer->evacuation, parts, space);
}

void reclaimer_free(struct reclaimer *reclaimer) {
    slab_evacuation_free(&reclaimer->evacuation);
}

/* Restarts. */

/* The queued region with the most empty slots at its start, or at its end. QUEUE_COUNT is any. */
static struct region *find_emptiest_end(const struct reclaimer *reclaimer, enum queue queue,
                                        bool is_start, uint32_t *most) {
    const struct regions *regions = reclaimer->regions;
    struct region *best = NULL;
    *most = 0;
    for (struct region *region = regions->all; region < regions->all + regions->count; region++) {
        if (!region->is_queued || (queue != QUEUE_COUNT && region->queue != queue))
            continue;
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
    const struct policy *policy = reclaimer->policy;
    struct free_space *space = reclaimer->space;
    struct region *region;
    uint32_t count;
    for (unsigned stream = 0; stream < policy->stream_count; stream++)
        if ((region = find_emptiest_end(reclaimer, stream_queue(stream), false, &count)))
            slab_writer_resume(reclaimer->slab_writer, stream, region, count);

    while ((region = find_emptiest_end(reclaimer, QUEUE_COUNT, true, &count))) {
        bool compacts =
            !space->compacting.region &&
            policy_is_worth_compacting(policy, region->inside.live, region->slot_count - count);
        if (space->evicting.region && !compacts)
            return;
        enum action eviction = policy->is_fifo ? ACTION_EVICT : ACTION_REINSERT;
        *(compacts ? &space->compacting : &space->evicting) =
            (struct victim){.region = region, .action = compacts ? ACTION_COMPACT : eviction};
        regions_dequeue(reclaimer->regions, region);
        while (count--)
            regions_clear_slot(reclaimer->regions, region);
    }
}

/* Choosing a slot. */

static struct device_usage usage_of(const struct reclaimer *reclaimer) {
    enum stream_id for_probation = policy_moved_stream(reclaimer->policy, QUEUE_PROBATION);
    return (struct device_usage){
        .live_bytes = reclaimer->slabs->live_bytes + reclaimer->entries->memory_packed_bytes,
        .swept_until = reclaimer->header->expiry_floor,
        .movable_bytes = {[QUEUE_MAIN] = free_space_movable_bytes(reclaimer->space, STREAM_MOVED),
                          [QUEUE_PROBATION] =
                              free_space_movable_bytes(reclaimer->space, for_probation)},
    };
}

/* What the victim has yet to move, and to pay back, if it goes on with this action. */
static uint64_t bytes_to_move(const struct reclaimer *reclaimer, const struct victim *victim,
                              enum action action) {
    uint64_t live =
        policy_live_bytes(reclaimer->policy, victim->region, reclaimer->header->expiry_floor);
    uint64_t bytes = action == ACTION_COMPACT    ? live
                     : action == ACTION_REINSERT ? min_u64(live, victim->region->inside.heated)
                                                 : 0;
    int64_t owed = (int64_t)bytes + victim->advance_bytes;
    return owed > 0 ? (uint64_t)owed : 0;
}

static uint32_t slots_left(const struct region *region) {
    return region->slot_count - region->cleared_count;
}

static enum progress begin_slot(struct reclaimer *reclaimer, struct victim *victim,
                                enum action action) {
    const struct region *region = victim->region;
    if (region_has_expired(region, reclaimer->context->clock->now))
        action = ACTION_EXPIRE;
    reclaimer->victim = victim;
    reclaimer->due_bytes = bytes_to_move(reclaimer, victim, action) / slots_left(region);
    slab_evacuation_begin(&reclaimer->evacuation, region->first_slot + region->cleared_count,
                          action);
    return PROGRESS_DONE;
}

static enum progress begin_region(struct reclaimer *reclaimer, struct victim *victim,
                                  struct decision decision) {
    regions_dequeue(reclaimer->regions, decision.region);
    *victim = (struct victim){.region = decision.region, .action = decision.action};
    return begin_slot(reclaimer, victim, decision.action);
}

static enum progress cool(struct reclaimer *reclaimer, struct decision decision) {
    struct region *region = decision.region;
    if (decision.action == ACTION_PROMOTE) {
        reclaimer->context->metrics.kept_slabs += region->slot_count;
        regions_dequeue(reclaimer->regions, region);
        regions_enqueue(reclaimer->regions, region, QUEUE_MAIN);
    } else {
        reclaimer->victim = NULL;
        slab_evacuation_begin(&reclaimer->evacuation, region->first_slot + region->cooled_count,
                              ACTION_COOL);
    }
    return PROGRESS_DONE;
}

/* With --warm-restart, items in memory take room on the device too, and only the sweep can tell
 * which of them have expired. That matters only where memory is a large part of the device. */
static bool sweeps_first(struct reclaimer *reclaimer, struct device_usage usage,
                         uint64_t *work_left) {
    if (reclaimer->swept_at != reclaimer->context->clock->now)
        reclaimer->swept_bytes = 0;
    reclaimer->swept_at = reclaimer->context->clock->now;
    usage.live_bytes -= reclaimer->entries->memory_packed_bytes;
    if (!reclaimer->entries->memory_packed_bytes || !sweep_may_find_expired(reclaimer->sweep) ||
        reclaimer->swept_bytes >= MOST_SWEPT_BYTES || !policy_must_keep(reclaimer->policy, &usage))
        return false;
    size_t bytes = sweep_hurry(reclaimer->sweep);
    reclaimer->swept_bytes += bytes;
    work_spend(work_left, bytes);
    return true;
}

/* Reads may have heated the victim since it was chosen, so that reinserting would free nothing. */
static enum action eviction_action(const struct reclaimer *reclaimer, bool must_keep) {
    const struct victim *victim = &reclaimer->space->evicting;
    if (must_keep)
        return ACTION_COMPACT;
    uint64_t bytes = bytes_to_move(reclaimer, victim, victim->action);
    return policy_frees_little(reclaimer->policy, bytes, slots_left(victim->region))
               ? ACTION_EVICT
               : victim->action;
}

/* DONE if it has got on, with or without a slot in hand. */
static enum progress choose_slot(struct reclaimer *reclaimer, uint64_t *work_left) {
    struct policy *policy = reclaimer->policy;
    struct victim *compacting = &reclaimer->space->compacting,
                  *evicting = &reclaimer->space->evicting;
    if (evicting->region && !evicting->region->inside.live)
        return begin_slot(reclaimer, evicting, ACTION_COMPACT);
    if (compacting->region)
        return begin_slot(reclaimer, compacting, ACTION_COMPACT);

    struct device_usage usage = usage_of(reclaimer);
    bool must_keep = policy_must_keep(policy, &usage);
    struct decision decision;
    if (must_keep || !evicting->region) {
        work_spend(work_left, CHOICE_COST);
        decision = policy_choose_compaction(policy, &usage);
        if (decision.action != ACTION_NONE)
            return begin_region(reclaimer, compacting, decision);
    }
    if (sweeps_first(reclaimer, usage, work_left))
        return PROGRESS_DONE;
    decision = policy_choose_cooling(policy);
    if (decision.action != ACTION_NONE) {
        work_spend(work_left, SLOT_COST);
        return cool(reclaimer, decision);
    }
    if (evicting->region)
        return begin_slot(reclaimer, evicting, eviction_action(reclaimer, must_keep));
    decision = policy_choose_eviction(policy);
    return decision.action == ACTION_NONE ? PROGRESS_WAITING
                                          : begin_region(reclaimer, evicting, decision);
}

/* Finishing one. */

static void finish_cooling(struct reclaimer *reclaimer) {
    struct region *region = region_of(reclaimer->regions, reclaimer->evacuation.slot);
    uint32_t slab_id = live_slab_in_slot(reclaimer->slabs, reclaimer->evacuation.slot);
    policy_note_cooled(reclaimer->policy);
    if (slab_id != SLAB_NONE) {
        slab_renew(reclaimer->slabs, slab_id);
        reclaimer->context->metrics.kept_slabs++;
    }
    if (++region->cooled_count == region->slot_count) {
        region->was_cooled = true;
        regions_dequeue(reclaimer->regions, region);
        regions_enqueue(reclaimer->regions, region, QUEUE_MAIN);
    }
}

static void drop_slab(struct reclaimer *reclaimer, uint32_t slab_id, const struct region *region) {
    struct slabs *slabs = reclaimer->slabs;
    struct store_metrics *metrics = &reclaimer->context->metrics;
    bool has_expired = region_has_expired(region, reclaimer->context->clock->now);
    if (!has_expired && region->inside.live && slabs->usage[slab_id].item_count)
        slabs->usage[slab_id].ghost =
            policy_note_dropped(reclaimer->policy, region->queue, slabs->slab_bytes);
    uint32_t count = slab_drop(slabs, slab_id, has_expired ? SLAB_EXPIRED : SLAB_EVICTED);
    if (has_expired || !count)
        return;
    metrics->evict_time++;
    metrics->compaction_lost_items += reclaimer->evacuation.action == ACTION_COMPACT ? count : 0;
    log_write(reclaimer->context->log, LOG_SLABS, "evicted slab %" PRIu64 " with %" PRIu32 " items",
              slabs->table[slab_id].sequence, count);
}

static void free_slot(struct reclaimer *reclaimer, struct victim *victim) {
    struct store_metrics *metrics = &reclaimer->context->metrics;
    uint32_t slab_id = slab_in_slot(reclaimer->slabs, reclaimer->evacuation.slot);
    if (slab_id != SLAB_NONE)
        drop_slab(reclaimer, slab_id, victim->region);
    victim->advance_bytes +=
        (int64_t)reclaimer->evacuation.moved_bytes - (int64_t)reclaimer->due_bytes;
    if (!regions_clear_slot(reclaimer->regions, victim->region))
        return;
    ++*(victim == &reclaimer->space->evicting ? &metrics->regions_evicted
                                              : &metrics->regions_reclaimed);
    *victim = (struct victim){.region = NULL};
}

bool reclaimer_has_easy_work(struct reclaimer *reclaimer) {
    struct victim *compacting = &reclaimer->space->compacting;
    const struct region *evicting = reclaimer->space->evicting.region;
    if (slab_evacuation_is_busy(&reclaimer->evacuation) || (evicting && !evicting->inside.live))
        return true;
    if (!compacting->region)
        *compacting = (struct victim){.region = regions_dequeue_empty(reclaimer->regions),
                                      .action = ACTION_COMPACT};
    return compacting->region && !compacting->region->inside.live;
}

enum progress reclaimer_step(struct reclaimer *reclaimer, uint64_t *work_left) {
    if (!slab_evacuation_is_busy(&reclaimer->evacuation)) {
        enum progress progress = choose_slot(reclaimer, work_left);
        if (progress != PROGRESS_DONE || !slab_evacuation_is_busy(&reclaimer->evacuation))
            return progress;
    }
    enum progress progress = slab_evacuation_step(&reclaimer->evacuation, work_left);
    if (progress != PROGRESS_DONE)
        return progress;
    if (reclaimer->victim)
        free_slot(reclaimer, reclaimer->victim);
    else
        finish_cooling(reclaimer);
    work_spend(work_left, SLOT_COST);
    return PROGRESS_DONE;
}
