#include "store/fc_gauges.h"

static void add_device_figures(const struct packer *packer, struct store_metrics *metrics) {
    const struct slabs *slabs = packer->slabs;
    const struct regions *regions = slabs->regions;
    const struct histogram *latency = &packer->device->read_latency_us;
    uint64_t written_bytes = (regions->slot_count - regions->spare_slots) * slabs->slab_bytes;
    for (unsigned stream = 0; stream < STREAM_COUNT; stream++)
        written_bytes -= packer_room(packer, stream);
    metrics->device_live_bytes = slabs->live_bytes;
    metrics->device_dead_bytes = written_bytes - min_u64(written_bytes, slabs->live_bytes);
    metrics->probation_bytes = regions->queued_slots[QUEUE_PROBATION] * slabs->slab_bytes;
    metrics->probation_target_bytes = packer->policy->probation_bytes;
    metrics->device_read_p50_us = histogram_percentile(latency, 500);
    metrics->device_read_p99_us = histogram_percentile(latency, 990);
    metrics->device_read_p999_us = histogram_percentile(latency, 999);
    metrics->total_disk_slab = regions->slot_count;
    metrics->full_disk_slab = slabs->alive_count;
    metrics->free_disk_slab = regions->slot_count - slabs->alive_count;
}

void figures_of_store(const struct catalog *catalog, const struct packer *packer,
                      const struct hot *hot, bool keeps_room_to_save,
                      struct store_metrics *metrics) {
    const struct plan *plan = catalog->plan;
    const struct frames *frames = catalog->frames;
    *metrics = catalog->context->metrics;
    metrics->curr_items = metrics->alloc_itemx = catalog_item_count(catalog);
    metrics->bytes = catalog->memory_bytes + catalog->slabs->live_bytes;
    metrics->limit_maxbytes =
        ((uint64_t)plan->slot_count + (keeps_room_to_save ? 0 : plan->frame_count)) *
        plan->slab_bytes;
    metrics->hot_items = hot->copy_count;
    metrics->hot_bytes = hot->copy_bytes;
    metrics->hot_limit_bytes = hot->segment_count * hot->segment_bytes;
    metrics->read_buffer_bytes = frames->pool->used_bytes;
    metrics->hash_bytes = (uint64_t)plan->bucket_count * ITEMX_BUCKET_BYTES;
    metrics->index_capacity = itemx_capacity(&catalog->index);
    metrics->free_itemx = catalog_room(catalog);
    uint32_t open_count = frames->count - frames->free_count;
    metrics->total_mem_slab = plan->memory_slabs;
    metrics->partial_mem_slab = frames->filling_count;
    metrics->full_mem_slab = open_count - frames->filling_count;
    metrics->free_mem_slab = plan->memory_slabs - open_count;
    add_device_figures(packer, metrics);
}

/* A slab that is dropped knows how many items it had, but not their classes. Until the sweep has
 * reached their entries, each class is taken to have lost its share. */
static uint64_t unswept_items(const struct catalog *catalog, const struct class_books *books) {
    uint64_t listed = 0;
    for (unsigned class_id = 0; class_id < catalog->plan->classes.count; class_id++)
        listed += catalog->classes[class_id].device_items;
    unsigned __int128 gone = listed - catalog->slabs->item_count;
    return listed ? (uint64_t)(gone * books->device_items / listed) : 0;
}

/* A slab on the device holds items of every class, so each is given its share by size. */
static uint64_t share_of_slabs(const struct catalog *catalog, unsigned class_id) {
    const struct classes *classes = &catalog->plan->classes;
    uint64_t total = 0;
    for (unsigned other = 0; other < classes->count; other++)
        total += catalog->classes[other].device_items * classes->chunk_bytes[other];
    unsigned __int128 bytes = catalog->classes[class_id].device_items;
    bytes *= classes->chunk_bytes[class_id];
    return total ? (uint64_t)((bytes * catalog->slabs->alive_count + total - 1) / total) : 0;
}

void figures_of_class(const struct catalog *catalog, unsigned class_id,
                      struct store_class_metrics *metrics) {
    const struct plan *plan = catalog->plan;
    const struct class_books *books = &catalog->classes[class_id];
    uint64_t unswept = unswept_items(catalog, books), on_device = books->device_items - unswept;
    uint64_t items = books->memory_items + on_device, evicted = books->evicted_items + unswept;
    uint64_t per_slab = plan->classes.chunks_per_slab[class_id];
    uint64_t memory_slabs = catalog->frames->class_counts[class_id];
    *metrics = (struct store_class_metrics){
        .items = items,
        .memory_slabs = max_u64(memory_slabs, divide_up(books->memory_items, per_slab)),
        .device_slabs = on_device ? share_of_slabs(catalog, class_id) : 0,
        .age = items ? catalog->context->clock->now - books->oldest_at : 0,
        .evicted_items = evicted,
        .evicted_slabs = divide_up(evicted, per_slab),
        .evicted_age = books->evicted_age,
        .reclaimed = books->reclaimed,
        .slack_bytes = (plan->slab_bytes - SLAB_HEADER_BYTES) % plan->classes.chunk_bytes[class_id],
    };
}

void figures_reset(struct catalog *catalog) {
    struct store_metrics *metrics = &catalog->context->metrics;
    STORE_METRICS(METRIC_RESET)
    for (struct class_books *books = catalog->classes; books < catalog->classes + CLASS_MAX_COUNT;
         books++)
        books->evicted_items = books->reclaimed = books->evicted_age = 0;
}
