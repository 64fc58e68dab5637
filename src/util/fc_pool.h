/* Recycles blocks of memory. A block for a multiple of 512 bytes is aligned to the largest power of
 * two that divides that number, up to a page, which suits O_DIRECT. The pool counts what is out;
 * its callers set the limits. */
#ifndef FC_POOL_H
#define FC_POOL_H

#include "util/fc_arena.h"

/* Sizes go up by a grain to a page, and from there by four steps to each doubling. */
enum {
    POOL_GRAIN_BYTES = 64,
    POOL_PAGE_BYTES = ARENA_PAGE_BYTES,
    POOL_SIZE_COUNT = 192,
};

/* Starts zeroed but for kept_bytes and, if it is to have one, the arena's size. */
struct pool {
    size_t kept_bytes;  /* the most that idle blocks may come to */
    struct arena arena; /* the first choice for blocks of several pages */
    size_t used_bytes, idle_bytes;
    unsigned next_to_free;
    struct idle_block *idle[POOL_SIZE_COUNT];
};

/* The size of the block that holds `bytes`. */
static inline size_t pool_block_size(size_t bytes) {
    if (bytes <= POOL_PAGE_BYTES)
        return align_up(max_u64(bytes, 1), POOL_GRAIN_BYTES);
    return align_up(bytes, max_u64(((size_t)1 << bits_for(bytes)) / 8, POOL_PAGE_BYTES));
}

/* The most that blocks of several pages come to, if they hold so many bytes in all. */
static inline uint64_t pool_most_block_bytes(uint64_t bytes) {
    return bytes / 4 * 5;
}

/* `size` comes from pool_block_size(). NULL when the system has no memory. */
void *pool_get(struct pool *pool, size_t size);
void pool_put(struct pool *pool, void *block, size_t size);

/* Frees the idle blocks and the arena. */
void pool_clear(struct pool *pool);

#endif
