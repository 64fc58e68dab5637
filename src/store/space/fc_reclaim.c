#include "store/space/fc_reclaim.h"

#include <inttypes.h>

enum {
    SLOT_COST = 4096 /* of a turn's budget */
};

bool reclaim_init(struct reclaim *reclaim, struct catalog *catalog, struct packer *packer,
                  struct reserve *reserve, struct sweep *sweep) {
    *reclaim = (struct reclaim){
        catalog,
        catalog->slabs->regions,
        reserve,
        sweep,
        .scan = {.slabs = catalog->slabs, .packer = packer, .device = packer->device},
        .haul = {.catalog = catalog, .packer = packer},
        .relay.slab_id = SLAB_NONE,
    };
    return scan_init(&reclaim->scan);
}

void reclaim_free(struct reclaim *reclaim) {
    scan_free(&reclaim->scan);
}

void reclaim_stop(struct reclaim *reclaim) {
    if (reclaim->haul.is_active)
        haul_end(&reclaim->haul, false, false);
    reclaim->relay.slab_id = SLAB_NONE;
}

static uint64_t kept_slots(const struct reclaim *reclaim) {
    return reserve_slots_for_save(reclaim->reserve, 0);
}

static uint64_t movable_bytes(const struct reclaim *reclaim, enum stream_id stream) {
    const struct packer *packer = reclaim->haul.packer;
    uint64_t spare = reclaim->regions->spare_slots;
    /* Items that are moved onto a device whose writes fail are lost. */
    if (packer->failures_in_a_row || stream >= reclaim->catalog->plan->stream_count)
        return 0;
    uint64_t slots =
        min_u64(spare - min_u64(spare, kept_slots(reclaim)), packer_slots(packer, stream));
    return slots * packer_usable_bytes(reclaim->catalog->plan->slab_bytes) +
           packer_room(packer, stream);
}

/* Items. */

static bool should_move(struct reclaim *reclaim, const struct listing *listing, uint64_t size) {
    return reclaim->verdict.action == ACTION_COMPACT ||
           (reclaim->verdict.action == ACTION_CARRY && listing->entry.heat &&
            policy_may_carry(reclaim->catalog->policy, size));
}

static void cool(struct reclaim *reclaim, struct listing *listing) {
    struct itemx_entry entry = listing->entry;
    entry.heat = policy_cool(entry.heat);
    catalog_update(reclaim->catalog, listing, entry);
}

static enum progress begin_move(struct reclaim *reclaim, struct itemx_key key, struct spot spot,
                                uint64_t size) {
    struct parcel parcel = {size, reclaim->catalog->slabs->table[spot.slab_id].written_at,
                            kept_slots(reclaim)};
    return haul_begin(&reclaim->haul, reclaim->verdict.stream, key,
                      (struct place){HOME_SLAB, .spot = spot}, &parcel);
}

static void end_move(struct reclaim *reclaim, bool is_wanted) {
    struct store_metrics *metrics = &reclaim->catalog->context->metrics;
    bool is_carry = reclaim->verdict.action == ACTION_CARRY;
    if (!haul_end(&reclaim->haul, is_wanted, is_carry))
        return;
    policy_note_moved(reclaim->catalog->policy, reclaim->haul.size);
    ++*(is_carry ? &metrics->carried_items : &metrics->compacted_items);
    *(is_carry ? &metrics->carried_bytes : &metrics->compacted_bytes) += reclaim->haul.size;
}

/* Items that cross. */

static bool find_crossing(struct reclaim *reclaim, uint32_t head_id, struct listing *listing) {
    const struct slabs *slabs = reclaim->catalog->slabs;
    struct place place = {HOME_SLAB, .spot = slab_crossing_spot(slabs, head_id)};
    return slabs->books[head_id].counts_crossing &&
           catalog_find_at(reclaim->catalog, slabs->books[head_id].crossing_key, place, listing);
}

/* The window has the next part. Its digest is taken over unchecked, so damage stays evident. */
static enum progress begin_part(struct reclaim *reclaim) {
    const struct slabs *slabs = reclaim->catalog->slabs;
    struct haul *haul = &reclaim->haul;
    uint32_t head_id = reclaim->relay.head_id;
    const uint8_t *bytes = reclaim->scan.window + reclaim->scan.at;
    if (!haul->is_active) {
        struct spot spot = slab_crossing_spot(slabs, head_id);
        enum progress progress = begin_move(reclaim, slabs->books[head_id].crossing_key, spot,
                                            slabs->table[head_id].crossing_bytes);
        if (progress != PROGRESS_DONE)
            return progress;
        haul->digest = item_stamped_digest(bytes, slab_seal(slabs, spot));
    }
    haul->bytes = bytes;
    haul->length = reclaim->scan.end - reclaim->scan.at;
    reclaim->relay.is_copying = true;
    return PROGRESS_DONE;
}

static enum progress relay_parts(struct reclaim *reclaim, uint64_t *budget) {
    const struct slabs *slabs = reclaim->catalog->slabs;
    struct relay *relay = &reclaim->relay;
    for (struct listing listing;;) {
        enum scan_result state = scan_state(&reclaim->scan);
        if (state == SCAN_WAITING)
            return PROGRESS_WAITING;
        if (state == SCAN_OVER || slabs->table[relay->head_id].sequence != relay->head_sequence ||
            !find_crossing(reclaim, relay->head_id, &listing))
            return PROGRESS_DONE;
        enum progress progress = relay->is_copying ? PROGRESS_DONE : begin_part(reclaim);
        if (progress == PROGRESS_DONE)
            progress = haul_copy(&reclaim->haul, kept_slots(reclaim), budget);
        if (progress != PROGRESS_DONE || reclaim->haul.length)
            return progress;
        uint64_t left = haul_bytes_left(&reclaim->haul);
        if (!left) {
            end_move(reclaim, true);
            return PROGRESS_DONE;
        }
        relay->slab_id = slabs->table[relay->slab_id].next;
        relay->is_copying = false;
        scan_load(&reclaim->scan, relay->slab_id, 0, (uint32_t)min_u64(left, slabs->slab_bytes));
    }
}

/* An item that finds no slot stays, and goes with its slab. */
static enum progress move_crossing(struct reclaim *reclaim, uint32_t head_id, uint64_t *budget) {
    const struct slabs *slabs = reclaim->catalog->slabs;
    struct listing listing;
    if (reclaim->relay.slab_id == SLAB_NONE) {
        if (head_id == SLAB_NONE || !find_crossing(reclaim, head_id, &listing))
            return PROGRESS_DONE;
        const struct slab *head = &slabs->table[head_id];
        if (!should_move(reclaim, &listing, head->crossing_bytes) ||
            head->crossing_bytes > movable_bytes(reclaim, reclaim->verdict.stream))
            return PROGRESS_DONE;
        reclaim->relay = (struct relay){head_id, head->sequence, head_id, false};
        scan_load(&reclaim->scan, head_id, head->crossing_at, slabs->slab_bytes);
    }
    enum progress progress = relay_parts(reclaim, budget);
    if (progress == PROGRESS_PAUSED || progress == PROGRESS_WAITING)
        return progress;
    reclaim_stop(reclaim);
    return PROGRESS_DONE;
}

/* It is cooled with its last part, or its other slabs would come up next and find it cold. */
static void cool_entering(struct reclaim *reclaim, uint32_t slab_id) {
    const struct slabs *slabs = reclaim->catalog->slabs;
    uint32_t head_id = slabs->books[slab_id].entered_from - 1, next = slabs->table[slab_id].next;
    struct listing listing;
    if (head_id != SLAB_NONE &&
        (next == SLAB_NONE || slabs->books[next].entered_from != head_id + 1) &&
        find_crossing(reclaim, head_id, &listing))
        cool(reclaim, &listing);
}

/* Items that lie within one slab. */

static bool has_inner_work(struct reclaim *reclaim, uint32_t slab_id) {
    const struct slab_books *books = &reclaim->catalog->slabs->books[slab_id];
    switch (reclaim->verdict.action) {
    case ACTION_COMPACT:
        return books->live_bytes;
    case ACTION_COOL:
        return books->heated_bytes;
    case ACTION_CARRY:
        return books->heated_bytes && !reclaim->haul.packer->failures_in_a_row &&
               policy_may_carry(reclaim->catalog->policy, books->heated_bytes);
    default:
        return false;
    }
}

static enum progress take_inner(struct reclaim *reclaim, const struct scanned *found) {
    struct catalog *catalog = reclaim->catalog;
    struct itemx_key key = itemx_hash(&catalog->index, found->item.key);
    struct listing listing;
    uint64_t size = item_size_of(&found->item);
    if (!catalog_find_at(catalog, key, (struct place){HOME_SLAB, .spot = found->spot}, &listing))
        return PROGRESS_DONE;
    if (reclaim->verdict.action == ACTION_COOL)
        cool(reclaim, &listing);
    if (!should_move(reclaim, &listing, size))
        return PROGRESS_DONE;
    enum progress progress = begin_move(reclaim, key, found->spot, size);
    reclaim->haul.digest = found->digest;
    reclaim->haul.bytes = found->bytes;
    reclaim->haul.length = size;
    return progress;
}

/* When there is no slot for one, it and the rest go with the slab. */
static enum progress scan_inner(struct reclaim *reclaim, uint64_t *budget) {
    struct scan *scan = &reclaim->scan;
    for (;;) {
        enum progress progress = PROGRESS_DONE;
        if (reclaim->haul.is_active) {
            progress = haul_copy(&reclaim->haul, kept_slots(reclaim), budget);
            if (progress == PROGRESS_DONE || progress == PROGRESS_NO_SLOT)
                end_move(reclaim, scan_state(scan) == SCAN_READY);
        } else {
            struct scanned found;
            enum scan_result result = scan_next(scan, budget, &found);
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
    struct catalog *catalog = reclaim->catalog;
    struct slabs *slabs = catalog->slabs;
    bool has_expired = region->latest_expiry <= catalog->context->clock->now;
    if (!has_expired && region->inside.live && slabs->books[slab_id].item_count)
        slabs->books[slab_id].ghost =
            policy_note_dropped(catalog->policy, region->queue, slabs->slab_bytes);
    uint32_t count = slab_drop(slabs, slab_id, has_expired ? SLAB_EXPIRED : SLAB_EVICTED);
    if (has_expired || !count)
        return;
    catalog->context->metrics.evict_time++;
    log_write(catalog->context->log, LOG_SLABS, "evicted slab %" PRIu64 " with %" PRIu32 " items",
              slabs->table[slab_id].sequence, count);
}

/* True if that has freed the region. */
static bool clear_slot(struct reclaim *reclaim, struct region *region) {
    uint32_t slab_id =
        slab_in_slot(reclaim->catalog->slabs, region->first_slot + region->cleared_count);
    if (slab_id != SLAB_NONE)
        drop_slab(reclaim, slab_id, region);
    reclaim->has_cleared = true;
    return regions_clear_slot(reclaim->regions, region);
}

/* Each phase looks at the slot afresh: its slab may be dropped or flushed while one waits. */
static enum progress run_phase(struct reclaim *reclaim, uint32_t slot, uint64_t *budget) {
    struct slabs *slabs = reclaim->catalog->slabs;
    uint32_t slab_id = slab_in_slot(slabs, slot);
    bool is_alive = slab_id != SLAB_NONE && slab_is_alive(slabs, &slabs->table[slab_id]);
    switch (reclaim->phase) {
    case RECLAIM_ENTERING_ITEM:
        if (is_alive && reclaim->verdict.action == ACTION_COOL)
            cool_entering(reclaim, slab_id);
        return move_crossing(reclaim, is_alive ? slabs->books[slab_id].entered_from - 1 : SLAB_NONE,
                             budget);
    case RECLAIM_CROSSING_ITEM:
        return move_crossing(reclaim, is_alive ? slab_id : SLAB_NONE, budget);
    case RECLAIM_BEGIN_SCAN:
        if (is_alive && has_inner_work(reclaim, slab_id))
            scan_begin(&reclaim->scan, slab_id);
        else
            reclaim->phase++;
        return PROGRESS_DONE;
    case RECLAIM_INNER_ITEMS:
        return scan_inner(reclaim, budget);
    case RECLAIM_SLAB:
        if (is_alive && reclaim->verdict.action == ACTION_COOL) {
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

static enum progress take_slot(struct reclaim *reclaim, bool is_awaited, uint64_t *budget) {
    struct region *region = reclaim->verdict.region;
    for (; reclaim->phase <= RECLAIM_SLAB; reclaim->phase++) {
        enum progress progress =
            run_phase(reclaim, region->first_slot + reclaim->done_count, budget);
        if (progress != PROGRESS_DONE)
            return progress;
    }
    reclaim->phase = RECLAIM_ENTERING_ITEM;
    reclaim->done_count++;
    if (reclaim->verdict.action != ACTION_COOL) {
        if (clear_slot(reclaim, region))
            reclaim->verdict.action = ACTION_NONE;
        return PROGRESS_DONE;
    }
    reclaim->cooled_count++;
    if (reclaim->done_count == region->slot_count || is_hurried(reclaim, is_awaited)) {
        regions_file(reclaim->regions, region, QUEUE_MAIN);
        reclaim->verdict.action = ACTION_NONE;
    }
    return PROGRESS_DONE;
}

/* Regions. */

/* The books count expired items as live until the sweep finds them. */
static bool should_sweep_first(struct reclaim *reclaim, uint64_t live_bytes) {
    if (reclaim->swept_count >= RECLAIM_PATIENCE_SWEEPS)
        return false;
    unsigned expired_percent = sweep_sample(reclaim->sweep);
    return expired_percent &&
           policy_must_keep(reclaim->catalog->policy, live_bytes / 100 * (100 - expired_percent));
}

static enum progress choose(struct reclaim *reclaim, bool is_awaited) {
    struct catalog *catalog = reclaim->catalog;
    struct situation situation = {
        .live_bytes = catalog->slabs->live_bytes +
                      (reclaim->reserve->is_for_save ? catalog->memory_packed_bytes : 0),
        .movable_bytes = {[QUEUE_MAIN] = movable_bytes(reclaim, STREAM_MOVED),
                          [QUEUE_PROBATION] = movable_bytes(
                              reclaim, policy_moved_stream(catalog->policy, QUEUE_PROBATION))},
        .is_hurried = is_hurried(reclaim, is_awaited),
    };
    struct verdict verdict = policy_choose(catalog->policy, &situation);
    if (verdict.action == ACTION_NONE) {
        reclaim->is_exhausted = !reclaim->haul.packer->writes_in_flight;
        return PROGRESS_WAITING;
    }
    bool evicts = verdict.action == ACTION_CARRY || verdict.action == ACTION_EVICT;
    if (evicts && should_sweep_first(reclaim, situation.live_bytes)) {
        sweep_hurry(reclaim->sweep);
        reclaim->swept_count++;
        return PROGRESS_PAUSED;
    }
    regions_withdraw(reclaim->regions, verdict.region);
    reclaim->verdict = verdict;
    reclaim->done_count = 0;
    return PROGRESS_DONE;
}

int reclaim_step(struct reclaim *reclaim, uint64_t wanted_slots, bool is_awaited) {
    uint64_t budget = TURN_BUDGET_BYTES;
    enum progress progress = PROGRESS_DONE;
    reclaim->is_exhausted = false;
    if (reclaim->has_cleared && !is_awaited) {
        reclaim->cooled_count = reclaim->swept_count = 0;
        reclaim->has_cleared = false;
    }
    while (progress == PROGRESS_DONE && budget) {
        bool is_between_slots =
            reclaim->phase == RECLAIM_ENTERING_ITEM && reclaim->relay.slab_id == SLAB_NONE;
        if (reclaim->clearing || (reclaim->clearing = regions_withdraw_empty(reclaim->regions))) {
            if (clear_slot(reclaim, reclaim->clearing))
                reclaim->clearing = NULL;
        } else if (is_between_slots && reclaim->regions->spare_slots >= wanted_slots) {
            break;
        } else if (reclaim->verdict.action == ACTION_NONE) {
            progress = choose(reclaim, is_awaited);
        } else {
            progress = take_slot(reclaim, is_awaited, &budget);
        }
        if (progress == PROGRESS_DONE)
            budget_spend(&budget, SLOT_COST);
    }
    return progress == PROGRESS_PAUSED || (progress == PROGRESS_DONE && !budget) ? 0
                                                                                 : STORE_IDLE_MS;
}
