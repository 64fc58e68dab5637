#include "store/space/fc_reader_move.h"

void reader_move_init(struct reader_move *readers, const struct space_parts *parts,
                      struct free_space *space, struct scan *scan, struct item_move *move) {
    *readers = (struct reader_move){.policy = parts->policy,
                                    .slabs = parts->slabs,
                                    .regions = parts->regions,
                                    .space = space,
                                    .scan = scan,
                                    .move = move};
}

void reader_move_stop(struct reader_move *readers) {
    if (readers->move->is_active)
        item_move_end(readers->move, false);
    readers->state = READER_MOVE_IDLE;
}

static struct item_identity identity_of(const struct item_place *place) {
    return (struct item_identity){place->slabs[0].sequence, place->position, place->item_bytes};
}

static bool is_same_item(struct item_identity a, struct item_identity b) {
    return a.sequence == b.sequence && a.position == b.position && a.bytes == b.bytes;
}

/* The place of a reader of the item in hand; or with none in hand, of any item that is yet to be
 * dealt with. A reader may leave at any time, so this is looked up afresh at each step. */
static struct placed_slab *find_reader(const struct reader_move *readers, uint32_t slot,
                                       const struct list *from, uint64_t *work_left) {
    const struct list *end = &region_of(readers->regions, slot)->readers;
    for (const struct list *link = from->next; link != end; link = link->next) {
        struct placed_slab *placed = CONTAINER_OF(link, struct placed_slab, link);
        work_spend(work_left, CACHE_LINE_BYTES);
        if (placed->slot == slot && !placed->place->is_left_behind &&
            (readers->state == READER_MOVE_IDLE ||
             is_same_item(identity_of(placed->place), readers->item)))
            return placed;
    }
    return NULL;
}

static bool should_move(const struct reader_move *readers, const struct item_place *place) {
    struct policy_item item = {.size = place->item_bytes, .has_reader = true};
    return item.size <= free_space_movable_bytes(readers->space) &&
           free_space_can_spare_readers(readers->space) &&
           readers->policy->type->keeps(readers->policy, &item);
}

static void read_part(struct reader_move *readers, const struct item_place *place, uint32_t part) {
    uint64_t slab_bytes = readers->slabs->slab_bytes;
    uint64_t end = (uint64_t)place->offset + place->item_bytes - part * slab_bytes;
    const struct placed_slab *placed = &place->slabs[part];
    scan_load_slot(readers->scan, placed->slot, item_place_slab(placed, readers->slabs),
                   part ? 0 : place->offset, (uint32_t)min_u64(end, slab_bytes));
    readers->part = part;
    readers->state = READER_MOVE_READING;
}

/* A scan of the new slab must find a sound item there. An item that lies in one slab may be of
 * format 1, which stored no digest. */
static uint64_t digest_of(const struct reader_move *readers, const struct item_place *place,
                          const uint8_t *bytes) {
    if (place->slab_count == 1)
        return item_digest(bytes, place->item_bytes);
    return item_stamped_digest(
        bytes, slab_seal_of(readers->slabs, readers->item.sequence, readers->item.position));
}

static enum progress begin_copy(struct reader_move *readers, const struct item_place *place) {
    struct item_move *move = readers->move;
    const uint8_t *bytes = readers->scan->window + readers->scan->at;
    if (!move->is_active) {
        struct incoming_item incoming = {.size = place->item_bytes,
                                         .kept_slots =
                                             free_space_kept_from_reclaimer(readers->space)};
        enum progress progress =
            item_move_begin(move, STREAM_MOVED, (struct itemx_key){0},
                            (struct location){.kind = LOCATION_DEVICE}, &incoming);
        if (progress != PROGRESS_DONE)
            return progress;
        move->digest = digest_of(readers, place, bytes);
    }
    move->bytes = bytes;
    move->length = readers->scan->end - readers->scan->at;
    readers->state = READER_MOVE_COPYING;
    return PROGRESS_DONE;
}

/* DONE or NO_SLOT once it has copied as much of the item as it ever will. */
static enum progress copy_item(struct reader_move *readers, const struct item_place *place,
                               uint64_t *work_left) {
    if (readers->state == READER_MOVE_IDLE) {
        readers->item = identity_of(place);
        readers->state = READER_MOVE_READING;
        if (!should_move(readers, place))
            return PROGRESS_DONE;
        read_part(readers, place, 0);
    }
    while (!readers->scan->is_reading && !readers->scan->has_failed) {
        enum progress progress =
            readers->state == READER_MOVE_READING ? begin_copy(readers, place) : PROGRESS_DONE;
        if (progress == PROGRESS_DONE)
            progress = item_move_copy(readers->move, free_space_kept_from_reclaimer(readers->space),
                                      work_left);
        if (progress != PROGRESS_DONE || readers->move->length ||
            readers->part + 1 == place->slab_count)
            return progress;
        read_part(readers, place, readers->part + 1);
    }
    return readers->scan->is_reading ? PROGRESS_WAITING : PROGRESS_DONE;
}

/* Sends every reader of the item in hand to the copy, if that is whole. */
static void end_item(struct reader_move *readers, uint32_t slot, uint64_t *work_left) {
    struct item_move *move = readers->move;
    struct list *all = &region_of(readers->regions, slot)->readers;
    bool is_moved = move->is_active && item_move_is_whole(move);
    if (is_moved)
        free_space_note_moved(readers->space, move->size);
    /* A place has only one slab in this slot, so moving one reader does not unlink the next. */
    for (struct placed_slab *placed = find_reader(readers, slot, all, work_left), *next; placed;
         placed = next) {
        struct item_place *place = placed->place;
        next = find_reader(readers, slot, &placed->link, work_left);
        if (is_moved)
            item_place_record(place, readers->slabs, readers->regions, item_move_target(move),
                              place->item_bytes);
        else
            place->is_left_behind = true;
    }
    reader_move_stop(readers);
}

enum progress reader_move_step(struct reader_move *readers, uint32_t slot, uint64_t *work_left) {
    const struct list *all = &region_of(readers->regions, slot)->readers;
    while (!readers->scan->is_reading) {
        const struct placed_slab *placed = find_reader(readers, slot, all, work_left);
        if (!placed && readers->state == READER_MOVE_IDLE)
            return PROGRESS_DONE;
        enum progress progress =
            placed ? copy_item(readers, placed->place, work_left) : PROGRESS_DONE;
        if (progress == PROGRESS_PAUSED || progress == PROGRESS_WAITING)
            return progress;
        end_item(readers, slot, work_left);
        if (!*work_left)
            return PROGRESS_PAUSED;
    }
    return PROGRESS_WAITING;
}
