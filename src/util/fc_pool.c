#include "util/fc_pool.h"

#include <stdlib.h>

#include "util/fc_memory.h"

#ifdef FC_SANITIZE
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(block, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(block, size) ((void)0)
#endif

/* Larger blocks bypass malloc, so that freeing one gives its pages back at once. */
#define LARGEST_HEAP_BLOCK (64 * KB)

struct idle_block {
    struct idle_block *next;
};

static void *allocate(size_t size) {
    return size > LARGEST_HEAP_BLOCK ? memory_map(size) : aligned_alloc(min_u64(size, 4096), size);
}

static void release(void *block, size_t size) {
    if (size > LARGEST_HEAP_BLOCK)
        memory_unmap(block, size);
    else
        free(block);
}

static void *take_idle(struct pool *pool, unsigned order) {
    struct idle_block *block = pool->idle[order];
    ASAN_UNPOISON_MEMORY_REGION(block, (size_t)1 << order);
    pool->idle[order] = block->next;
    pool->idle_bytes -= (size_t)1 << order;
    return block;
}

/* Frees idle blocks, largest first, but none of `spared_order`. */
static void trim(struct pool *pool, size_t down_to_bytes, unsigned spared_order) {
    for (unsigned order = POOL_SIZE_COUNT; order-- > 0;)
        while (order != spared_order && pool->idle[order] && pool->idle_bytes > down_to_bytes)
            release(take_idle(pool, order), (size_t)1 << order);
}

void *pool_get(struct pool *pool, size_t size) {
    unsigned order = bits_for(size);
    void *block = pool->idle[order] ? take_idle(pool, order) : allocate(size);
    if (block)
        pool->used_bytes += size;
    return block;
}

void pool_put(struct pool *pool, void *block, size_t size) {
    unsigned order = bits_for(size);
    pool->used_bytes -= size;
    if (size <= pool->max_idle_bytes && pool->idle_bytes + size > pool->max_idle_bytes)
        trim(pool, pool->max_idle_bytes - size, order);
    if (pool->idle_bytes + size > pool->max_idle_bytes) {
        release(block, size);
        return;
    }
    struct idle_block *idle = block;
    idle->next = pool->idle[order];
    pool->idle[order] = idle;
    pool->idle_bytes += size;
    ASAN_POISON_MEMORY_REGION(block, size);
}

void pool_clear(struct pool *pool) {
    trim(pool, 0, POOL_SIZE_COUNT);
}
