#include "store/memory/fc_slab_pool.h"

#include "util/fc_memory.h"

bool slab_pool_init(struct slab_pool *pool, uint32_t slab_count, uint32_t slab_bytes) {
    uint32_t units = slab_count * UNITS_PER_SLAB;
    *pool = (struct slab_pool){
        .memory = memory_map_huge((size_t)slab_count * slab_bytes),
        .tags = memory_map(units * sizeof *pool->tags),
        .unit_bytes = slab_bytes / UNITS_PER_SLAB,
        .mapped_units = units,
        .limit = units,
        .units = units,
    };
    for (size_t i = 0; i < COUNT_OF(pool->free_runs); i++)
        pool->free_runs[i] = UNIT_NONE;
    return pool->memory && pool->tags;
}

void slab_pool_free(struct slab_pool *pool) {
    memory_unmap(pool->memory, (size_t)pool->mapped_units * pool->unit_bytes);
    memory_unmap(pool->tags, pool->mapped_units * sizeof *pool->tags);
}

static uint32_t *list_for(struct slab_pool *pool, uint32_t units) {
    return &pool->free_runs[min_u64(units, UNITS_PER_SLAB)];
}

/* The run that came back last is the likeliest to be in the processor's cache, so it goes first. */
static void list_run(struct slab_pool *pool, struct pool_run run) {
    uint32_t *head = list_for(pool, run.units);
    pool->tags[run.first + run.units - 1] =
        (struct unit_tag){.number = run.units, .user = POOL_FREE};
    pool->tags[run.first] = (struct unit_tag){
        .number = run.units, .user = POOL_FREE, .previous = UNIT_NONE, .next = *head};
    if (*head != UNIT_NONE)
        pool->tags[*head].previous = run.first;
    *head = run.first;
    pool->listed_slabs += run.units / UNITS_PER_SLAB;
}

static struct pool_run unlist_run(struct slab_pool *pool, uint32_t first) {
    const struct unit_tag *tag = &pool->tags[first];
    *(tag->previous == UNIT_NONE ? list_for(pool, tag->number) : &pool->tags[tag->previous].next) =
        tag->next;
    if (tag->next != UNIT_NONE)
        pool->tags[tag->next].previous = tag->previous;
    pool->listed_slabs -= tag->number / UNITS_PER_SLAB;
    return (struct pool_run){first, tag->number};
}

static uint32_t units_above_top(const struct slab_pool *pool) {
    return pool->limit - (uint32_t)min_u64(pool->limit, pool->top);
}

uint32_t slab_pool_free_slabs(const struct slab_pool *pool) {
    return pool->listed_slabs + units_above_top(pool) / UNITS_PER_SLAB;
}

/* The shortest listed run that is long enough. */
static uint32_t best_fit(const struct slab_pool *pool, uint32_t units) {
    while (units < UNITS_PER_SLAB && pool->free_runs[units] == UNIT_NONE)
        units++;
    return pool->free_runs[units];
}

bool slab_pool_has_run(const struct slab_pool *pool, uint32_t units) {
    return units_above_top(pool) >= units || best_fit(pool, units) != UNIT_NONE;
}

struct pool_run slab_pool_take(struct slab_pool *pool, uint32_t units, enum pool_user user,
                               uint32_t number) {
    struct pool_run run = {best_fit(pool, units), units};
    if (run.first == UNIT_NONE) {
        assert(units_above_top(pool) >= units);
        run.first = pool->top;
        pool->top += units;
    } else {
        uint32_t rest = unlist_run(pool, run.first).units - units;
        if (rest)
            list_run(pool, (struct pool_run){run.first + units, rest});
    }
    for (uint32_t unit = run.first; unit < run.first + units; unit++)
        pool->tags[unit] = (struct unit_tag){.number = number, .user = user};
    pool->used_units[user] += units;
    return run;
}

void slab_pool_give_back(struct slab_pool *pool, struct pool_run run) {
    pool->used_units[pool->tags[run.first].user] -= run.units;
    for (uint32_t unit = run.first; unit < run.first + run.units; unit++)
        pool->tags[unit].user = POOL_FREE;
    uint32_t end = run.first + run.units;
    if (run.first && pool->tags[run.first - 1].user == POOL_FREE)
        run.first = unlist_run(pool, run.first - pool->tags[run.first - 1].number).first;
    if (end == pool->top) {
        pool->top = run.first;
        return;
    }
    if (pool->tags[end].user == POOL_FREE)
        end += unlist_run(pool, end).units;
    list_run(pool, (struct pool_run){run.first, end - run.first});
}

const struct unit_tag *slab_pool_beside_gap(const struct slab_pool *pool, uint32_t unit) {
    if (unit >= pool->top || pool->tags[unit].user != POOL_FREE)
        return NULL;
    uint32_t first = unit, end = unit;
    while (end - first < UNITS_PER_SLAB && pool->tags[end].user == POOL_FREE)
        end++;
    while (end - first < UNITS_PER_SLAB && first && pool->tags[first - 1].user == POOL_FREE)
        first--;
    if (end - first == UNITS_PER_SLAB)
        return NULL;
    bool is_before = first && pool->tags[first - 1].user == POOL_MEMORY_SLAB &&
                     pool->tags[end].user != POOL_MEMORY_SLAB;
    return &pool->tags[is_before ? first - 1 : end];
}

const struct unit_tag *slab_pool_set_limit(struct slab_pool *pool, uint32_t limit) {
    assert(limit <= pool->mapped_units);
    pool->limit = limit;
    uint32_t units = (uint32_t)max_u64(pool->limit, pool->top);
    /* Whole huge pages only, or the kernel would fill a part of one in again. */
    size_t from = align_up((size_t)units * pool->unit_bytes, MEMORY_HUGE_PAGE_BYTES);
    size_t to = min_u64(align_up((size_t)pool->units * pool->unit_bytes, MEMORY_HUGE_PAGE_BYTES),
                        (size_t)pool->mapped_units * pool->unit_bytes);
    if (from < to)
        memory_discard(pool->memory + from, to - from, false);
    pool->units = units;
    return units > pool->limit ? &pool->tags[pool->top - 1] : NULL;
}
