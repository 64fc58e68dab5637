#include "store/space/fc_index_resizer.h"

#include "util/fc_memory.h"

enum {
    RESIDENT_STEP_BUCKETS = MEMORY_HUGE_PAGE_BYTES / ITEMX_BUCKET_BYTES,
    SPLIT_STEP_BUCKETS = 4096,
};

static void plan_next_part(struct index_resizer *resizer) {
    resizer->next = *resizer->index->config.shape;
    resizer->next.is_splitting = false;
    itemx_shape_grow(&resizer->next, resizer->layout->index_limit);
    resizer->next_buckets = (uint32_t)itemx_shape_buckets(&resizer->next);
    resizer->resident_buckets = resizer->index->bucket_count;
}

void index_resizer_finish(struct index_resizer *resizer) {
    while (itemx_is_splitting(resizer->index))
        itemx_split(resizer->index, SPLIT_STEP_BUCKETS);
}

void index_resizer_init(struct index_resizer *resizer, const struct space_parts *parts) {
    *resizer = (struct index_resizer){.layout = parts->layout,
                                      .entries = parts->entries,
                                      .index = parts->index,
                                      .context = parts->context,
                                      .is_shared = parts->undo_log != NULL};
}

void index_resizer_make_resident(const struct index_resizer *resizer, uint32_t from, uint32_t to) {
    uint8_t *buckets = (uint8_t *)resizer->index->buckets;
    size_t start = (size_t)from * ITEMX_BUCKET_BYTES, end = (size_t)to * ITEMX_BUCKET_BYTES;
    memory_touch(buckets + start, end - start);
    start -= min_u64(start, MEMORY_HUGE_PAGE_BYTES); /* the last call may have ended within one */
    if (resizer->is_shared)
        memory_make_huge(buckets + start, end - start);
}

void index_resizer_start(struct index_resizer *resizer) {
    index_resizer_finish(resizer);
    struct itemx_shape largest = *resizer->index->config.shape;
    while (itemx_shape_grow(&largest, resizer->layout->index_limit))
        continue;
    resizer->max_capacity = itemx_capacity_of(itemx_shape_buckets(&largest));
    plan_next_part(resizer);
}

/* With half a part left, the keys that can still come take more bytes of memory slabs than the part
 * does. The pool gives the index every other slab that is drained, and so the part is ready in
 * time. */
bool index_resizer_is_due(const struct index_resizer *resizer) {
    const struct itemx *table = resizer->index;
    uint64_t part_buckets =
        min_u64(resizer->next_buckets - table->bucket_count, table->bucket_count);
    return itemx_is_splitting(table) || (part_buckets && entries_free_count(resizer->entries) <=
                                                             itemx_capacity_of(part_buckets) / 2);
}

static uint32_t resident_after_step(const struct index_resizer *resizer) {
    if (itemx_is_splitting(resizer->index))
        return resizer->resident_buckets;
    return (uint32_t)min_u64((uint64_t)resizer->resident_buckets + RESIDENT_STEP_BUCKETS,
                             resizer->next_buckets);
}

uint32_t index_resizer_pool_limit(const struct index_resizer *resizer) {
    return layout_pool_slabs(resizer->layout, resident_after_step(resizer)) * UNITS_PER_SLAB;
}

void index_resizer_step(struct index_resizer *resizer) {
    if (itemx_is_splitting(resizer->index)) {
        itemx_split(resizer->index, SPLIT_STEP_BUCKETS);
        return;
    }
    uint32_t end = resident_after_step(resizer);
    index_resizer_make_resident(resizer, resizer->resident_buckets, end);
    resizer->resident_buckets = end;
    if (end < resizer->next_buckets)
        return;
    itemx_grow(resizer->index, &resizer->next);
    log_write(resizer->context->log, LOG_DEBUG, "the index grows to %u MB",
              (unsigned)((uint64_t)end * ITEMX_BUCKET_BYTES / MB));
    plan_next_part(resizer);
}
