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

/* Frees idle blocks, largest first. */
static void trim(struct pool *pool, size_t total_bytes) {
    for (unsigned order = POOL_SIZE_COUNT; order-- > 0;)
        while (pool->idle[order] && pool->used_bytes + pool->idle_bytes > total_bytes)
            release(take_idle(pool, order), (size_t)1 << order);
}

void *pool_get(struct pool *pool, size_t size) {
    unsigned order = bits_for(size);
    bool is_fresh = !pool->idle[order];
    void *block = is_fresh ? allocate(size) : take_idle(pool, order);
    if (block)
        pool->used_bytes += size;
    if (is_fresh)
        trim(pool, pool->kept_bytes);
    return block;
}

void pool_put(struct pool *pool, void *block, size_t size) {
    bool is_kept = pool->used_bytes + pool->idle_bytes <= pool->kept_bytes;
    pool->used_bytes -= size;
    if (!is_kept) {
        release(block, size);
        return;
    }
    struct idle_block *idle = block, **list = &pool->idle[bits_for(size)];
    idle->next = *list;
    *list = idle;
    pool->idle_bytes += size;
    ASAN_POISON_MEMORY_REGION(block, size);
}

void pool_clear(struct pool *pool) {
    trim(pool, 0);
}
