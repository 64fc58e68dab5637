#include "store/space/fc_index_growth.h"

#include "util/fc_memory.h"

enum {
    RESIDENT_STEP_BUCKETS = MEMORY_HUGE_PAGE_BYTES / ITEMX_BUCKET_BYTES,
    SPLIT_STEP_BUCKETS = 4096,
};

static void plan_next_part(struct index_growth *growth) {
    growth->next = *growth->index->config.shape;
    growth->next.is_splitting = false;
    itemx_shape_grow(&growth->next, growth->layout->index_limit);
    growth->next_buckets = (uint32_t)itemx_shape_buckets(&growth->next);
    growth->resident_buckets = growth->index->bucket_count;
}

void index_growth_finish(struct index_growth *growth) {
    while (itemx_is_splitting(growth->index))
        itemx_split(growth->index, SPLIT_STEP_BUCKETS);
}

void index_growth_init(struct index_growth *growth, const struct space_parts *parts) {
    *growth = (struct index_growth){.layout = parts->layout,
                                    .entries = parts->entries,
                                    .index = parts->index,
                                    .context = parts->context,
                                    .is_shared = parts->undo_log != NULL};
}

void index_growth_make_resident(const struct index_growth *growth, uint32_t from, uint32_t to) {
    uint8_t *buckets = (uint8_t *)growth->index->buckets;
    size_t start = (size_t)from * ITEMX_BUCKET_BYTES, end = (size_t)to * ITEMX_BUCKET_BYTES;
    memory_touch(buckets + start, end - start);
    start -= min_u64(start, MEMORY_HUGE_PAGE_BYTES); /* the last call may have ended within one */
    if (growth->is_shared)
        memory_make_huge(buckets + start, end - start);
}

void index_growth_start(struct index_growth *growth) {
    index_growth_finish(growth);
    struct itemx_shape largest = *growth->index->config.shape;
    while (itemx_shape_grow(&largest, growth->layout->index_limit))
        continue;
    growth->max_capacity = itemx_capacity_of(itemx_shape_buckets(&largest));
    plan_next_part(growth);
}

/* With half a part left, the keys that can still come take more bytes of memory slabs than the part
 * does. The pool gives the index every other slab that is drained, and so the part is ready in
 * time. */
bool index_growth_is_due(const struct index_growth *growth) {
    const struct itemx *table = growth->index;
    uint64_t part_buckets =
        min_u64(growth->next_buckets - table->bucket_count, table->bucket_count);
    return itemx_is_splitting(table) || (part_buckets && entries_free_count(growth->entries) <=
                                                             itemx_capacity_of(part_buckets) / 2);
}

static uint32_t resident_after_step(const struct index_growth *growth) {
    if (itemx_is_splitting(growth->index))
        return growth->resident_buckets;
    return (uint32_t)min_u64((uint64_t)growth->resident_buckets + RESIDENT_STEP_BUCKETS,
                             growth->next_buckets);
}

uint32_t index_growth_pool_limit(const struct index_growth *growth) {
    return layout_pool_slabs(growth->layout, resident_after_step(growth)) * UNITS_PER_SLAB;
}

void index_growth_step(struct index_growth *growth) {
    if (itemx_is_splitting(growth->index)) {
        itemx_split(growth->index, SPLIT_STEP_BUCKETS);
        return;
    }
    uint32_t end = resident_after_step(growth);
    index_growth_make_resident(growth, growth->resident_buckets, end);
    growth->resident_buckets = end;
    if (end < growth->next_buckets)
        return;
    itemx_grow(growth->index, &growth->next);
    log_write(growth->context->log, LOG_DEBUG, "the index grows to %u MB",
              (unsigned)((uint64_t)end * ITEMX_BUCKET_BYTES / MB));
    plan_next_part(growth);
}
