/* The memory that memory slabs and the hot tier share: one stretch of huge pages, given out in runs
 * of a sixteenth of a slab. Most runs are a whole slab. A large item takes a shorter one.
 *
 * The pool shrinks from its top end when the index needs the memory, and grows again when the index
 * gives it back. It decides nothing. */
#ifndef FC_SLAB_POOL_H
#define FC_SLAB_POOL_H

#include "util/fc_base.h"

enum {
    UNITS_PER_SLAB = 16,
    LEAST_RUN_UNITS = 4,
};

#define UNIT_NONE UINT32_MAX

enum pool_user {
    POOL_FREE,
    POOL_MEMORY_SLAB,
    POOL_HOT_SEGMENT,
    POOL_USER_COUNT,
};

/* Every unit of a run that is out has its user and `number`. A free run has `number` as its length,
 * in its first and last unit, and the links of its list in the first. */
struct unit_tag {
    uint32_t number;
    uint32_t user;
    uint32_t previous, next;
};

struct pool_run {
    uint32_t first, units;
};

struct slab_pool {
    uint8_t *memory;
    struct unit_tag *tags;
    uint32_t unit_bytes, mapped_units;
    uint32_t top;   /* no unit from here on is out, or in a list */
    uint32_t limit; /* the units that it may have */
    uint32_t units; /* the limit, or more until the runs above that are back */
    uint32_t free_runs[UNITS_PER_SLAB + 1]; /* by length; the last has the longer ones too */
    uint32_t listed_slabs;                  /* how many whole slabs the free runs could give */
    uint32_t used_units[POOL_USER_COUNT];
};

bool slab_pool_init(struct slab_pool *pool, uint32_t slab_count, uint32_t slab_bytes);
void slab_pool_free(struct slab_pool *pool);

/* The memory that the pool's table takes for each slab. */
static inline uint64_t slab_pool_table_bytes(void) {
    return UNITS_PER_SLAB * sizeof(struct unit_tag);
}

static inline uint8_t *slab_pool_bytes(const struct slab_pool *pool, struct pool_run run) {
    return pool->memory + (size_t)run.first * pool->unit_bytes;
}

/* The units of the shortest run that holds so many bytes. */
static inline uint32_t slab_pool_units_for(const struct slab_pool *pool, size_t bytes) {
    return (uint32_t)max_u64(divide_up(bytes, pool->unit_bytes), LEAST_RUN_UNITS);
}

/* The tag of the unit that the bytes lie in; NULL if they are not the pool's. */
static inline const struct unit_tag *slab_pool_tag_of(const struct slab_pool *pool,
                                                      const void *bytes) {
    size_t offset = (uintptr_t)bytes - (uintptr_t)pool->memory;
    return offset < (size_t)pool->top * pool->unit_bytes ? &pool->tags[offset / pool->unit_bytes]
                                                         : NULL;
}

uint32_t slab_pool_free_slabs(const struct slab_pool *pool);
bool slab_pool_has_run(const struct slab_pool *pool, uint32_t units);

/* Takes a run of so many units, which the pool must have. `number` is the user's name for it. */
struct pool_run slab_pool_take(struct slab_pool *pool, uint32_t units, enum pool_user user,
                               uint32_t number);
void slab_pool_give_back(struct slab_pool *pool, struct pool_run run);

/* If `unit` was the first of a run that has just come back, and the free run that it now lies in is
 * under a slab: the tag of a run beside that, a memory slab for choice. Otherwise NULL. */
const struct unit_tag *slab_pool_beside_gap(const struct slab_pool *pool, uint32_t unit);

/* Sets the limit, and gives what is free above it back to the system. Returns the tag of a run that
 * must come back before the pool can shrink further; NULL once it is within the limit. */
const struct unit_tag *slab_pool_set_limit(struct slab_pool *pool, uint32_t limit);

#endif
