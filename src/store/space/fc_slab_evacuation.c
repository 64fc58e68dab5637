#include "store/space/fc_slab_evacuation.h"

void slab_evacuation_init(struct slab_evacuation *evacuation, const struct space_parts *parts,
                          struct free_space *space, uint8_t *window) {
    *evacuation = (struct slab_evacuation){
        .policy = parts->policy,
        .entries = parts->entries,
        .slabs = parts->slabs,
        .index = parts->index,
        .context = parts->context,
        .space = space,
        .spanning.slab_id = SLAB_NONE,
        .phase = EVACUATION_IDLE,
    };
    struct slab_source source = space_slab_source(parts);
    item_move_init(&evacuation->move, parts);
    reader_move_init(&evacuation->readers, parts, space, &evacuation->scan, &evacuation->move);
    scan_init(&evacuation->scan, &source, window);
}

void slab_evacuation_stop(struct slab_evacuation *evacuation) {
    if (evacuation->move.is_active)
        item_move_end(&evacuation->move, false);
    evacuation->spanning.slab_id = SLAB_NONE;
    reader_move_stop(&evacuation->readers);
}

static uint64_t kept_slots(const struct slab_evacuation *evacuation) {
    return free_space_kept_from_reclaimer(evacuation->space);
}

/* Items. */

/* The policy moves all of a slab only if that frees enough, or if nothing may be evicted. */
static bool should_move(struct slab_evacuation *evacuation, struct itemx_key key,
                        const struct index_entry *entry, uint64_t size) {
    struct policy_item item = item_move_describe(&evacuation->move, key, entry, size);
    return (evacuation->verdict == POLICY_MOVE_ALL ||
            !free_space_is_overdrawn(evacuation->space)) &&
           evacuation->policy->type->keeps(evacuation->policy, &item);
}

static enum progress begin_move(struct slab_evacuation *evacuation, struct itemx_key key,
                                struct device_location on_device, uint64_t size) {
    struct incoming_item incoming = {.size = size,
                                     .written_at =
                                         evacuation->slabs->table[on_device.slab_id].written_at,
                                     .kept_slots = kept_slots(evacuation)};
    return item_move_begin(&evacuation->move, STREAM_MOVED, key,
                           (struct location){LOCATION_DEVICE, .on_device = on_device}, &incoming);
}

static void end_move(struct slab_evacuation *evacuation, bool is_wanted) {
    struct store_metrics *metrics = &evacuation->context->metrics;
    bool is_reinsert = evacuation->verdict != POLICY_MOVE_ALL;
    if (!item_move_end(&evacuation->move, is_wanted))
        return;
    free_space_note_moved(evacuation->space, evacuation->move.size);
    ++*(is_reinsert ? &metrics->carried_items : &metrics->compacted_items);
    *(is_reinsert ? &metrics->carried_bytes : &metrics->compacted_bytes) += evacuation->move.size;
}

/* Spanning items. */

static bool find_spanning(struct slab_evacuation *evacuation, uint32_t head_id,
                          struct index_entry *entry) {
    const struct slabs *slabs = evacuation->slabs;
    struct location location = {LOCATION_DEVICE,
                                .on_device = slab_spanning_location(slabs, head_id)};
    return slabs->usage[head_id].spanning.live &&
           entries_find_at(evacuation->entries, slabs->usage[head_id].spanning_key, location,
                           entry);
}

/* The window has the next part. Its digest is taken over unchecked, so damage stays evident. */
static enum progress begin_part(struct slab_evacuation *evacuation) {
    const struct slabs *slabs = evacuation->slabs;
    struct item_move *move = &evacuation->move;
    uint32_t head_id = evacuation->spanning.head_id;
    const uint8_t *bytes = evacuation->scan.window + evacuation->scan.at;
    if (!move->is_active) {
        struct device_location on_device = slab_spanning_location(slabs, head_id);
        enum progress progress = begin_move(evacuation, slabs->usage[head_id].spanning_key,
                                            on_device, slabs->table[head_id].spanning_bytes);
        if (progress != PROGRESS_DONE)
            return progress;
        move->digest = item_stamped_digest(bytes, slab_seal(slabs, on_device));
    }
    move->bytes = bytes;
    move->length = evacuation->scan.end - evacuation->scan.at;
    evacuation->spanning.is_copying = true;
    return PROGRESS_DONE;
}

/* The window has the item's first part. Only the right key has the entry's tag. With a damaged key
 * there is no telling whether the item's prefix has been flushed, so the item is lost. */
static bool keep_spanning_unless_flushed(struct slab_evacuation *evacuation,
                                         struct index_entry *entry) {
    const struct scan *scan = &evacuation->scan;
    struct item item;
    if (item_decode_head(scan->window + scan->at, scan->end - scan->at, &item) &&
        itemx_hash(evacuation->index, item.key).tag == itemx_tag_at(entry->cell))
        return entries_keep_unless_flushed(evacuation->entries, item.key, entry);
    evacuation->context->metrics.checksum_errors++;
    entries_remove(evacuation->entries, entry);
    return false;
}

static enum progress move_parts(struct slab_evacuation *evacuation, uint64_t *work_left) {
    const struct slabs *slabs = evacuation->slabs;
    struct spanning_move *spanning = &evacuation->spanning;
    for (struct index_entry entry;;) {
        enum scan_result state = scan_state(&evacuation->scan);
        if (state == SCAN_WAITING)
            return PROGRESS_WAITING;
        if (state == SCAN_OVER ||
            slabs->table[spanning->head_id].sequence != spanning->head_sequence ||
            !find_spanning(evacuation, spanning->head_id, &entry) ||
            (!evacuation->move.is_active && !keep_spanning_unless_flushed(evacuation, &entry)))
            return PROGRESS_DONE;
        enum progress progress = spanning->is_copying ? PROGRESS_DONE : begin_part(evacuation);
        if (progress == PROGRESS_DONE)
            progress = item_move_copy(&evacuation->move, kept_slots(evacuation), work_left);
        if (progress != PROGRESS_DONE || evacuation->move.length)
            return progress;
        uint64_t left = item_move_bytes_left(&evacuation->move);
        if (!left) {
            end_move(evacuation, true);
            return PROGRESS_DONE;
        }
        spanning->slab_id = slabs->table[spanning->slab_id].next;
        spanning->is_copying = false;
        scan_load(&evacuation->scan, spanning->slab_id, 0,
                  (uint32_t)min_u64(left, slabs->slab_bytes));
    }
}

/* An item that finds no slot stays, and goes with its slab. */
static enum progress move_spanning(struct slab_evacuation *evacuation, uint32_t head_id,
                                   uint64_t *work_left) {
    const struct slabs *slabs = evacuation->slabs;
    struct index_entry entry;
    if (evacuation->spanning.slab_id == SLAB_NONE) {
        if (head_id == SLAB_NONE || !find_spanning(evacuation, head_id, &entry))
            return PROGRESS_DONE;
        const struct slab *head = &slabs->table[head_id];
        if (!should_move(evacuation, slabs->usage[head_id].spanning_key, &entry,
                         head->spanning_bytes) ||
            head->spanning_bytes > free_space_movable_bytes(evacuation->space))
            return PROGRESS_DONE;
        evacuation->spanning = (struct spanning_move){
            .head_id = head_id, .head_sequence = head->sequence, .slab_id = head_id};
        scan_load(&evacuation->scan, head_id, head->spanning_at, slabs->slab_bytes);
    }
    enum progress progress = move_parts(evacuation, work_left);
    if (progress == PROGRESS_PAUSED || progress == PROGRESS_WAITING)
        return progress;
    slab_evacuation_stop(evacuation);
    return PROGRESS_DONE;
}

/* Items that lie within one slab. */

static bool has_inner_work(const struct slab_evacuation *evacuation, uint32_t slab_id) {
    return evacuation->verdict != POLICY_MOVE_NONE && evacuation->slabs->usage[slab_id].live_bytes;
}

static enum progress take_inner(struct slab_evacuation *evacuation,
                                const struct upcoming_item *item) {
    const struct scanned *found = &item->found;
    struct location location = {LOCATION_DEVICE, .on_device = found->on_device};
    struct index_entry entry;
    uint64_t size = item_size_of(&found->item);
    if (!entries_find_at(evacuation->entries, item->key, location, &entry) ||
        !entries_keep_unless_flushed(evacuation->entries, found->item.key, &entry) ||
        !should_move(evacuation, item->key, &entry, size))
        return PROGRESS_DONE;
    enum progress progress = begin_move(evacuation, item->key, found->on_device, size);
    evacuation->move.digest = scan_digest(&evacuation->scan, found);
    evacuation->move.bytes = found->bytes;
    evacuation->move.length = size;
    return progress;
}

/* READY if an item is in hand. */
static enum scan_result look_ahead(struct slab_evacuation *evacuation, uint64_t *work_left) {
    enum scan_result result = scan_state(&evacuation->scan);
    if (result != SCAN_READY)
        return result;
    while (evacuation->found_count - evacuation->done_count < EVACUATION_LOOK_AHEAD) {
        struct upcoming_item *item =
            &evacuation->upcoming[evacuation->found_count % EVACUATION_LOOK_AHEAD];
        result = scan_next(&evacuation->scan, work_left, &item->found);
        if (result != SCAN_READY)
            break;
        scan_pass(&evacuation->scan, &item->found);
        item->key = itemx_hash(evacuation->index, item->found.item.key);
        evacuation->policy->type->prefetch(evacuation->policy, item->key.tag);
        evacuation->found_count++;
    }
    return evacuation->found_count > evacuation->done_count ? SCAN_READY : result;
}

/* When there is no slot for one item, it and the rest stay in the slab. */
static enum progress scan_inner(struct slab_evacuation *evacuation, uint64_t *work_left) {
    for (;;) {
        enum progress progress = PROGRESS_DONE;
        if (evacuation->move.is_active) {
            progress = item_move_copy(&evacuation->move, kept_slots(evacuation), work_left);
            if (progress == PROGRESS_DONE || progress == PROGRESS_NO_SLOT)
                end_move(evacuation, scan_state(&evacuation->scan) == SCAN_READY);
        } else {
            enum scan_result result = look_ahead(evacuation, work_left);
            if (result == SCAN_WAITING || result == SCAN_PAUSED)
                return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
            if (result == SCAN_OVER || !has_inner_work(evacuation, evacuation->scan.slab_id))
                return PROGRESS_DONE;
            progress = take_inner(
                evacuation, &evacuation->upcoming[evacuation->done_count % EVACUATION_LOOK_AHEAD]);
            evacuation->done_count += progress == PROGRESS_DONE;
        }
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_NO_SLOT ? PROGRESS_DONE : progress;
    }
}

/* The slab. */

void slab_evacuation_begin(struct slab_evacuation *evacuation, uint32_t slot,
                           enum policy_verdict verdict) {
    evacuation->slot = slot;
    evacuation->verdict = verdict;
    evacuation->phase = EVACUATION_ENTERING_ITEM;
    evacuation->found_count = evacuation->done_count = 0;
}

/* Each phase looks at the slot afresh: its slab may be dropped or flushed while one waits. */
static enum progress run_phase(struct slab_evacuation *evacuation, uint64_t *work_left) {
    const struct slabs *slabs = evacuation->slabs;
    uint32_t slab_id = live_slab_in_slot(slabs, evacuation->slot);
    bool is_alive = slab_id != SLAB_NONE;
    switch (evacuation->phase) {
    case EVACUATION_ENTERING_ITEM:
        return move_spanning(
            evacuation, is_alive ? slabs->usage[slab_id].entered_from - 1 : SLAB_NONE, work_left);
    case EVACUATION_SPANNING_ITEM:
        return move_spanning(evacuation, slab_id, work_left);
    case EVACUATION_BEGIN_SCAN:
        if (is_alive && has_inner_work(evacuation, slab_id) &&
            free_space_movable_bytes(evacuation->space))
            scan_begin(&evacuation->scan, slab_id);
        else
            evacuation->phase++;
        return PROGRESS_DONE;
    case EVACUATION_INNER_ITEMS:
        return scan_inner(evacuation, work_left);
    default:
        return reader_move_step(&evacuation->readers, evacuation->slot, work_left);
    }
}

enum progress slab_evacuation_step(struct slab_evacuation *evacuation, uint64_t *work_left) {
    for (; slab_evacuation_is_busy(evacuation); evacuation->phase++) {
        enum progress progress = run_phase(evacuation, work_left);
        if (progress != PROGRESS_DONE)
            return progress;
    }
    return PROGRESS_DONE;
}
