/* How much memory each of the store's parts may have, from -m and -i or from --total-memory.
 *
 * The budget sets each part's limit, and asks the part how much memory that limit can come to. The
 * answers are the store's rows of the memory table (util/fc_memory_table.h). Under --total-memory,
 * the index and the slab pool share what the other rows leave. */
#ifndef FC_MEMORY_BUDGET_H
#define FC_MEMORY_BUDGET_H

#include "store/common/fc_store_config.h"
#include "util/fc_memory_table.h"

/* What the budget allows the modules above it, which it cannot ask. */
enum {
    BUDGET_SCAN_COUNT = 2,
    BUDGET_HEADS_PER_WALK = 17,
    /* A save also takes a block of one slab, but the clients have given theirs back by then. */
    BUDGET_SAVE_BYTES_PER_ID = 4,
};

enum {
    POOL_SLABS_BESIDE_SAVED = 4 /* what a saved cache needs may shrink the pool this far */
};

struct memory_budget {
    unsigned stream_count;
    uint32_t buffer_count; /* stream buffers, of a slab each */
    uint32_t max_buckets;
    uint64_t oversized_bytes;  /* for oversized items, unless one alone is larger */
    uint64_t kept_block_bytes; /* for idle read buffers */
    uint64_t arena_bytes;      /* for read buffers in huge pages */
    uint64_t abandoned_bytes;  /* no read starts while those of clients that have gone take more */
    uint32_t walk_piece_bytes; /* the longest read of a key walk */

    uint64_t shared_bytes; /* for the slab pool and, if they trade, the index */
    uint64_t slab_bytes;
    uint64_t bucket_cost; /* what a bucket takes from the pool; zero if the two do not trade */

    struct memory_table fixed_rows; /* all of the store's but the index and the pool */
};

/* The least total_memory_bytes with which the config works. */
uint64_t memory_budget_least_bytes(const struct store_config *config,
                                   const struct classes *classes);

/* The config must have that much, if it has a total. */
struct memory_budget memory_budget_make(const struct store_config *config,
                                        const struct classes *classes);

/* The size of the slab pool beside an index of so many buckets. */
static inline uint32_t memory_budget_pool_slabs(const struct memory_budget *budget,
                                                uint64_t bucket_count) {
    return (uint32_t)((budget->shared_bytes - bucket_count * budget->bucket_cost) /
                      budget->slab_bytes);
}

/* The store's rows while the index has memory for so many buckets. The other rows are zero. */
struct memory_table memory_budget_rows(const struct memory_budget *budget, uint64_t bucket_count);

/* How many slab ids the budget allows for. A dropped slab's id waits for a pass of the sweep, which
 * is longer in a larger index. */
uint64_t memory_budget_id_count(uint64_t slot_count, uint64_t max_buckets);

/* How much more of the total the process would need, were items of this size allowed. */
uint64_t memory_budget_item_surcharge(const struct store_config *config,
                                      const struct classes *classes, uint64_t item_bytes);

/* The memory that an index for so many keys takes: as -i, and out of --total-memory. */
uint64_t memory_budget_index_bytes(uint64_t key_count);
uint64_t memory_budget_index_cost(uint64_t key_count);

#endif
