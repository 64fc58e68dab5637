/* Loose items: those too large for any chunk. Each waits in a block of its own for the drain, which
 * takes them in order and at once. */
#ifndef FC_OVERSIZED_H
#define FC_OVERSIZED_H

#include "store/common/fc_block.h"

enum {
    LOOSE_MAX_ITEMS = 64
};

struct loose_item {
    struct block *block;
    uint64_t size, sequence;
    uint32_t written_at;
};

/* Starts zeroed but for limit_bytes. */
struct loose {
    uint64_t limit_bytes, bytes;
    uint32_t first, count;
    struct loose_item items[LOOSE_MAX_ITEMS];
};

/* Whether one more would fit, after this many others. One alone may be of any size. */
static inline bool loose_has_room(const struct loose *loose, uint64_t size, uint32_t other_count,
                                  uint64_t other_bytes) {
    uint32_t count = loose->count + other_count;
    return count == 0 ||
           (count < LOOSE_MAX_ITEMS && loose->bytes + other_bytes + size <= loose->limit_bytes);
}

/* Takes over the caller's use of the block. Returns the item's number. */
static inline uint32_t loose_add(struct loose *loose, const struct loose_item *item) {
    uint32_t number = (loose->first + loose->count++) % LOOSE_MAX_ITEMS;
    loose->items[number] = *item;
    loose->bytes += item->size;
    return number;
}

static inline void loose_drop_first(struct loose *loose) {
    const struct loose_item *item = &loose->items[loose->first];
    block_drop(item->block);
    loose->bytes -= item->size;
    loose->first = (loose->first + 1) % LOOSE_MAX_ITEMS;
    loose->count--;
}

#endif
