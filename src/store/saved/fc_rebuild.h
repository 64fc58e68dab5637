/* Brings a store back from its slab table and its index, whether a save has filled those or a dead
 * process has left them. Trusts neither, and works out everything else. */
#ifndef FC_REBUILD_H
#define FC_REBUILD_H

#include "store/index/fc_index.h"

/* Enters the live slabs among the table's first `id_count` in the books and the regions. */
bool restore_slabs(struct catalog *catalog, uint32_t id_count, struct error *error);

static inline bool restore_has_slab(const struct catalog *catalog, uint32_t slab_id) {
    const struct slabs *slabs = catalog->slabs;
    return slab_id < slabs->id_count && slab_is_alive(slabs, &slabs->table[slab_id]);
}

/* Whether an item can be at this spot, beside those that have been adopted. */
bool restore_has_spot(const struct catalog *catalog, struct spot spot);

/* Once every entry has been adopted. */
void restore_finish(struct catalog *catalog);

#endif
