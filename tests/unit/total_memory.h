/* For tests of a store that has --total-memory. */
#ifndef TEST_TOTAL_MEMORY_H
#define TEST_TOTAL_MEMORY_H

#include "unit/unit.h"

/* What an index of 4 MB costs beyond the least one. */
#define ROOM_TO_GROW_BYTES (3 * MB / 4 * 5)

/* Gives the world's next start a total that has room for an index of 4 MB, and so many bytes more.
 */
static inline void give_total(uint64_t more_bytes) {
    struct store_config *config = &world.cache.config;
    config->memory_bytes = config->index_bytes = 0;
    struct store_config bare = world_bare_config(&world);
    config->total_memory_bytes = store_least_memory_bytes(&bare) + ROOM_TO_GROW_BYTES + more_bytes;
}

/* The memory that the index and the pool have between them. */
static inline uint64_t shared_bytes(void) {
    struct store_metrics metrics = world_metrics(&world);
    return metrics.hash_bytes + metrics.total_mem_slab * world.cache.config.classes.slab_bytes;
}

#endif
