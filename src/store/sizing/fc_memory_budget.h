/* How much memory each of the store's parts may have, from -m and -i or from --total-memory.
 *
 * Under --total-memory everything that a part can come to is counted, whether or not it is in use.
 * So a bucket of the index is counted with its overflow table and with the marks of every dump. */
#ifndef FC_MEMORY_BUDGET_H
#define FC_MEMORY_BUDGET_H

#include "store/common/fc_store_config.h"

enum {
    POOL_SLABS_BESIDE_SAVED = 4 /* what a saved cache needs may shrink the pool this far */
};

struct memory_budget {
    unsigned stream_count;
    uint32_t buffer_count; /* stream buffers, of a slab each */
    uint32_t max_buckets;
    uint64_t oversized_bytes;               /* for oversized items, unless one alone is larger */
    uint64_t kept_block_bytes, arena_bytes; /* for the pool of reads' buffers */
    uint64_t abandoned_bytes; /* no read starts while those of clients that have gone take more */

    uint64_t shared_bytes; /* for the slab pool and, at `bucket_cost` each, the index */
    uint64_t slab_cost,
        bucket_cost; /* with their tables; the second is zero if the two do not trade */
};

/* The least total_memory_bytes with which the config works. */
uint64_t memory_budget_least_bytes(const struct store_config *config,
                                   const struct classes *classes);

/* The config must have that much, if it has a total. */
struct memory_budget memory_budget_make(const struct store_config *config,
                                        const struct classes *classes);

static inline uint32_t memory_budget_pool_slabs(const struct memory_budget *budget,
                                                uint64_t bucket_count) {
    return (uint32_t)((budget->shared_bytes - bucket_count * budget->bucket_cost) /
                      budget->slab_cost);
}

/* The memory that an index for so many keys takes: as -i, and out of --total-memory. */
uint64_t memory_budget_index_bytes(uint64_t key_count);
uint64_t memory_budget_index_cost(uint64_t key_count);

#endif
