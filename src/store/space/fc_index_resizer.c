#include "store/space/fc_index_resizer.h"

#include <inttypes.h>

#include "util/fc_memory.h"

enum {
    MEMORY_STEP_BUCKETS = MEMORY_HUGE_PAGE_BYTES / ITEMX_BUCKET_BYTES,
    MOVE_STEP_BUCKETS = 4096,
};

void index_resizer_init(struct index_resizer *resizer, const struct space_parts *parts) {
    *resizer = (struct index_resizer){.layout = parts->layout,
                                      .entries = parts->entries,
                                      .index = parts->index,
                                      .slab_pool = parts->slab_pool,
                                      .hot = parts->hot,
                                      .context = parts->context};
}

static const struct itemx_shape *shape_of(const struct index_resizer *resizer) {
    return resizer->index->config.shape;
}

/* The key count at which an index of so many buckets begins to grow to the shape `larger`.
 *
 * With half a part left, the keys that can still come take more bytes of memory slabs than the part
 * does. The pool gives the index every other slab that is drained, so the part is ready in time. */
static uint64_t growth_key_count(uint64_t bucket_count, const struct itemx_shape *larger) {
    uint64_t rows = 0;
    for (uint32_t table = 0; table < larger->table_count; table++)
        rows = max_u64(rows, larger->tables[table].rows);
    return itemx_capacity_of(bucket_count) - itemx_capacity_of(min_u64(rows, bucket_count)) / 2;
}

static bool is_well_under(const struct index_resizer *resizer, uint64_t key_count) {
    return entries_item_count(resizer->entries) < key_count / 4 * 3;
}

static bool needs_part(const struct index_resizer *resizer) {
    return resizer->part.count && entries_item_count(resizer->entries) >= resizer->growth_key_count;
}

bool index_resizer_is_growing(const struct index_resizer *resizer) {
    return itemx_is_resizing(resizer->index) || needs_part(resizer);
}

/* Makes the last part of a table of `larger` the next to be added. */
static void plan_part(struct index_resizer *resizer, struct itemx_shape larger, uint32_t table) {
    struct itemx_range used = itemx_shape_used_range(&larger, table);
    uint32_t rows = larger.tables[table].rows;
    resizer->next = larger;
    resizer->table = table;
    resizer->part = (struct itemx_range){used.first + used.count - rows, rows};
    resizer->growth_key_count = growth_key_count(itemx_shape_buckets(&larger) - rows, &larger);
}

static void plan_growth(struct index_resizer *resizer) {
    struct itemx_shape larger = *shape_of(resizer);
    resizer->part.count = resizer->resident_count = 0;
    if (itemx_shape_grow(&larger, resizer->layout->index_limit))
        plan_part(resizer, larger, itemx_shape_grown_table(shape_of(resizer), &larger));
}

/* Gives the pool what the index leaves when so many buckets of the next part are resident. Returns
 * what slab_pool_set_limit() does. */
static const struct unit_tag *limit_pool(struct index_resizer *resizer, uint32_t resident_count) {
    const struct itemx_shape *shape = shape_of(resizer);
    uint64_t count = itemx_shape_buckets(shape) + resident_count;
    /* The kernel may fill in the huge pages at both ends of a gap between tables. */
    for (uint32_t table = 0; table + 1 < shape->table_count; table++)
        count += min_u64(itemx_shape_vacant_range(shape, table).count,
                         (uint64_t)2 * MEMORY_STEP_BUCKETS);
    resizer->charged_buckets = (uint32_t)min_u64(count, resizer->layout->index_limit.bucket_count);
    uint32_t slabs = layout_pool_slabs(resizer->layout, resizer->charged_buckets);
    return slab_pool_set_limit(resizer->slab_pool, slabs * UNITS_PER_SLAB);
}

void index_resizer_finish(struct index_resizer *resizer) {
    while (itemx_is_resizing(resizer->index))
        itemx_resize_step(resizer->index, MOVE_STEP_BUCKETS);
}

void index_resizer_start(struct index_resizer *resizer) {
    index_resizer_finish(resizer);
    struct itemx_shape largest =
        itemx_shape_largest(*shape_of(resizer), resizer->layout->index_limit);
    resizer->max_capacity = itemx_capacity_of(itemx_shape_buckets(&largest));
    resizer->needed_at = resizer->context->clock->now;
    plan_growth(resizer);
    limit_pool(resizer, 0);
}

static void log_size(const struct index_resizer *resizer, const char *verb) {
    log_write(resizer->context->log, LOG_DEBUG, "the index %s to %" PRIu64 " MB", verb,
              itemx_shape_buckets(shape_of(resizer)) * ITEMX_BUCKET_BYTES / MB);
}

static void move_entries(struct index_resizer *resizer) {
    struct itemx *index = resizer->index;
    if (index->is_merging && needs_part(resizer))
        itemx_cancel_merge(index);
    bool is_merging = index->is_merging;
    itemx_resize_step(index, MOVE_STEP_BUCKETS);
    if (!is_merging)
        resizer->needed_at = resizer->context->clock->now;
    if (itemx_is_resizing(index))
        return;
    log_size(resizer, is_merging ? "has shrunk" : "has grown");
    if (!is_merging)
        plan_growth(resizer);
}

/* A memory slab that is in the way is the drain's to empty. */
static bool take_memory(struct index_resizer *resizer) {
    uint32_t from = resizer->resident_count;
    uint32_t to = (uint32_t)min_u64((uint64_t)from + MEMORY_STEP_BUCKETS, resizer->part.count);
    resizer->needed_at = resizer->context->clock->now;
    const struct unit_tag *in_the_way = limit_pool(resizer, to);
    if (in_the_way && in_the_way->user != POOL_HOT_SEGMENT)
        return false;
    if (in_the_way) {
        hot_drop_segment(resizer->hot, in_the_way->number);
        return true;
    }
    itemx_make_resident(resizer->index,
                        (struct itemx_range){resizer->part.first + from, to - from});
    resizer->resident_count = to;
    if (to < resizer->part.count)
        return true;
    itemx_grow(resizer->index, &resizer->next);
    if (!itemx_is_resizing(resizer->index)) /* a new table has no entries to take over */
        plan_growth(resizer);
    return true;
}

/* Each step overlaps the last, so that the pages on the boundary between them go too. */
static void return_memory(struct index_resizer *resizer) {
    uint32_t from =
        resizer->resident_count - (uint32_t)min_u64(resizer->resident_count, MEMORY_STEP_BUCKETS);
    uint32_t first = resizer->part.first + from;
    uint64_t end = min_u64((uint64_t)first + (uint64_t)2 * MEMORY_STEP_BUCKETS,
                           itemx_table_end(resizer->index, resizer->table));
    itemx_discard(resizer->index, (struct itemx_range){first, (uint32_t)(end - first)});
    resizer->resident_count = from;
    if (!from)
        plan_growth(resizer);
    limit_pool(resizer, from);
}

/* Whether the index as a whole could do without a part of this table. */
static bool can_spare_part(const struct index_resizer *resizer, uint32_t table) {
    const struct itemx_shape *shape = shape_of(resizer);
    uint64_t bucket_count = itemx_shape_buckets(shape) - shape->tables[table].rows;
    return shape->tables[table].parts > 1 && !resizer->layout->index_limit.is_fixed &&
           !resizer->resident_count &&
           is_well_under(resizer, growth_key_count(bucket_count, shape));
}

/* The keys that are left may lie mostly in one table, so each table is asked too. */
static bool begin_merge_if_due(struct index_resizer *resizer) {
    uint32_t now = resizer->context->clock->now;
    for (uint32_t table = shape_of(resizer)->table_count; table--;) {
        if (!can_spare_part(resizer, table))
            continue;
        if (now - resizer->needed_at < INDEX_SHRINK_DELAY_SECONDS)
            return false;
        if (!itemx_can_merge(resizer->index, table))
            continue;
        plan_part(resizer, *shape_of(resizer), table);
        resizer->resident_count = resizer->part.count;
        itemx_begin_merge(resizer->index, table);
        return true;
    }
    resizer->needed_at = now;
    return false;
}

bool index_resizer_step(struct index_resizer *resizer) {
    if (itemx_is_resizing(resizer->index)) {
        move_entries(resizer);
        return true;
    }
    if (needs_part(resizer))
        return take_memory(resizer);
    if (resizer->resident_count && is_well_under(resizer, resizer->growth_key_count)) {
        return_memory(resizer);
        return true;
    }
    limit_pool(resizer, resizer->resident_count); /* a growth may have been called off */
    return begin_merge_if_due(resizer);
}
