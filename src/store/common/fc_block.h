/* Blocks: bytes that lie in no slab, shared by counting, and the charges that pay for them. */
#ifndef FC_BLOCK_H
#define FC_BLOCK_H

#include "store/common/fc_request.h"
#include "util/fc_pool.h"

struct block {
    uint8_t *bytes;
    size_t size, own_size; /* as the pool gave them */
    unsigned users;
    struct store_charge charge; /* ends with the block, unless someone ends it sooner */
    struct pool *pool;
};

/* False if the waiter refuses. */
bool charge_begin(struct store_charge *charge, struct store_waiter *waiter, enum store_need need,
                  size_t bytes);

/* Safe to call twice. */
void charge_end(struct store_charge *charge);

/* The memory that block_create() takes. */
static inline size_t block_cost(size_t own_size, size_t size) {
    return pool_block_size(own_size) + pool_block_size(size);
}

/* The struct has `own_size` bytes, so it may be the first member of a larger one. The caller is
 * its one user. NULL if the system has no memory. */
struct block *block_create(struct pool *pool, size_t own_size, size_t size);

static inline struct block *block_hold(struct block *block) {
    block->users++;
    return block;
}

/* Takes NULL too. */
void block_drop(struct block *block);

#endif
