#include "store/space/fc_index_growth.h"

#include "util/fc_memory.h"

enum {
    RESIDENT_STEP_BUCKETS = MEMORY_HUGE_PAGE_BYTES / ITEMX_BUCKET_BYTES,
    SPLIT_STEP_BUCKETS = 4096,
};

static void plan_next_part(struct index_growth *growth) {
    const struct index *index = growth->index;
    growth->next = *index->table.config.shape;
    growth->next.is_splitting = false;
    itemx_shape_grow(&growth->next, index->layout->index_limit);
    growth->next_buckets = (uint32_t)itemx_shape_buckets(&growth->next);
    growth->resident_buckets = index->table.bucket_count;
}

void index_growth_finish(struct index_growth *growth) {
    while (itemx_is_splitting(&growth->index->table))
        itemx_split(&growth->index->table, SPLIT_STEP_BUCKETS);
}

void index_growth_init(struct index_growth *growth, struct index *index) {
    *growth = (struct index_growth){.index = index};
    index_growth_finish(growth);
    plan_next_part(growth);
}

/* With half a part left, the keys that can still come take more bytes of memory slabs than the part
 * does. The pool gives the index every other slab that is drained, and so the part is ready in
 * time. */
bool index_growth_is_due(const struct index_growth *growth) {
    const struct itemx *table = &growth->index->table;
    uint64_t part_buckets =
        min_u64(growth->next_buckets - table->bucket_count, table->bucket_count);
    return itemx_is_splitting(table) || (part_buckets && index_free_entries(growth->index) <=
                                                             itemx_capacity_of(part_buckets) / 2);
}

static uint32_t resident_after_step(const struct index_growth *growth) {
    if (itemx_is_splitting(&growth->index->table))
        return growth->resident_buckets;
    return (uint32_t)min_u64((uint64_t)growth->resident_buckets + RESIDENT_STEP_BUCKETS,
                             growth->next_buckets);
}

uint32_t index_growth_pool_limit(const struct index_growth *growth) {
    return layout_pool_slabs(growth->index->layout, resident_after_step(growth)) * UNITS_PER_SLAB;
}

void index_growth_step(struct index_growth *growth) {
    struct index *index = growth->index;
    if (itemx_is_splitting(&index->table)) {
        itemx_split(&index->table, SPLIT_STEP_BUCKETS);
        return;
    }
    uint32_t end = resident_after_step(growth);
    index_make_resident(index, growth->resident_buckets, end);
    growth->resident_buckets = end;
    if (end < growth->next_buckets)
        return;
    itemx_grow(&index->table, &growth->next);
    log_write(index->context->log, LOG_DEBUG, "the index grows to %u MB",
              (unsigned)((uint64_t)end * ITEMX_BUCKET_BYTES / MB));
    plan_next_part(growth);
}
