#include "store/space/fc_slab_evacuation.h"

bool slab_evacuation_init(struct slab_evacuation *reclaim, struct index *index,
                          struct slab_writer *slab_writer, const struct free_space *space) {
    *reclaim = (struct slab_evacuation){
        .index = index,
        .space = space,
        .move = {.index = index, .slab_writer = slab_writer},
        .spanning.slab_id = SLAB_NONE,
        .phase = RECLAIM_IDLE,
    };
    return scan_init(&reclaim->scan, slab_writer);
}

void slab_evacuation_free(struct slab_evacuation *reclaim) {
    scan_free(&reclaim->scan);
}

void slab_evacuation_stop(struct slab_evacuation *reclaim) {
    if (reclaim->move.is_active)
        item_move_end(&reclaim->move, false, false);
    reclaim->spanning.slab_id = SLAB_NONE;
}

static uint64_t kept_slots(const struct slab_evacuation *reclaim) {
    return free_space_kept_from_reclaimer(reclaim->space);
}

/* Items. */

static bool should_move(struct slab_evacuation *reclaim, const struct index_entry *entry,
                        uint64_t size) {
    return reclaim->action == ACTION_COMPACT ||
           (reclaim->action == ACTION_REINSERT && entry->stored.heat &&
            policy_may_reinsert(reclaim->index->policy, size));
}

static void cool(struct slab_evacuation *reclaim, struct index_entry *entry) {
    struct itemx_entry stored = entry->stored;
    stored.heat = policy_cool(stored.heat);
    index_update(reclaim->index, entry, stored);
}

static enum progress begin_move(struct slab_evacuation *reclaim, struct itemx_key key,
                                struct device_location on_device, uint64_t size) {
    struct incoming_item incoming = {.size = size,
                                     .written_at =
                                         reclaim->index->slabs->table[on_device.slab_id].written_at,
                                     .kept_slots = kept_slots(reclaim)};
    return item_move_begin(&reclaim->move, reclaim->stream, key,
                           (struct location){LOCATION_DEVICE, .on_device = on_device}, &incoming);
}

static void end_move(struct slab_evacuation *reclaim, bool is_wanted) {
    struct store_metrics *metrics = &reclaim->index->context->metrics;
    bool is_reinsert = reclaim->action == ACTION_REINSERT;
    if (!item_move_end(&reclaim->move, is_wanted, is_reinsert))
        return;
    reclaim->moved_bytes += reclaim->move.size;
    policy_note_moved(reclaim->index->policy, reclaim->move.size);
    ++*(is_reinsert ? &metrics->carried_items : &metrics->compacted_items);
    *(is_reinsert ? &metrics->carried_bytes : &metrics->compacted_bytes) += reclaim->move.size;
}

/* Spanning items. */

static bool find_spanning(struct slab_evacuation *reclaim, uint32_t head_id,
                          struct index_entry *entry) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct location location = {LOCATION_DEVICE,
                                .on_device = slab_spanning_location(slabs, head_id)};
    return slabs->usage[head_id].counts_spanning &&
           index_find_at(reclaim->index, slabs->usage[head_id].spanning_key, location, entry);
}

/* The window has the next part. Its digest is taken over unchecked, so damage stays evident. */
static enum progress begin_part(struct slab_evacuation *reclaim) {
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

static enum progress move_parts(struct slab_evacuation *reclaim, uint64_t *work_left) {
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
            progress = item_move_copy(&reclaim->move, kept_slots(reclaim), work_left);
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
static enum progress move_spanning(struct slab_evacuation *reclaim, uint32_t head_id,
                                   uint64_t *work_left) {
    const struct slabs *slabs = reclaim->index->slabs;
    struct index_entry entry;
    if (reclaim->spanning.slab_id == SLAB_NONE) {
        if (head_id == SLAB_NONE || !find_spanning(reclaim, head_id, &entry))
            return PROGRESS_DONE;
        const struct slab *head = &slabs->table[head_id];
        if (!should_move(reclaim, &entry, head->spanning_bytes) ||
            head->spanning_bytes > free_space_movable_bytes(reclaim->space, reclaim->stream))
            return PROGRESS_DONE;
        reclaim->spanning = (struct spanning_move){
            .head_id = head_id, .head_sequence = head->sequence, .slab_id = head_id};
        scan_load(&reclaim->scan, head_id, head->spanning_at, slabs->slab_bytes);
    }
    enum progress progress = move_parts(reclaim, work_left);
    if (progress == PROGRESS_PAUSED || progress == PROGRESS_WAITING)
        return progress;
    slab_evacuation_stop(reclaim);
    return PROGRESS_DONE;
}

/* It is cooled with its last part, or its other slabs would come up next and find it cold. */
static void cool_entering(struct slab_evacuation *reclaim, uint32_t slab_id) {
    const struct slabs *slabs = reclaim->index->slabs;
    uint32_t head_id = slabs->usage[slab_id].entered_from - 1, next = slabs->table[slab_id].next;
    struct index_entry entry;
    if (head_id != SLAB_NONE &&
        (next == SLAB_NONE || slabs->usage[next].entered_from != head_id + 1) &&
        find_spanning(reclaim, head_id, &entry))
        cool(reclaim, &entry);
}

/* Items that lie within one slab. */

static bool has_inner_work(struct slab_evacuation *reclaim, uint32_t slab_id) {
    const struct slab_usage *usage = &reclaim->index->slabs->usage[slab_id];
    switch (reclaim->action) {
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

static enum progress take_inner(struct slab_evacuation *reclaim, const struct upcoming_item *item) {
    const struct scanned *found = &item->found;
    struct location location = {LOCATION_DEVICE, .on_device = found->on_device};
    struct index_entry entry;
    uint64_t size = item_size_of(&found->item);
    if (!index_find_at(reclaim->index, item->key, location, &entry))
        return PROGRESS_DONE;
    if (reclaim->action == ACTION_COOL)
        cool(reclaim, &entry);
    if (!should_move(reclaim, &entry, size))
        return PROGRESS_DONE;
    enum progress progress = begin_move(reclaim, item->key, found->on_device, size);
    reclaim->move.digest = scan_digest(&reclaim->scan, found);
    reclaim->move.bytes = found->bytes;
    reclaim->move.length = size;
    return progress;
}

/* READY if an item is in hand. */
static enum scan_result look_ahead(struct slab_evacuation *reclaim, uint64_t *work_left) {
    enum scan_result result = scan_state(&reclaim->scan);
    if (result != SCAN_READY)
        return result;
    while (reclaim->found_count - reclaim->done_count < RECLAIM_LOOK_AHEAD) {
        struct upcoming_item *item = &reclaim->upcoming[reclaim->found_count % RECLAIM_LOOK_AHEAD];
        result = scan_next(&reclaim->scan, work_left, &item->found);
        if (result != SCAN_READY)
            break;
        scan_pass(&reclaim->scan, &item->found);
        item->key = itemx_hash(&reclaim->index->table, item->found.item.key);
        reclaim->found_count++;
    }
    return reclaim->found_count > reclaim->done_count ? SCAN_READY : result;
}

/* When there is no slot for one item, it and the rest stay in the slab. */
static enum progress scan_inner(struct slab_evacuation *reclaim, uint64_t *work_left) {
    for (;;) {
        enum progress progress = PROGRESS_DONE;
        if (reclaim->move.is_active) {
            progress = item_move_copy(&reclaim->move, kept_slots(reclaim), work_left);
            if (progress == PROGRESS_DONE || progress == PROGRESS_NO_SLOT)
                end_move(reclaim, scan_state(&reclaim->scan) == SCAN_READY);
        } else {
            enum scan_result result = look_ahead(reclaim, work_left);
            if (result == SCAN_WAITING || result == SCAN_PAUSED)
                return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
            if (result == SCAN_OVER || !has_inner_work(reclaim, reclaim->scan.slab_id))
                return PROGRESS_DONE;
            progress =
                take_inner(reclaim, &reclaim->upcoming[reclaim->done_count % RECLAIM_LOOK_AHEAD]);
            reclaim->done_count += progress == PROGRESS_DONE;
        }
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_NO_SLOT ? PROGRESS_DONE : progress;
    }
}

/* The slab. */

void slab_evacuation_begin(struct slab_evacuation *reclaim, uint32_t slot, enum action action) {
    const struct index *index = reclaim->index;
    reclaim->slot = slot;
    reclaim->action = action;
    reclaim->stream =
        action == ACTION_COMPACT
            ? policy_moved_stream(index->policy, region_of(index->slabs->regions, slot)->queue)
            : STREAM_MOVED;
    reclaim->phase = RECLAIM_ENTERING_ITEM;
    reclaim->moved_bytes = reclaim->found_count = reclaim->done_count = 0;
}

/* Each phase looks at the slot afresh: its slab may be dropped or flushed while one waits. */
static enum progress run_phase(struct slab_evacuation *reclaim, uint64_t *work_left) {
    const struct slabs *slabs = reclaim->index->slabs;
    uint32_t slab_id = live_slab_in_slot(slabs, reclaim->slot);
    bool is_alive = slab_id != SLAB_NONE;
    switch (reclaim->phase) {
    case RECLAIM_ENTERING_ITEM:
        if (is_alive && reclaim->action == ACTION_COOL)
            cool_entering(reclaim, slab_id);
        return move_spanning(reclaim, is_alive ? slabs->usage[slab_id].entered_from - 1 : SLAB_NONE,
                             work_left);
    case RECLAIM_SPANNING_ITEM:
        return move_spanning(reclaim, slab_id, work_left);
    case RECLAIM_BEGIN_SCAN:
        if (is_alive && has_inner_work(reclaim, slab_id))
            scan_begin(&reclaim->scan, slab_id);
        else
            reclaim->phase++;
        return PROGRESS_DONE;
    default:
        return scan_inner(reclaim, work_left);
    }
}

enum progress slab_evacuation_step(struct slab_evacuation *reclaim, uint64_t *work_left) {
    for (; slab_evacuation_is_busy(reclaim); reclaim->phase++) {
        enum progress progress = run_phase(reclaim, work_left);
        if (progress != PROGRESS_DONE)
            return progress;
    }
    return PROGRESS_DONE;
}
