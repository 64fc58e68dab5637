/* Under --total-memory, grows the index ahead of need and shrinks it when its keys have gone, a
 * part at a time. The slab pool has whatever memory the index does not.
 *
 * To grow, it takes the part's memory from the pool and makes it resident, one huge page a step, so
 * that no request pays for the page faults. Then the entries move in, a few thousand buckets a
 * step. A writer that finds the index full has room again after any one of those later steps.
 *
 * To shrink, it takes the same steps backwards. It begins only when the keys have for some time
 * been a quarter fewer than would make the smaller index grow, so a steady load never makes it go
 * back and forth. If the keys return while entries are moving out, the entries move back in. */
#ifndef FC_INDEX_RESIZER_H
#define FC_INDEX_RESIZER_H

#include "store/space/fc_space_parts.h"

enum {
    INDEX_SHRINK_DELAY_SECONDS = 10
};

struct index_resizer {
    const struct layout *layout;
    const struct entries *entries;
    struct itemx *index;
    struct slab_pool *slab_pool;
    struct hot *hot;
    const struct context *context;

    uint64_t max_capacity;     /* the keys that the index can grow to hold */
    uint32_t charged_buckets;  /* that the pool has left memory for */
    struct itemx_shape next;   /* what the index would grow to next */
    uint32_t table;            /* in which `next` has one part more */
    struct itemx_range part;   /* the buckets that `next` adds; none if the index cannot grow */
    uint32_t resident_count;   /* how many of them, from the first on, have memory */
    uint64_t growth_key_count; /* the index grows when it has this many keys */
    uint32_t needed_at;        /* when the index last had no part to spare */
};

void index_resizer_init(struct index_resizer *resizer, const struct space_parts *parts);

/* Call this once the index and its limit are final. It ends any resizing that a kill cut short. */
void index_resizer_start(struct index_resizer *resizer);

/* Whether a writer that finds the index full will be given room without an eviction. */
bool index_resizer_is_growing(const struct index_resizer *resizer);

/* A turn's work. Returns false if there was none, or if the drain must first empty the memory slab
 * at the top of the pool. */
bool index_resizer_step(struct index_resizer *resizer);

/* Blocks until no entry is on its way between parts, as a save requires. */
void index_resizer_finish(struct index_resizer *resizer);

#endif
