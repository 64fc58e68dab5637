/* Makes room in a full index. It takes the oldest slab, in memory or on the device, evicts the
 * items that are not warm, and lowers the heat of the rest where they lie. Nothing is written.
 *
 * A device slab with no warm item is dropped whole. Any other is read only if that frees an entry
 * for each KB. If not, the slab is marked as due for one lap of a clock hand over the index, which
 * finds its entries without their keys.
 *
 * When INDEX_EVICTION_PATIENCE entries in a row have been spared, the hand evicts the coldest of
 * those that it passes. So the work for one new key is bounded even if every key is in use. */
#ifndef FC_INDEX_EVICTION_H
#define FC_INDEX_EVICTION_H

#include "store/flash/fc_slab_scan.h"
#include "store/space/fc_index_advice.h"
#include "store/space/fc_item_move.h"

enum {
    INDEX_EVICTION_PATIENCE = 65536
};

enum eviction_task {
    EVICTION_IDLE,
    EVICTION_IN_MEMORY_SLAB,
    EVICTION_IN_DEVICE_SLAB,
};

struct index_eviction {
    struct entries *entries;
    struct slabs *slabs;
    struct memory_slabs *memory_slabs;
    const struct itemx *index;
    struct context *context;
    struct index_advice *advice;

    struct scan scan;
    enum eviction_task task; /* which stays between rounds, if one ends partway through a slab */
    struct memory_slab *memory_slab;
    uint64_t memory_slab_sequence;
    uint32_t next_chunk;
    bool has_found_item; /* in the device slab */

    uint32_t hand;        /* a bucket */
    uint64_t hand_moved;  /* in buckets, ever */
    uint64_t hand_target; /* how far the slabs that have been marked have it move */

    uint64_t
        evicted_count; /* in this round, which ends with a slab or at a small share of the index */
    uint64_t spared_count; /* since the last round that evicted */
};

void index_eviction_init(struct index_eviction *eviction, const struct space_parts *parts,
                         struct index_advice *advice, uint8_t *window);

static inline bool index_eviction_is_busy(const struct index_eviction *eviction) {
    return eviction->evicted_count > 0;
}

/* A turn's work on one round. With `cannot_wait`, it does not wait for the device. */
enum progress index_eviction_step(struct index_eviction *eviction, bool cannot_wait);

#endif
