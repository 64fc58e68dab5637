/* Loads a full cache of any size into a world, without writing its data: it makes up the saved
 * index, and only the first slabs. */
#ifndef TEST_FULL_CACHE_H
#define TEST_FULL_CACHE_H

#include "support/world.h"

/* Each slab has one item, whose value is zeros. Its key is "full" and the number of its slot. */
struct full_cache {
    uint32_t spare_slots; /* at the end of the device */
    uint32_t real_slots;  /* beyond these, an item is in the index alone and must not be read */
    uint32_t item_bytes;
    unsigned heated_in_8; /* of every eight items, so many have been read */
};

/* In place of world_start(). */
void full_cache_start(struct world *world, const struct full_cache *shape);

#endif
