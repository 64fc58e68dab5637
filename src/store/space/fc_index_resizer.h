/* Grows the index under --total-memory, a part at a time and ahead of need.
 *
 * First the part's memory is taken from the slab pool and made resident, one huge page a step, so
 * that no request pays for the page faults. Then its entries move in, a few thousand buckets a
 * step. A writer that finds the index full has room again after any one of those later steps. */
#ifndef FC_INDEX_RESIZER_H
#define FC_INDEX_RESIZER_H

#include "store/space/fc_space_parts.h"

struct index_resizer {
    const struct layout *layout;
    const struct entries *entries;
    struct itemx *index;
    const struct context *context;
    bool is_shared; /* the index lies in shared memory */

    uint64_t max_capacity; /* the keys that the index can grow to hold */
    struct itemx_shape next;
    uint32_t next_buckets; /* of that shape; the index's own count once it can grow no more */
    uint32_t resident_buckets;
};

void index_resizer_init(struct index_resizer *resizer, const struct space_parts *parts);

/* Makes these buckets resident now, so that no request pays for the page faults. */
void index_resizer_make_resident(const struct index_resizer *resizer, uint32_t from, uint32_t to);

/* Call this once the index and its limit are final. It ends a split that a kill has cut short. */
void index_resizer_start(struct index_resizer *resizer);

/* Whether it has work to do: the index is nearly full, and can grow. */
bool index_resizer_is_due(const struct index_resizer *resizer);

/* How many units the slab pool may have once the next step has been taken. */
uint32_t index_resizer_pool_limit(const struct index_resizer *resizer);

/* The pool must be within that limit. */
void index_resizer_step(struct index_resizer *resizer);

/* Blocks until no split is under way. */
void index_resizer_finish(struct index_resizer *resizer);

#endif
