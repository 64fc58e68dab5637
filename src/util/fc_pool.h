/* Recycles blocks whose sizes are powers of two. A block is aligned to its size, up to a page,
 * which suits O_DIRECT. The pool counts what is out; its callers set the limits. */
#ifndef FC_POOL_H
#define FC_POOL_H

#include "util/fc_base.h"

enum {
    POOL_SIZE_COUNT = 40
};

/* Starts zeroed but for kept_bytes. */
struct pool {
    size_t kept_bytes; /* idle blocks are kept while, with those in use, they come to no more */
    size_t used_bytes, idle_bytes;
    struct idle_block *idle[POOL_SIZE_COUNT];
};

/* The size of the block that holds `bytes`. */
static inline size_t pool_block_size(size_t bytes) {
    return (size_t)1 << bits_for(max_u64(bytes, 64));
}

/* `size` comes from pool_block_size(). NULL when the system has no memory. */
void *pool_get(struct pool *pool, size_t size);
void pool_put(struct pool *pool, void *block, size_t size);

/* Frees the idle blocks. */
void pool_clear(struct pool *pool);

#endif
