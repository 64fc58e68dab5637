/* Reads the rows of a saved cache, checking each before anyone sees it. */
#ifndef FC_LOADER_H
#define FC_LOADER_H

#include "store/fc_snapshot.h"
#include "store/fc_store_private.h"

struct loader {
    struct store *store;
    struct snapshot_summary summary;
    bool (*is_interrupted)(void);
    enum store_load_result result; /* STORE_LOADED until something fails */
    struct error *error;
    uint64_t block_number; /* of the block that is in the store's scratch memory */
    uint64_t row_in_block;
};

/* Always false. Keeps the first failure only. */
bool loader_fail(struct loader *loader, enum store_load_result result, const char *why);

/* False, with the result set, if the operator has asked for a stop. */
bool loader_may_go_on(struct loader *loader);

/* Makes `row` the next to be read. */
bool loader_seek(struct loader *loader, uint64_t row);

/* These read the next row, and turn its times into cache time. The slabs must all have been
 * restored before the first item is read: a slab's id is then its row. */
bool loader_next_slab(struct loader *loader, struct snapshot_slab *slab);
bool loader_next_item(struct loader *loader, struct snapshot_item *item);

uint32_t loader_cache_time(const struct loader *loader, uint32_t unix_time);

/* Enters an item in an empty slot of the index. */
void loader_restore_item(struct loader *loader, struct itemx_slot slot,
                         const struct snapshot_item *item);

/* fc_rescan.c: fills an index whose shape is not the saved one's, from the keys in the slabs. */
bool rescan_slabs(struct loader *loader);

#endif
