#include "store/space/fc_free_space.h"

enum {
    /* No slots are kept for moving an item larger than this part of the device. It shares only the
     * two regions at its ends with others, so it keeps little beside itself from being compacted.
     */
    MOVABLE_DIVISOR = 32,
    ALWAYS_MOVABLE_SLOTS = 3,
    SMALL_DEVICE_DIVISOR = 8,
    SLOTS_PER_EARLY_SLOT = 256, /* the reclaimer works this part of the device ahead of need */
    LEAST_GAIN_DIVISOR = 10, /* writers are given at least this part of each slot that is emptied */
    /* That may be more than was gained, so this part of a region is kept to lend to them. */
    LENT_DIVISOR = 4,
};

void free_space_init(struct free_space *space, const struct space_parts *parts,
                     const struct item_move *draining) {
    *space = (struct free_space){.layout = parts->layout,
                                 .entries = parts->entries,
                                 .prefixes = parts->prefixes,
                                 .slabs = parts->slabs,
                                 .regions = parts->regions,
                                 .slab_writer = parts->slab_writer,
                                 .header = parts->header,
                                 .clock = parts->context->clock,
                                 .draining = draining};
}

static uint64_t slots_for_save(const struct free_space *space, uint64_t item_bytes) {
    const struct layout *layout = space->layout;
    if (!layout->keeps_room_to_save)
        return 0;
    uint64_t coming_items = space->promised_items + 1;
    uint64_t rows = 2 * (uint64_t)layout->slot_count + entries_item_count(space->entries) +
                    coming_items +
                    (uint64_t)SAVED_ROWS_PER_FLUSH * prefix_table_count(space->prefixes);
    uint64_t bytes = space->entries->memory_packed_bytes + space->promised_bytes + item_bytes;
    if (space->draining->is_active)
        bytes -= min_u64(bytes, space->draining->size - item_move_bytes_left(space->draining));
    /* One more, for the item that the drain has in hand and the rounding of the next one. */
    return divide_up(rows, saved_rows_per_block(layout->slab_bytes)) +
           divide_up(bytes, slab_writer_usable_bytes(layout->slab_bytes)) + 1;
}

/* For one slab's live items, and the two that span its ends. */
static uint64_t slots_for_moving(const struct free_space *space) {
    const struct layout *layout = space->layout;
    if (layout->stream_count <= STREAM_MOVED)
        return 0;
    uint64_t usable = slab_writer_usable_bytes(layout->slab_bytes);
    /* A victim is not wholly live, but one slab of several may be. */
    uint64_t inside = layout->region_slots > 1 ? layout->slab_bytes : usable;
    uint64_t largest =
        max_u64(space->slabs->largest_spanning_bytes, space->regions->largest_reader_bytes);
    uint64_t wanted = divide_up(inside + 2 * largest, usable);
    uint64_t most =
        max_u64(layout->slot_count / MOVABLE_DIVISOR,
                min_u64(layout->slot_count / SMALL_DEVICE_DIVISOR, ALWAYS_MOVABLE_SLOTS));
    return min_u64(wanted, most);
}

static uint64_t slots_to_lend(const struct free_space *space) {
    uint64_t most = space->layout->region_slots / LENT_DIVISOR;
    return most - min_u64(most, space->debt_bytes / space->layout->slab_bytes);
}

void free_space_note_moved(struct free_space *space, uint64_t bytes) {
    space->debt_bytes += bytes;
}

void free_space_note_emptied(struct free_space *space) {
    uint64_t slab_bytes = space->layout->slab_bytes;
    space->debt_bytes -= min_u64(space->debt_bytes, slab_bytes - slab_bytes / LEAST_GAIN_DIVISOR);
}

/* What is kept to lend, and two slabs more: one for the slot in hand, which has not been freed yet,
 * and one so that a device whose regions are a single slot can move items at all. */
static uint64_t most_debt_bytes(const struct free_space *space) {
    const struct layout *layout = space->layout;
    return (layout->region_slots / LENT_DIVISOR + 2) * (uint64_t)layout->slab_bytes;
}

bool free_space_is_overdrawn(const struct free_space *space) {
    return space->debt_bytes >= most_debt_bytes(space);
}

uint64_t free_space_kept_from_reclaimer(const struct free_space *space) {
    return slots_for_save(space, 0);
}

uint64_t free_space_kept_from_drain(const struct free_space *space, uint64_t item_bytes) {
    const struct layout *layout = space->layout;
    uint64_t stranded = (layout->stream_count + 1) * (uint64_t)(layout->region_slots - 1);
    return stranded + slots_for_save(space, item_bytes) + slots_for_moving(space) +
           slots_to_lend(space);
}

bool free_space_is_short(const struct free_space *space, uint64_t item_bytes) {
    const struct regions *regions = space->regions;
    return regions->spare_slots <= free_space_kept_from_drain(space, item_bytes) +
                                       regions->slot_count / SLOTS_PER_EARLY_SLOT;
}

bool free_space_is_exhausted(const struct free_space *space) {
    return list_is_empty(&space->regions->queue) && !space->victim &&
           !space->slab_writer->writes_in_flight;
}

bool free_space_can_save(const struct free_space *space, uint64_t item_bytes) {
    /* If nothing is left to give way, the writer goes ahead, and what does not fit is evicted. */
    return space->regions->spare_slots >= free_space_kept_from_drain(space, item_bytes) ||
           (free_space_is_exhausted(space) && !space->entries->memory_items);
}

uint64_t free_space_movable_bytes(const struct free_space *space) {
    const struct slab_writer *slab_writer = space->slab_writer;
    const struct layout *layout = space->layout;
    /* Items that are moved onto a device whose writes fail are lost. */
    if (slab_writer->failures_in_a_row || STREAM_MOVED >= layout->stream_count)
        return 0;
    uint64_t spare = space->regions->spare_slots;
    uint64_t slots = min_u64(spare - min_u64(spare, free_space_kept_from_reclaimer(space)),
                             slab_writer_slots(slab_writer, STREAM_MOVED));
    return slots * slab_writer_usable_bytes(layout->slab_bytes) +
           slab_writer_room(slab_writer, STREAM_MOVED);
}

/* Estimates the items that have expired unnoticed. That takes a look at every region, so the
 * estimate is kept for a second, unless the live bytes change by much. */
static uint64_t expired_bytes(struct free_space *space) {
    const struct regions *regions = space->regions;
    uint64_t live_bytes = space->slabs->live_bytes,
             slack =
                 (uint64_t)space->layout->slab_bytes * regions->slot_count / SLOTS_PER_EARLY_SLOT;
    uint32_t now = space->clock->now;
    if (space->expired.made_at == now &&
        (!space->expired.bytes || (live_bytes + slack > space->expired.live_bytes &&
                                   live_bytes < space->expired.live_bytes + slack)))
        return space->expired.bytes;
    space->expired.bytes = 0;
    space->expired.live_bytes = live_bytes;
    space->expired.made_at = now;
    for (const struct region *region = regions->all; region < regions->all + regions->count;
         region++)
        space->expired.bytes +=
            region->inside.live - region_live_bytes(region, space->header->expiry_floor, now);
    return space->expired.bytes;
}

bool free_space_holds_little(struct free_space *space, uint64_t more_bytes) {
    uint64_t little =
        (uint64_t)space->layout->slot_count * space->layout->slab_bytes / 100 * STORE_KEPT_PERCENT;
    uint64_t bytes = space->slabs->live_bytes + more_bytes;
    return bytes < little || bytes < little + expired_bytes(space);
}

/* A debt beyond the readers' own bytes shows that their items are only being moved round. */
bool free_space_can_spare_readers(struct free_space *space) {
    uint64_t reader_bytes = space->regions->reader_bytes;
    return !free_space_is_overdrawn(space) ||
           (space->debt_bytes < most_debt_bytes(space) + reader_bytes &&
            free_space_holds_little(space, reader_bytes));
}
