#include "store/space/fc_reserve.h"

#include "store/flash/fc_slab_writer.h"

enum {
    /* No slots are kept for moving an item larger than this part of the device. It shares only the
     * two regions at its ends with others, so what it keeps from being compacted is small beside
     * it. */
    MOVABLE_DIVISOR = 32,
    ALWAYS_MOVABLE_SLOTS = 3,
    SMALL_DEVICE_DIVISOR = 8,
};

uint64_t reserve_slots_for_save(const struct reserve *reserve, uint64_t item_bytes) {
    const struct index *index = reserve->index;
    const struct layout *layout = index->layout;
    if (!reserve->is_for_save)
        return 0;
    uint64_t coming_items = reserve->promised_items + 1;
    uint64_t rows = 2 * (uint64_t)layout->slot_count + index_item_count(index) + coming_items;
    uint64_t bytes = index->memory_packed_bytes + reserve->promised_bytes + item_bytes;
    bytes -= min_u64(bytes, reserve->drained_bytes);
    /* One more, for the item that the drain has in hand and the rounding of the next one. */
    return divide_up(rows, saved_rows_per_block(layout->slab_bytes)) +
           divide_up(bytes, slab_writer_usable_bytes(layout->slab_bytes)) + 1;
}

/* For one slab's live items, and the two that cross its ends. */
static uint64_t slots_for_moving(const struct reserve *reserve) {
    const struct layout *layout = reserve->index->layout;
    const struct slabs *slabs = reserve->index->slabs;
    if (layout->stream_count <= STREAM_MOVED)
        return 0;
    /* A region that is worth compacting is under two thirds live, but a slab of it may be full. */
    uint64_t inside =
        slabs->regions->slots_each > 1 ? layout->slab_bytes : layout->slab_bytes / 3 * 2;
    uint64_t wanted = divide_up(inside + 2 * slabs->largest_spanning_bytes,
                                slab_writer_usable_bytes(layout->slab_bytes));
    uint64_t most =
        max_u64(layout->slot_count / MOVABLE_DIVISOR,
                min_u64(layout->slot_count / SMALL_DEVICE_DIVISOR, ALWAYS_MOVABLE_SLOTS));
    return min_u64(wanted, most);
}

uint64_t reserve_slots(const struct reserve *reserve, uint64_t item_bytes) {
    /* Each stream, the reclaimer, and its clearing of empty regions may be partway through one. */
    const struct index *index = reserve->index;
    uint64_t stranded =
        (index->layout->stream_count + 2) * (uint64_t)(index->slabs->regions->slots_each - 1);
    return stranded + reserve_slots_for_save(reserve, item_bytes) + slots_for_moving(reserve);
}
