#include "store/space/fc_reclaim.h"

#include <inttypes.h>

enum {
    SLOT_COST = 4096 /* of a turn's work quota */
};

bool reclaim_init(struct reclaim *reclaim, struct index *index, struct slab_writer *slab_writer,
                  struct reserve *reserve, struct sweep *sweep) {
    *reclaim = (struct reclaim){
        .index = index,
        .regions = index->slabs->regions,
        .reserve = reserve,
        .sweep = sweep,
        .move = {.index = index, .slab_writer = slab_writer},
        .spanning.slab_id = SLAB_NONE,
    };
    return scan_init(&reclaim->scan, slab_writer);
}

void reclaim_free(struct reclaim *reclaim) {
    scan_free(&reclaim->scan);
}

void reclaim_stop(struct reclaim *reclaim) {
    if (reclaim->move.is_active)
        item_move_end(&reclaim->move, false, false);
    reclaim->spanning.slab_id = SLAB_NONE;
}

static uint64_t kept_slots(const struct reclaim *reclaim) {
    return reserve_slots_for_save(reclaim->reserve, 0);
}

static uint64_t movable_bytes(const struct reclaim *reclaim, enum stream_id stream) {
    const struct slab_writer *slab_writer = reclaim->move.slab_writer;
    uint64_t spare = reclaim->regions->spare_slots;
    /* Items that are moved onto a device whose writes fail are lost. */
    if (slab_writer->failures_in_a_row || stream >= reclaim->index->layout->stream_count)
        return 0;
    uint64_t slots = min_u64(spare - min_u64(spare, kept_slots(reclaim)),
                             slab_writer_slots(slab_writer, stream));
    return slots * slab_writer_usable_bytes(reclaim->index->layout->slab_bytes) +
           slab_writer_room(slab_writer, stream);
}

/* Items. */

static bool should_move(struct reclaim *reclaim, const struct index_entry *entry, uint64_t size) {
    return reclaim->decision.action == ACTION_COMPACT ||
           (reclaim->decision.action == ACTION_REINSERT && entry->stored.heat &&
            policy_may_reinsert(reclaim->index->policy, size));
}

static void cool(struct reclaim *reclaim, struct index_entry *entry) {
    struct itemx_entry stored = entry->stored;
    stored.heat = policy_cool(stored.heat);
    index_update(reclaim->index, entry, stored);
}

static enum progress begin_move(struct reclaim *reclaim, struct itemx_key key,
                                struct device_location on_device, uint64_t size) {
    struct incoming_item incoming = {.size = size,
                                     .written_at =
                                         reclaim->index->slabs->table[on_device.slab_id].written_at,
                                     .kept_slots = kept_slots(reclaim)};
    return item_move_begin(&reclaim->move, reclaim->decision.stream, key,
                           (struct location){LOCATION_DEVICE, .on_device = on_device}, &incoming);
}

static void end_move(struct reclaim *reclaim, bool is_wanted) {
    struct store_metrics *metrics = &reclaim->index->context->metrics;
    bool is_reinsert = reclaim->decision.action == ACTION_REINSERT;
    if (!item_move_end(&reclaim->move, is_wanted, is_reinsert))
        return;
    policy_note_moved(reclaim->index->policy, reclaim->move.size);
    ++*(is_reinsert ? &metrics->carried_items : &metrics->compacted_items);
    *(is_reinsert ? &metrics->carried_bytes : &metrics->compacted_bytes) += reclaim->move.size;
}

/* Items that cross. */

static bool find_spanning(struct reclaim *reclaim, uint32_t head_id, struct index_entry *entry) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct location location = {LOCATION_DEVICE,
                                .on_device = slab_spanning_location(slabs, head_id)};
    return slabs->usage[head_id].counts_spanning &&
           index_find_at(reclaim->index, slabs->usage[head_id].spanning_key, location, entry);
}

/* The window has the next part. Its digest is taken over unchecked, so damage stays evident. */
static enum progress begin_part(struct reclaim *reclaim) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct item_move *move = &reclaim->move;
    uint32_t head_id = reclaim->spanning.head_id;
    const uint8_t *bytes = reclaim->scan.window + reclaim->scan.at;
    if (!move->is_active) {
        struct device_location on_device = slab_spanning_location(slabs, head_id);
        enum progress progress = begin_move(reclaim, slabs->usage[head_id].spanning_key, on_device,
                                            slabs->table[head_id].spanning_bytes);
        if (progress != PROGRESS_DONE)
            return progress;
        move->digest = item_stamped_digest(bytes, slab_seal(slabs, on_device));
    }
    move->bytes = bytes;
    move->length = reclaim->scan.end - reclaim->scan.at;
    reclaim->spanning.is_copying = true;
    return PROGRESS_DONE;
}

static enum progress move_parts(struct reclaim *reclaim, uint64_t *quota) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct spanning_move *spanning = &reclaim->spanning;
    for (struct index_entry entry;;) {
        enum scan_result state = scan_state(&reclaim->scan);
        if (state == SCAN_WAITING)
            return PROGRESS_WAITING;
        if (state == SCAN_OVER ||
            slabs->table[spanning->head_id].sequence != spanning->head_sequence ||
            !find_spanning(reclaim, spanning->head_id, &entry))
            return PROGRESS_DONE;
        enum progress progress = spanning->is_copying ? PROGRESS_DONE : begin_part(reclaim);
        if (progress == PROGRESS_DONE)
            progress = item_move_copy(&reclaim->move, kept_slots(reclaim), quota);
        if (progress != PROGRESS_DONE || reclaim->move.length)
            return progress;
        uint64_t left = item_move_bytes_left(&reclaim->move);
        if (!left) {
            end_move(reclaim, true);
            return PROGRESS_DONE;
        }
        spanning->slab_id = slabs->table[spanning->slab_id].next;
        spanning->is_copying = false;
        scan_load(&reclaim->scan, spanning->slab_id, 0, (uint32_t)min_u64(left, slabs->slab_bytes));
    }
}

/* An item that finds no slot stays, and goes with its slab. */
static enum progress move_spanning(struct reclaim *reclaim, uint32_t head_id, uint64_t *quota) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct index_entry entry;
    if (reclaim->spanning.slab_id == SLAB_NONE) {
        if (head_id == SLAB_NONE || !find_spanning(reclaim, head_id, &entry))
            return PROGRESS_DONE;
        const struct slab *head = &slabs->table[head_id];
        if (!should_move(reclaim, &entry, head->spanning_bytes) ||
            head->spanning_bytes > movable_bytes(reclaim, reclaim->decision.stream))
            return PROGRESS_DONE;
        reclaim->spanning = (struct spanning_move){head_id, head->sequence, head_id, false};
        scan_load(&reclaim->scan, head_id, head->spanning_at, slabs->slab_bytes);
    }
    enum progress progress = move_parts(reclaim, quota);
    if (progress == PROGRESS_PAUSED || progress == PROGRESS_WAITING)
        return progress;
    reclaim_stop(reclaim);
    return PROGRESS_DONE;
}

/* It is cooled with its last part, or its other slabs would come up next and find it cold. */
static void cool_entering(struct reclaim *reclaim, uint32_t slab_id) {
    const struct slabs *slabs = reclaim->index->slabs;
    uint32_t head_id = slabs->usage[slab_id].entered_from - 1, next = slabs->table[slab_id].next;
    struct index_entry entry;
    if (head_id != SLAB_NONE &&
        (next == SLAB_NONE || slabs->usage[next].entered_from != head_id + 1) &&
        find_spanning(reclaim, head_id, &entry))
        cool(reclaim, &entry);
}

/* Items that lie within one slab. */

static bool has_inner_work(struct reclaim *reclaim, uint32_t slab_id) {
    const struct slab_usage *usage = &reclaim->index->slabs->usage[slab_id];
    switch (reclaim->decision.action) {
    case ACTION_COMPACT:
        return usage->live_bytes;
    case ACTION_COOL:
        return usage->heated_bytes;
    case ACTION_REINSERT:
        return usage->heated_bytes && !reclaim->move.slab_writer->failures_in_a_row &&
               policy_may_reinsert(reclaim->index->policy, usage->heated_bytes);
    default:
        return false;
    }
}

static enum progress take_inner(struct reclaim *reclaim, const struct scanned *found) {
    struct index *index = reclaim->index;
    struct itemx_key key = itemx_hash(&index->table, found->item.key);
    struct index_entry entry;
    uint64_t size = item_size_of(&found->item);
    if (!index_find_at(index, key,
                       (struct location){LOCATION_DEVICE, .on_device = found->on_device}, &entry))
        return PROGRESS_DONE;
    if (reclaim->decision.action == ACTION_COOL)
        cool(reclaim, &entry);
    if (!should_move(reclaim, &entry, size))
        return PROGRESS_DONE;
    enum progress progress = begin_move(reclaim, key, found->on_device, size);
    reclaim->move.digest = scan_digest(&reclaim->scan, found);
    reclaim->move.bytes = found->bytes;
    reclaim->move.length = size;
    return progress;
}

/* When there is no slot for one, it and the rest go with the slab. */
static enum progress scan_inner(struct reclaim *reclaim, uint64_t *quota) {
    struct scan *scan = &reclaim->scan;
    for (;;) {
        enum progress progress = PROGRESS_DONE;
        if (reclaim->move.is_active) {
            progress = item_move_copy(&reclaim->move, kept_slots(reclaim), quota);
            if (progress == PROGRESS_DONE || progress == PROGRESS_NO_SLOT)
                end_move(reclaim, scan_state(scan) == SCAN_READY);
        } else {
            struct scanned found;
            enum scan_result result = scan_next(scan, quota, &found);
            if (result == SCAN_WAITING || result == SCAN_PAUSED)
                return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
            if (result == SCAN_OVER || !has_inner_work(reclaim, scan->slab_id))
                return PROGRESS_DONE;
            progress = take_inner(reclaim, &found);
            if (progress == PROGRESS_DONE)
                scan_pass(scan, &found);
        }
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_NO_SLOT ? PROGRESS_DONE : progress;
    }
}

/* Slabs. */

static void drop_slab(struct reclaim *reclaim, uint32_t slab_id, const struct region *region) {
    struct index *index = reclaim->index;
    struct slabs *slabs = index->slabs;
    bool has_expired = region_has_expired(region, index->context->clock->now);
    if (!has_expired && region->inside.live && slabs->usage[slab_id].item_count)
        slabs->usage[slab_id].ghost =
            policy_note_dropped(index->policy, region->queue, slabs->slab_bytes);
    uint32_t count = slab_drop(slabs, slab_id, has_expired ? SLAB_EXPIRED : SLAB_EVICTED);
    if (has_expired || !count)
        return;
    index->context->metrics.evict_time++;
    if (reclaim->decision.action == ACTION_COMPACT)
        index->context->metrics.compaction_lost_items += count;
    log_write(index->context->log, LOG_SLABS, "evicted slab %" PRIu64 " with %" PRIu32 " items",
              slabs->table[slab_id].sequence, count);
}

/* True if that has freed the region. */
static bool clear_slot(struct reclaim *reclaim, struct region *region) {
    uint32_t slab_id =
        slab_in_slot(reclaim->index->slabs, region->first_slot + region->cleared_count);
    if (slab_id != SLAB_NONE)
        drop_slab(reclaim, slab_id, region);
    reclaim->has_cleared = true;
    if (!regions_clear_slot(reclaim->regions, region))
        return false;
    struct store_metrics *metrics = &reclaim->index->context->metrics;
    bool was_evicted = region != reclaim->clearing && reclaim->decision.action >= ACTION_EVICT;
    ++*(was_evicted ? &metrics->regions_evicted : &metrics->regions_reclaimed);
    return true;
}

/* Each phase looks at the slot afresh: its slab may be dropped or flushed while one waits. */
static enum progress run_phase(struct reclaim *reclaim, uint32_t slot, uint64_t *quota) {
    struct slabs *slabs = reclaim->index->slabs;
    uint32_t slab_id = live_slab_in_slot(slabs, slot);
    bool is_alive = slab_id != SLAB_NONE;
    switch (reclaim->phase) {
    case RECLAIM_ENTERING_ITEM:
        if (is_alive && reclaim->decision.action == ACTION_COOL)
            cool_entering(reclaim, slab_id);
        return move_spanning(reclaim, is_alive ? slabs->usage[slab_id].entered_from - 1 : SLAB_NONE,
                             quota);
    case RECLAIM_SPANNING_ITEM:
        return move_spanning(reclaim, is_alive ? slab_id : SLAB_NONE, quota);
    case RECLAIM_BEGIN_SCAN:
        if (is_alive && has_inner_work(reclaim, slab_id))
            scan_begin(&reclaim->scan, slab_id);
        else
            reclaim->phase++;
        return PROGRESS_DONE;
    case RECLAIM_INNER_ITEMS:
        return scan_inner(reclaim, quota);
    case RECLAIM_SLAB:
        if (is_alive && reclaim->decision.action == ACTION_COOL) {
            slab_renew(slabs, slab_id, QUEUE_MAIN);
            slabs->context->metrics.kept_slabs++;
        }
    }
    return PROGRESS_DONE;
}

static bool is_hurried(const struct reclaim *reclaim, bool is_awaited) {
    uint64_t each = is_awaited ? 1 : reclaim->regions->slots_each;
    return reclaim->cooled_count >= RECLAIM_PATIENCE_SLABS * each;
}

static enum progress take_slot(struct reclaim *reclaim, bool is_awaited, uint64_t *quota) {
    struct region *region = reclaim->decision.region;
    for (; reclaim->phase <= RECLAIM_SLAB; reclaim->phase++) {
        enum progress progress =
            run_phase(reclaim, region->first_slot + reclaim->done_count, quota);
        if (progress != PROGRESS_DONE)
            return progress;
    }
    reclaim->phase = RECLAIM_ENTERING_ITEM;
    reclaim->done_count++;
    if (reclaim->decision.action != ACTION_COOL) {
        if (clear_slot(reclaim, region))
            reclaim->decision.action = ACTION_NONE;
        return PROGRESS_DONE;
    }
    reclaim->cooled_count++;
    if (reclaim->done_count == region->slot_count || is_hurried(reclaim, is_awaited)) {
        regions_enqueue(reclaim->regions, region, QUEUE_MAIN);
        reclaim->decision.action = ACTION_NONE;
    }
    return PROGRESS_DONE;
}

/* Regions. */

/* The usage counters count expired items as live until the sweep finds them. */
static bool should_sweep_first(struct reclaim *reclaim, uint64_t live_bytes) {
    if (reclaim->swept_count >= RECLAIM_PATIENCE_SWEEPS)
        return false;
    unsigned expired_percent = sweep_sample(reclaim->sweep);
    return expired_percent &&
           policy_must_keep(reclaim->index->policy, live_bytes / 100 * (100 - expired_percent));
}

static enum progress choose(struct reclaim *reclaim, bool is_awaited) {
    struct index *index = reclaim->index;
    struct device_usage usage = {
        .live_bytes = index->slabs->live_bytes +
                      (reclaim->reserve->is_for_save ? index->memory_packed_bytes : 0),
        .movable_bytes = {[QUEUE_MAIN] = movable_bytes(reclaim, STREAM_MOVED),
                          [QUEUE_PROBATION] = movable_bytes(
                              reclaim, policy_moved_stream(index->policy, QUEUE_PROBATION))},
        .is_hurried = is_hurried(reclaim, is_awaited),
    };
    struct decision decision = policy_choose(index->policy, &usage);
    if (decision.action == ACTION_NONE) {
        reclaim->is_exhausted = !reclaim->move.slab_writer->writes_in_flight;
        return PROGRESS_WAITING;
    }
    bool evicts = decision.action == ACTION_REINSERT || decision.action == ACTION_EVICT;
    if (evicts && should_sweep_first(reclaim, usage.live_bytes)) {
        sweep_hurry(reclaim->sweep);
        reclaim->swept_count++;
        return PROGRESS_PAUSED;
    }
    regions_dequeue(reclaim->regions, decision.region);
    reclaim->decision = decision;
    reclaim->done_count = 0;
    return PROGRESS_DONE;
}

int reclaim_step(struct reclaim *reclaim, uint64_t wanted_slots, bool is_awaited) {
    uint64_t quota = TURN_QUOTA_BYTES;
    enum progress progress = PROGRESS_DONE;
    reclaim->is_exhausted = false;
    if (reclaim->has_cleared && !is_awaited) {
        reclaim->cooled_count = reclaim->swept_count = 0;
        reclaim->has_cleared = false;
    }
    while (progress == PROGRESS_DONE && quota) {
        bool is_between_slots =
            reclaim->phase == RECLAIM_ENTERING_ITEM && reclaim->spanning.slab_id == SLAB_NONE;
        if (reclaim->clearing || (reclaim->clearing = regions_dequeue_empty(reclaim->regions))) {
            if (clear_slot(reclaim, reclaim->clearing))
                reclaim->clearing = NULL;
        } else if (is_between_slots && reclaim->regions->spare_slots >= wanted_slots) {
            break;
        } else if (reclaim->decision.action == ACTION_NONE) {
            progress = choose(reclaim, is_awaited);
        } else {
            progress = take_slot(reclaim, is_awaited, &quota);
        }
        if (progress == PROGRESS_DONE)
            quota_spend(&quota, SLOT_COST);
    }
    return progress == PROGRESS_PAUSED || (progress == PROGRESS_DONE && !quota) ? 0 : STORE_IDLE_MS;
}
