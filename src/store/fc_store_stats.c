#include "store/fc_store_private.h"

void store_read_metrics(const struct store *store, struct store_metrics *metrics) {
    const struct slabs *slabs = &store->slabs;
    const struct histogram *latency = &store->device->read_latency_us;
    *metrics = store->metrics;
    metrics->curr_items = metrics->alloc_itemx = slabs->item_count;
    metrics->bytes = slabs->item_bytes;
    metrics->limit_maxbytes = evict_slab_limit(store, 0) * slabs->slab_bytes;
    metrics->hot_items = store->hot.copy_count;
    metrics->hot_bytes = store->hot.copy_bytes;
    metrics->hot_limit_bytes = store->hot.max_segments * store->hot.segment_bytes;
    metrics->device_read_p50_us = histogram_percentile(latency, 500);
    metrics->device_read_p99_us = histogram_percentile(latency, 990);
    metrics->device_read_p999_us = histogram_percentile(latency, 999);
    metrics->read_buffer_bytes = store->fetches.pool.used_bytes;
    metrics->hash_bytes = (uint64_t)store->index.bucket_count * ITEMX_BUCKET_BYTES;
    metrics->index_capacity = itemx_capacity(&store->index);
    metrics->free_itemx = store_index_room(store);
    metrics->total_mem_slab = slabs->frame_count;
    metrics->partial_mem_slab = slabs->filling_count;
    metrics->full_mem_slab = slabs->dirty_count - slabs->filling_count + store->drain.in_flight;
    metrics->free_mem_slab = slabs->frame_count - slabs->dirty_count - store->drain.in_flight;
    metrics->total_disk_slab = slabs->slot_count;
    metrics->full_disk_slab = slabs->ring_count;
    metrics->free_disk_slab = slabs->slot_count - slabs->ring_count;
}

void store_read_class_metrics(const struct store *store, unsigned class_id,
                              struct store_class_metrics *metrics) {
    const struct slabs *slabs = &store->slabs;
    const struct class_usage *usage = &slabs->usage[class_id];
    *metrics = store->class_metrics[class_id];
    metrics->items = usage->items;
    metrics->memory_slabs = usage->memory_slabs;
    metrics->device_slabs = usage->device_slabs;
    metrics->age = usage->items ? store->clock->now - usage->oldest_at : 0;
    metrics->slack_bytes =
        (slabs->slab_bytes - SLAB_HEADER_BYTES) % slabs->classes.chunk_bytes[class_id];
}

uint64_t store_stored_bytes(const struct store *store) {
    return store->metrics.stored_bytes;
}

const struct device_metrics *store_device_metrics(const struct store *store) {
    return &store->device->metrics;
}

void store_reset_metrics(struct store *store) {
    struct store_metrics *metrics = &store->metrics;
    STORE_METRICS(METRIC_RESET)
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++)
        store->class_metrics[class_id] = (struct store_class_metrics){0};
    device_reset_metrics(store->device);
}
