/* Brings a store back from its slab table and its index, whether a save has filled those or a dead
 * process has left them. Trusts neither, and works out everything else. */
#ifndef FC_REBUILD_SLABS_H
#define FC_REBUILD_SLABS_H

#include "store/saved/fc_saved_parts.h"

/* What tells an older slab from a younger one. */
enum rebuild_order {
    REBUILD_BY_ID,
    REBUILD_BY_SEQUENCE,
};

/* Enters the live slabs among the table's first `id_count` in the usage counters and the regions.
 */
bool rebuild_slabs(const struct saved_parts *parts, uint32_t id_count, enum rebuild_order by,
                   struct error *error);

static inline bool rebuild_has_slab(const struct saved_parts *parts, uint32_t slab_id) {
    const struct slabs *slabs = parts->slabs;
    return slab_id < slabs->id_count && slab_is_alive(slabs, &slabs->table[slab_id]);
}

/* Whether an item can be at this device location, beside those that have been adopted. */
bool rebuild_has_location(const struct saved_parts *parts, struct device_location on_device);

/* Once every entry has been adopted. */
void rebuild_finish(const struct saved_parts *parts);

/* The size of the largest item that spans slabs; zero if none does. */
uint64_t rebuild_largest_item(const struct saved_parts *parts);

#endif
