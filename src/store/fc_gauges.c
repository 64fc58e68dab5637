#include "store/fc_gauges.h"

static void add_device_gauges(const struct gauges *gauges, struct store_metrics *metrics) {
    const struct slabs *slabs = gauges->slabs;
    const struct regions *regions = gauges->regions;
    uint64_t written_bytes = (regions->slot_count - regions->spare_slots) * slabs->slab_bytes;
    for (unsigned stream = 0; stream < STREAM_COUNT; stream++)
        written_bytes -= slab_writer_room(gauges->slab_writer, stream);
    metrics->device_items = slabs->item_count;
    metrics->device_limit_bytes = (uint64_t)regions->slot_count * slabs->slab_bytes;
    metrics->regions_free = divide_up(regions->free_slots, regions->slots_each);
    metrics->regions_used = regions->count - metrics->regions_free;
    metrics->device_live_bytes = slabs->live_bytes;
    metrics->device_dead_bytes = written_bytes - min_u64(written_bytes, slabs->live_bytes);
    metrics->probation_bytes = slabs->live_bytes - slabs->asked_bytes;
    metrics->probation_target_bytes = gauges->policy->grace_bytes;
    metrics->total_disk_slab = regions->slot_count;
    metrics->full_disk_slab = slabs->alive_count;
    metrics->free_disk_slab = regions->slot_count - slabs->alive_count;
}

void gauges_of_store(const struct gauges *gauges, struct store_metrics *metrics) {
    const struct layout *layout = gauges->layout;
    const struct memory_slabs *memory_slabs = gauges->memory_slabs;
    const struct slab_pool *pool = gauges->slab_pool;
    const struct hot *hot = gauges->hot;
    *metrics = gauges->context->metrics;
    metrics->curr_items = metrics->alloc_itemx = entries_item_count(gauges->entries);
    metrics->bytes = gauges->entries->memory_bytes + gauges->slabs->live_bytes;
    metrics->limit_maxbytes =
        ((uint64_t)layout->slot_count +
         (layout->keeps_room_to_save ? 0 : memory_slabs->most_units / UNITS_PER_SLAB)) *
        layout->slab_bytes;
    metrics->evicted_idle_seconds = (uint64_t)(gauges->entries->evicted_idle_seconds + 0.5F);
    metrics->hot_items = hot->copy_count;
    metrics->hot_bytes = hot->copy_bytes;
    metrics->hot_limit_bytes = (uint64_t)hot->target_units * pool->unit_bytes;
    metrics->read_buffer_bytes = gauges->pool->used_bytes;
    metrics->hash_bytes = itemx_shape_buckets(gauges->index->config.shape) * ITEMX_BUCKET_BYTES;
    metrics->index_max_capacity = gauges->index_resizer->max_capacity;
    metrics->index_capacity = itemx_capacity(gauges->index);
    metrics->free_itemx = entries_free_count(gauges->entries);
    struct memory_advice advice = index_advice_now(gauges->index_advice);
    metrics->advised_index_bytes = advice.index_bytes;
    metrics->advised_total_memory_bytes = advice.total_bytes;
    uint64_t open_count = divide_up(pool->used_units[POOL_MEMORY_SLAB], UNITS_PER_SLAB);
    metrics->total_mem_slab =
        layout->memory.buffer_count + max_u64(pool->limit / UNITS_PER_SLAB, open_count);
    /* Memory slabs may use whatever part of its share the hot tier has not filled. */
    uint64_t slab_units = max_u64(
        min_u64(memory_slabs->most_units, pool->limit - min_u64(pool->limit, hot_units(hot))),
        pool->used_units[POOL_MEMORY_SLAB]);
    metrics->memory_slab_bytes =
        (uint64_t)layout->memory.buffer_count * layout->slab_bytes + slab_units * pool->unit_bytes;
    metrics->partial_mem_slab = memory_slabs->filling_count;
    metrics->full_mem_slab = open_count - memory_slabs->filling_count;
    metrics->free_mem_slab = metrics->total_mem_slab - open_count;
    add_device_gauges(gauges, metrics);
}

/* A slab that is dropped knows how many items it had, but not their classes. Until the sweep has
 * reached their entries, each class is taken to have lost its share. */
static uint64_t share_of_unswept(const struct gauges *gauges, const struct class_usage *usage,
                                 uint64_t most) {
    uint64_t listed = 0;
    for (unsigned class_id = 0; class_id < gauges->layout->classes.count; class_id++)
        listed += gauges->entries->classes[class_id].device_items;
    unsigned __int128 gone = min_u64(listed - gauges->slabs->item_count, most);
    return listed ? (uint64_t)(gone * usage->device_items / listed) : 0;
}

/* That share is a guess, and a counter must not fall. So what has been reported stands, and the
 * classes together never pass `evictions`. */
static uint64_t report_evictions(const struct gauges *gauges, struct class_usage *usage) {
    uint64_t total = gauges->context->metrics.evictions, unswept = total, unreported = total;
    for (unsigned class_id = 0; class_id < gauges->layout->classes.count; class_id++) {
        unswept -= min_u64(unswept, gauges->entries->classes[class_id].evicted_items);
        unreported -= gauges->entries->classes[class_id].reported_evictions;
    }
    uint64_t estimate = usage->evicted_items + share_of_unswept(gauges, usage, unswept);
    usage->reported_evictions +=
        min_u64(unreported, estimate - min_u64(estimate, usage->reported_evictions));
    return usage->reported_evictions;
}

/* A slab on the device holds items of every class, so each is given its share by size. */
static uint64_t share_of_slabs(const struct gauges *gauges, unsigned class_id) {
    const struct classes *classes = &gauges->layout->classes;
    uint64_t total = 0;
    for (unsigned other = 0; other < classes->count; other++)
        total += gauges->entries->classes[other].device_items * classes->chunk_bytes[other];
    unsigned __int128 bytes = gauges->entries->classes[class_id].device_items;
    bytes *= classes->chunk_bytes[class_id];
    return total ? (uint64_t)((bytes * gauges->slabs->alive_count + total - 1) / total) : 0;
}

void gauges_of_class(const struct gauges *gauges, unsigned class_id,
                     struct store_class_metrics *metrics) {
    const struct layout *layout = gauges->layout;
    struct class_usage *usage = &gauges->entries->classes[class_id];
    uint64_t on_device = usage->device_items - share_of_unswept(gauges, usage, UINT64_MAX);
    uint64_t items = usage->memory_items + on_device, evicted = report_evictions(gauges, usage);
    uint64_t per_slab = layout->classes.chunks_per_slab[class_id];
    uint64_t memory_slabs = divide_up(gauges->memory_slabs->class_units[class_id], UNITS_PER_SLAB);
    *metrics = (struct store_class_metrics){
        .items = items,
        .memory_slabs = max_u64(memory_slabs, divide_up(usage->memory_items, per_slab)),
        .device_slabs = on_device ? share_of_slabs(gauges, class_id) : 0,
        .age = items ? gauges->context->clock->now - usage->oldest_at : 0,
        .evicted_items = evicted,
        .evicted_slabs = divide_up(evicted, per_slab),
        .evicted_age = usage->evicted_age,
        .reclaimed = usage->reclaimed,
        .slack_bytes =
            (layout->slab_bytes - SLAB_HEADER_BYTES) % layout->classes.chunk_bytes[class_id],
    };
}

void gauges_reset_counters(const struct gauges *gauges) {
    struct store_metrics *metrics = &gauges->context->metrics;
    STORE_METRICS(METRIC_RESET)
    for (struct class_usage *usage = gauges->entries->classes;
         usage < gauges->entries->classes + CLASS_MAX_COUNT; usage++)
        usage->evicted_items = usage->reported_evictions = usage->reclaimed = usage->evicted_age =
            0;
}
