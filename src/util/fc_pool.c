#include "util/fc_pool.h"

#include <stdlib.h>

#include "util/fc_memory.h"

enum {
    SECTOR_BYTES = 512
};

struct idle_block {
    struct idle_block *next;
    size_t size;
};

static unsigned list_for(size_t size) {
    if (size <= POOL_PAGE_BYTES)
        return (unsigned)(size / POOL_GRAIN_BYTES) - 1;
    unsigned bits = bits_for(size);
    unsigned doublings = bits - bits_for(POOL_PAGE_BYTES) - 1;
    unsigned quarter = (unsigned)((size - 1) >> (bits - 3)) - 4;
    return POOL_PAGE_BYTES / POOL_GRAIN_BYTES + 4 * doublings + quarter;
}

/* Whole pages bypass malloc, which wastes as much again to align them and keeps what is freed. */
static void *allocate(size_t size) {
    if (size >= POOL_PAGE_BYTES)
        return size >= MEMORY_HUGE_PAGE_BYTES ? memory_map_huge(size) : memory_map(size);
    size_t lowest_bit = size & -size;
    return aligned_alloc(lowest_bit >= SECTOR_BYTES ? lowest_bit : _Alignof(max_align_t), size);
}

static void release(void *block, size_t size) {
    if (size >= POOL_PAGE_BYTES)
        memory_unmap(block, size);
    else
        free(block);
}

static void *take_idle(struct pool *pool, struct idle_block **list) {
    struct idle_block *block = *list;
    memory_allow(block, block->size);
    *list = block->next;
    pool->idle_bytes -= block->size;
    return block;
}

/* Frees a block of each size in turn, so that sizes which have gone out of use make way. */
static void trim(struct pool *pool, size_t idle_bytes) {
    while (pool->idle_bytes > idle_bytes) {
        struct idle_block **list = &pool->idle[pool->next_to_free++ % POOL_SIZE_COUNT];
        if (*list) {
            size_t size = (*list)->size;
            release(take_idle(pool, list), size);
        }
    }
}

void *pool_get(struct pool *pool, size_t size) {
    struct idle_block **list = &pool->idle[list_for(size)];
    void *block = size > POOL_PAGE_BYTES ? arena_take(&pool->arena, size) : NULL;
    if (!block)
        block = *list ? take_idle(pool, list) : allocate(size);
    if (block)
        pool->used_bytes += size;
    return block;
}

void pool_put(struct pool *pool, void *block, size_t size) {
    pool->used_bytes -= size;
    if (arena_give_back(&pool->arena, block, size))
        return;
    if (size > pool->kept_bytes) {
        release(block, size);
        return;
    }
    trim(pool, pool->kept_bytes - size);
    struct idle_block *idle = block, **list = &pool->idle[list_for(size)];
    *idle = (struct idle_block){*list, size};
    *list = idle;
    pool->idle_bytes += size;
    memory_forbid(idle + 1, size - sizeof *idle);
}

void pool_clear(struct pool *pool) {
    trim(pool, 0);
    arena_clear(&pool->arena);
}
