/* Oversized items: those too large for any chunk. Each waits in a block of its own for the drain,
 * which takes them in order and at once. */
#ifndef FC_OVERSIZED_H
#define FC_OVERSIZED_H

#include "store/common/fc_block.h"

enum {
    OVERSIZED_MAX_ITEMS = 64
};

struct oversized_item {
    struct block *block;
    uint64_t size, sequence;
    uint32_t written_at;
};

/* Starts zeroed but for limit_bytes. */
struct oversized_items {
    uint64_t limit_bytes, bytes;
    uint32_t first, count;
    struct oversized_item items[OVERSIZED_MAX_ITEMS];
};

/* Whether one more would fit, after this many others. One alone may be of any size. */
static inline bool oversized_has_room(const struct oversized_items *oversized, uint64_t size,
                                      uint32_t other_count, uint64_t other_bytes) {
    uint32_t count = oversized->count + other_count;
    return count == 0 || (count < OVERSIZED_MAX_ITEMS &&
                          oversized->bytes + other_bytes + size <= oversized->limit_bytes);
}

/* Takes over the caller's use of the block. Returns the item's number. */
static inline uint32_t oversized_add(struct oversized_items *oversized,
                                     const struct oversized_item *item) {
    uint32_t number = (oversized->first + oversized->count++) % OVERSIZED_MAX_ITEMS;
    oversized->items[number] = *item;
    oversized->bytes += item->size;
    return number;
}

static inline void oversized_drop_first(struct oversized_items *oversized) {
    const struct oversized_item *item = &oversized->items[oversized->first];
    block_drop(item->block);
    oversized->bytes -= item->size;
    oversized->first = (oversized->first + 1) % OVERSIZED_MAX_ITEMS;
    oversized->count--;
}

#endif
