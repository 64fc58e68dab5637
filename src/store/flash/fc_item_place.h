/* Where on the device the item lies whose value a client is being sent.
 *
 * The bytes can be read from there until the slots are written again, whatever becomes of the item
 * and its slabs; only a checksum tells whether they have been. A place is listed among the readers
 * of its regions, so that the reclaimer can move the bytes before it frees their slots. */
#ifndef FC_ITEM_PLACE_H
#define FC_ITEM_PLACE_H

#include "store/flash/fc_slab_table.h"

/* One of the slabs that the item lies in. */
struct placed_slab {
    struct list link; /* in its region's readers, until the region is taken again */
    struct item_place *place;
    uint64_t sequence;
    uint32_t id, slot;
};

struct item_place {
    struct placed_slab *slabs; /* the owner's, with room for item_place_slab_count() */
    uint32_t slab_count;       /* zero if no place is recorded */
    uint32_t position, offset; /* in the first slab */
    uint32_t item_bytes;
    bool is_left_behind; /* the reclaimer has freed one of its slots without moving it */
};

static inline size_t item_place_slab_count(const struct slabs *slabs, uint64_t item_bytes) {
    return item_bytes / slabs->slab_bytes + 2;
}

/* The item at the location must be live or just written, and have `item_bytes`. */
void item_place_record(struct item_place *place, const struct slabs *slabs, struct regions *regions,
                       struct device_location on_device, uint64_t item_bytes);

/* Safe to call twice. */
void item_place_forget(struct item_place *place, struct regions *regions);

/* One of its slabs, if the slab table still has that; else NULL. */
static inline const struct slab *item_place_slab(const struct placed_slab *placed,
                                                 const struct slabs *slabs) {
    const struct slab *slab = &slabs->table[placed->id];
    return slab->sequence == placed->sequence ? slab : NULL;
}

#endif
