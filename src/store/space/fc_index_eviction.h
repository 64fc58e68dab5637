/* Makes room in a full index, by thinning the oldest slab, in memory or on the device: its items
 * that have no heat are evicted, and the rest are cooled where they lie. Nothing is written.
 *
 * A round ends with its slab, or sooner if that has made room for a small share of the index. */
#ifndef FC_INDEX_EVICTION_H
#define FC_INDEX_EVICTION_H

#include "store/flash/fc_slab_scan.h"
#include "store/space/fc_item_move.h"

enum {
    THIN_SHARE_DIVISOR = 32,
    THIN_PATIENCE_ITEMS = 65536, /* that are spared in a row before none is */
};

enum thin_subject {
    THIN_NOTHING,
    THIN_MEMORY_SLAB,
    THIN_SLAB,
};

struct thin {
    struct index *index;
    struct scan scan;

    enum thin_subject subject; /* which stays between rounds, if one ends partway through it */
    struct memory_slab *memory_slab;
    uint64_t memory_slab_sequence;
    uint32_t next_chunk;
    bool has_found_item; /* in the slab */

    uint64_t evicted_count; /* in this round */
    uint64_t spared_count;  /* since the last round that evicted */
};

bool thin_init(struct thin *thin, struct index *index, struct slab_writer *slab_writer);
void thin_free(struct thin *thin);

/* Returns how many milliseconds it can do without another call, if the device stays quiet. */
int thin_step(struct thin *thin, bool is_wanted);

#endif
