#include "store/space/fc_free_space.h"

enum {
    /* No slots are kept for moving an item larger than this part of the device. It shares only the
     * two regions at its ends with others, so it keeps little beside itself from being compacted.
     */
    MOVABLE_DIVISOR = 32,
    ALWAYS_MOVABLE_SLOTS = 3,
    SMALL_DEVICE_DIVISOR = 8,
    SLOTS_PER_EARLY_SLOT = 256, /* the reclaimer works this part of the device ahead of need */
    VICTIM_COUNT = 2,
};

void free_space_init(struct free_space *space, const struct space_parts *parts,
                     const struct item_move *draining) {
    *space = (struct free_space){.layout = parts->layout,
                                 .entries = parts->entries,
                                 .slabs = parts->slabs,
                                 .regions = parts->regions,
                                 .slab_writer = parts->slab_writer,
                                 .draining = draining};
}

static uint64_t slots_for_save(const struct free_space *space, uint64_t item_bytes) {
    const struct layout *layout = space->layout;
    if (!layout->keeps_room_to_save)
        return 0;
    uint64_t coming_items = space->promised_items + 1;
    uint64_t rows =
        2 * (uint64_t)layout->slot_count + entries_item_count(space->entries) + coming_items;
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
    /* A region that is worth compacting is under two thirds live, but a slab of it may be full. */
    uint64_t inside = layout->region_slots > 1 ? layout->slab_bytes : layout->slab_bytes / 3 * 2;
    uint64_t wanted = divide_up(inside + 2 * space->slabs->largest_spanning_bytes,
                                slab_writer_usable_bytes(layout->slab_bytes));
    uint64_t most =
        max_u64(layout->slot_count / MOVABLE_DIVISOR,
                min_u64(layout->slot_count / SMALL_DEVICE_DIVISOR, ALWAYS_MOVABLE_SLOTS));
    return min_u64(wanted, most);
}

/* An advance is largest, a quarter of the region, when half of the slots are full and half empty.
 */
static uint64_t slots_for_advance(const struct free_space *space, const struct victim *victim) {
    const struct layout *layout = space->layout;
    int64_t most = layout->region_slots / 4, advance = victim->advance_bytes / layout->slab_bytes;
    return (uint64_t)(most - (advance > most ? most : advance < -most ? -most : advance));
}

uint64_t free_space_kept_from_reclaimer(const struct free_space *space) {
    return slots_for_save(space, 0);
}

uint64_t free_space_kept_from_drain(const struct free_space *space, uint64_t item_bytes) {
    const struct layout *layout = space->layout;
    uint64_t stranded =
        (layout->stream_count + VICTIM_COUNT) * (uint64_t)(layout->region_slots - 1);
    return stranded + slots_for_save(space, item_bytes) + slots_for_moving(space) +
           slots_for_advance(space, &space->compacting) +
           slots_for_advance(space, &space->evicting);
}

bool free_space_is_short(const struct free_space *space, uint64_t item_bytes) {
    const struct regions *regions = space->regions;
    return regions->spare_slots <= free_space_kept_from_drain(space, item_bytes) +
                                       regions->slot_count / SLOTS_PER_EARLY_SLOT;
}

bool free_space_is_exhausted(const struct free_space *space) {
    const struct regions *regions = space->regions;
    return !regions->queued_slots[QUEUE_MAIN] && !regions->queued_slots[QUEUE_PROBATION] &&
           !space->compacting.region && !space->evicting.region &&
           !space->slab_writer->writes_in_flight;
}

bool free_space_can_save(const struct free_space *space, uint64_t item_bytes) {
    /* If nothing is left to give way, the writer goes ahead, and what does not fit is evicted. */
    return space->regions->spare_slots >= free_space_kept_from_drain(space, item_bytes) ||
           (free_space_is_exhausted(space) && !space->entries->memory_items);
}

uint64_t free_space_movable_bytes(const struct free_space *space, enum stream_id stream) {
    const struct slab_writer *slab_writer = space->slab_writer;
    const struct layout *layout = space->layout;
    /* Items that are moved onto a device whose writes fail are lost. */
    if (slab_writer->failures_in_a_row || stream >= layout->stream_count)
        return 0;
    uint64_t spare = space->regions->spare_slots;
    uint64_t slots = min_u64(spare - min_u64(spare, free_space_kept_from_reclaimer(space)),
                             slab_writer_slots(slab_writer, stream));
    return slots * slab_writer_usable_bytes(layout->slab_bytes) +
           slab_writer_room(slab_writer, stream);
}
