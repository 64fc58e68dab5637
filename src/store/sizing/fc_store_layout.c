#include "store/sizing/fc_store_layout.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "store/entries/fc_prefix_table.h"
#include "store/flash/fc_slab_writer.h"
#include "store/memory/fc_memory_slab.h"
#include "store/memory/fc_oversized.h"

enum {
    /* What open slabs, the index and the reserve for moving take of a small device: */
    SLOTS_BESIDE_SAVED_MEMORY = 6,
    SLOTS_BESIDE_SAVED_ITEM = 12,

    PAGE_BYTES = 4096,
    PAGE_OUT_BUCKETS = 4 * MB / ITEMX_BUCKET_BYTES,
};

uint64_t layout_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return slab_bytes * (keeps_room_to_save ? 8 : 2);
}

/* Whether the next part is larger than the whole index. Writers would have to wait while such a
 * part was being made resident, so it is added at the start. */
static bool next_part_outgrows(struct itemx_shape shape, struct itemx_limit limit) {
    uint64_t bucket_count = itemx_shape_buckets(&shape);
    return itemx_shape_grow(&shape, limit) && itemx_shape_buckets(&shape) > 2 * bucket_count;
}

/* A saved index keeps its tables if it can, with fewer parts if it must, as its entries can then be
 * loaded without their keys. Parts so large that the rest would hold too little are no use. */
static bool keep_saved_shape(struct itemx_shape *shape, const struct store_origin *origin,
                             struct itemx_limit limit) {
    struct itemx_shape kept = origin->index_shape;
    if (!kept.table_count || !itemx_shape_cut(&kept, limit.bucket_count) ||
        !itemx_shape_suits(kept, limit))
        return false;
    uint64_t wanted = min_u64(origin->item_count, itemx_capacity_of(limit.bucket_count) / 3 * 2);
    if (itemx_capacity_of(itemx_shape_buckets(&kept)) < wanted)
        return false;
    *shape = kept;
    return true;
}

static void shape_index(struct layout *layout, const struct store_config *config) {
    struct itemx_limit limit = {.bucket_count = layout->memory.max_buckets,
                                .is_fixed = config->index_bytes != 0};
    struct itemx_shape *shape = &layout->index_shape;
    uint64_t key_count =
        keep_saved_shape(shape, &config->origin, limit) ? 0 : config->origin.item_count;
    layout->index_limit = limit;
    while ((limit.is_fixed || next_part_outgrows(*shape, limit) ||
            itemx_capacity_of(itemx_shape_buckets(shape)) < key_count) &&
           itemx_shape_grow(shape, limit))
        continue;
}

static bool share_memory(struct layout *layout, const struct store_config *config,
                         struct error *error) {
    if (config->total_memory_bytes &&
        config->total_memory_bytes < memory_budget_least_bytes(config, &layout->classes))
        return error_set(error, "--total-memory is too small for these settings; raise it");
    layout->memory = memory_budget_make(config, &layout->classes);
    layout->stream_count = layout->memory.stream_count;
    layout->most_memory_slabs = layout_pool_slabs(layout, 0);
    /* What is in the memory slabs has slots kept for it. */
    if (config->keeps_room_to_save)
        layout->most_memory_slabs = (uint32_t)min_u64(
            layout->most_memory_slabs,
            max_u64((layout->slot_count - SLOTS_BESIDE_SAVED_MEMORY) / 2, LEAST_MEMORY_SLABS));
    shape_index(layout, config);
    return true;
}

static bool spend_bits(struct layout *layout, uint64_t slot_count) {
    layout->extents = extents_for(layout->slab_bytes, layout->position_slots);
    unsigned position_bits = layout->extents.position_bits;
    uint64_t least_ids = memory_budget_id_count(slot_count, 0);
    uint64_t most_ids = ((uint64_t)1 << (ITEMX_MAX_ADDRESS_BITS - position_bits)) / 16 * 15;
    uint64_t ids =
        min_u64(memory_budget_id_count(slot_count, layout->memory.max_buckets), most_ids);
    if (ids >= SLAB_NONE || least_ids > most_ids)
        return false;
    layout->id_count = (uint32_t)ids;

    struct address_map *address_map = &layout->address_map;
    address_map->position_bits = position_bits;
    address_map->chunk_bits = bits_for(layout->classes.chunks_per_slab[0]);
    address_map->oversized_from = ids << position_bits;
    address_map->chunks_from = address_map->oversized_from + OVERSIZED_MAX_ITEMS;
    uint64_t end =
        address_map->chunks_from +
        ((uint64_t)memory_slabs_most_count(layout->most_memory_slabs) << address_map->chunk_bits);
    address_map->bits = (unsigned)max_u64(bits_for(end), ITEMX_MIN_ADDRESS_BITS);
    return address_map->bits <= ITEMX_MAX_ADDRESS_BITS;
}

static void lay_out_image(struct layout *layout, bool is_shared) {
    layout->flushes_at = sizeof(struct image);
    layout->table_at =
        align_up(layout->flushes_at + flush_ring_bytes(layout->max_prefix_flushes), PAGE_BYTES);
    layout->index_at =
        align_up(layout->table_at + layout->id_count * sizeof(struct slab), PAGE_BYTES);
    layout->overflow_at =
        layout->index_at + (size_t)layout->memory.max_buckets * ITEMX_BUCKET_BYTES;
    layout->buffers_at =
        align_up(layout->overflow_at + (size_t)layout->memory.max_buckets * ITEMX_OVERFLOW_BYTES,
                 PAGE_BYTES);
    layout->image_bytes =
        layout->buffers_at +
        (size_t)(is_shared ? MAX_STREAM_BUFFERS : layout->memory.buffer_count) * layout->slab_bytes;
}

bool layout_make(struct layout *layout, const struct store_config *config, bool is_shared,
                 struct error *error) {
    assert(config->area_bytes >=
           layout_least_area_bytes(config->classes.slab_bytes, config->keeps_room_to_save));
    *layout = (struct layout){.config = *config,
                              .keeps_room_to_save = config->keeps_room_to_save,
                              .max_prefix_flushes = store_config_prefix_flushes(config),
                              .slab_bytes = (uint32_t)config->classes.slab_bytes};
    if (!classes_init(&layout->classes, &config->classes, error))
        return false;
    uint64_t largest_chunk = classes_largest_chunk(&layout->classes);
    uint64_t set_aside =
        config->keeps_room_to_save ? SLOTS_BESIDE_SAVED_ITEM * (uint64_t)layout->slab_bytes : 0;
    uint64_t largest_item = max_u64(
        (config->area_bytes - min_u64(config->area_bytes, set_aside)) / 4 * 3, largest_chunk);
    layout->max_item_bytes = config->max_item_bytes ? config->max_item_bytes : largest_chunk;
    if (layout->max_item_bytes > largest_item)
        return error_set(error,
                         "this share of the device has room for items of up to %" PRIu64
                         " bytes; lower --max-item-size, or use a larger device",
                         largest_item);

    uint64_t slot_count = config->area_bytes / layout->slab_bytes;
    layout->slot_count = (uint32_t)min_u64(slot_count, UINT32_MAX);
    layout->position_slots =
        config->origin.position_slots ? config->origin.position_slots : layout->slot_count;
    layout->region_slots =
        config->region_slots ? config->region_slots : regions_slots_each(slot_count);
    if (!share_memory(layout, config, error))
        return false;
    if (!spend_bits(layout, slot_count))
        return error_set(error, "the cache is larger than the index can address; "
                                "split the device between instances with -s");
    lay_out_image(layout, is_shared);
    return true;
}

bool layout_allow_for_item(struct layout *layout, uint64_t item_bytes, uint32_t bucket_count) {
    struct memory_budget *memory = &layout->memory;
    if (!layout->config.total_memory_bytes)
        return true;
    uint64_t bytes = memory_budget_item_surcharge(&layout->config, &layout->classes, item_bytes);
    if (bytes && layout_pool_slabs(layout, bucket_count) <
                     divide_up(bytes, layout->slab_bytes) + POOL_SLABS_BESIDE_SAVED)
        return false;
    memory->shared_bytes -= bytes;
    memory->fixed_rows.budget_oversized_bytes += bytes;
    uint32_t *limit = &layout->index_limit.bucket_count;
    if (memory->bucket_cost)
        *limit -= (uint32_t)min_u64(*limit - bucket_count, divide_up(bytes, memory->bucket_cost));
    return true;
}

void layout_page_out_index(const struct layout *layout, uint32_t bucket) {
    const struct store_config *config = &layout->config;
    size_t end = (size_t)bucket + 1;
    if (end % PAGE_OUT_BUCKETS != 0 || !config->page_out)
        return;
    /* Each step overlaps the last, so that the pages on the boundary between them go too. */
    size_t count = min_u64(end, 2 * (size_t)PAGE_OUT_BUCKETS), first = end - count;
    uint8_t *image = config->image;
    config->page_out(image + layout->index_at + first * ITEMX_BUCKET_BYTES,
                     count * ITEMX_BUCKET_BYTES);
    config->page_out(image + layout->overflow_at + first * ITEMX_OVERFLOW_BYTES,
                     count * ITEMX_OVERFLOW_BYTES);
}

bool layout_has_slab_size(const struct class_config *settings, uint64_t saved_bytes,
                          struct error *error) {
    return saved_bytes == settings->slab_bytes ||
           error_set(error, "was saved with -I %" PRIu64 " (--slab-size)", saved_bytes);
}
