/* How many of the device's slots must stay spare, and for whom. From the bottom up:
 *
 *   - the slots ahead of the streams and behind the reclaimer, which make up no free region;
 *   - with --warm-restart, those for what is in memory and for the index, so a save drops nothing;
 *   - those that the reclaimer moves live items into.
 *
 * The drain and the writers may use none of these, and the reclaimer all but the second. */
#ifndef FC_RESERVE_H
#define FC_RESERVE_H

#include "store/index/fc_index.h"

/* What a save takes: for each item and, twice over, for each slab; and at the start of a block. */
enum {
    SAVED_ROW_BYTES = 19,
    SAVED_BLOCK_HEADER_BYTES = 12,
};

struct reserve {
    const struct index *index;
    bool is_for_save;
    uint64_t promised_bytes, promised_items; /* to writers that have been woken */
    uint64_t drained_bytes;                  /* of an item that is still listed in memory */
};

static inline uint64_t saved_rows_per_block(uint64_t block_bytes) {
    return (block_bytes - SAVED_BLOCK_HEADER_BYTES) / SAVED_ROW_BYTES;
}

/* The second part, and all three. `item_bytes` is the size of an item that is to come, or 0. */
uint64_t reserve_slots_for_save(const struct reserve *reserve, uint64_t item_bytes);
uint64_t reserve_slots(const struct reserve *reserve, uint64_t item_bytes);

#endif
