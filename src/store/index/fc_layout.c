#include "store/index/fc_layout.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "store/flash/fc_slab_writer.h"
#include "store/memory/fc_oversized.h"

enum {
    SLABS_BEYOND_CLASSES = 5, /* that -m has at least */
    LEAST_MEMORY_SLABS = 2,
    HOT_SHARE_DIVISOR = 4,
    SLABS_PER_SPARE = 32, /* each so many slabs of -m earn a free memory slab, and a stream buffer
                             to write from */
    MOST_HEADROOM = 8,

    /* Every stream holds a slab of -m and a region open, which a small cache cannot afford. */
    LEAST_SLOTS_TO_MOVE = 8,
    LEAST_SLOTS_TO_MOVE_AND_SAVE = 16,
    LEAST_SLOTS_FOR_ALL_STREAMS = 64,
    LEAST_SLABS_FOR_ALL_STREAMS = 32,

    /* What open slabs, the index and the reserve for moving take of a small device: */
    SLOTS_BESIDE_SAVED_MEMORY = 6,
    SLOTS_BESIDE_SAVED_ITEM = 12,
    BUCKETS_PER_SPARE_ID = 256,
    LEAST_SPARE_IDS = 16,
    PAGE_BYTES = 4096,
};

uint64_t layout_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return slab_bytes * (keeps_room_to_save ? 8 : 2);
}

static unsigned count_streams(const struct layout *layout, const struct store_config *config) {
    uint32_t least =
        config->keeps_room_to_save ? LEAST_SLOTS_TO_MOVE_AND_SAVE : LEAST_SLOTS_TO_MOVE;
    if (config->eviction == STORE_EVICT_FIFO || layout->slot_count < least)
        return STREAM_ASKED + 1;
    bool is_small = layout->slot_count < LEAST_SLOTS_FOR_ALL_STREAMS ||
                    layout->total_slab_count < LEAST_SLABS_FOR_ALL_STREAMS;
    return is_small ? STREAM_MOVED + 1 : STREAM_COUNT;
}

static void share_memory(struct layout *layout, const struct store_config *config) {
    uint64_t total = max_u64(config->memory_bytes / layout->slab_bytes,
                             layout->classes.count + SLABS_BEYOND_CLASSES);
    layout->total_slab_count = (uint32_t)total;
    layout->stream_count = count_streams(layout, config);
    uint64_t spares = max_u64(total / SLABS_PER_SPARE, 1);
    layout->buffer_count =
        layout->stream_count + (uint32_t)min_u64(spares, MAX_STREAM_BUFFERS - STREAM_COUNT);

    uint64_t left = total - layout->buffer_count;
    uint64_t memory_slabs = left - min_u64(total / HOT_SHARE_DIVISOR, left - LEAST_MEMORY_SLABS);
    /* What is in the memory slabs has slots kept for it, so they may hold only a part of the
     * device. */
    if (config->keeps_room_to_save)
        memory_slabs =
            min_u64(memory_slabs, max_u64((layout->slot_count - SLOTS_BESIDE_SAVED_MEMORY) / 2,
                                          LEAST_MEMORY_SLABS));
    layout->memory_slab_count = (uint32_t)memory_slabs;
    layout->hot_count = (uint32_t)(left - memory_slabs);
    layout->headroom = (uint32_t)min_u64(max_u64(memory_slabs / SLABS_PER_SPARE, 1), MOST_HEADROOM);
}

static bool spend_bits(struct layout *layout, uint64_t slot_count) {
    layout->extents = extents_for(layout->slab_bytes, slot_count);
    unsigned position_bits = layout->extents.position_bits;
    /* A dropped slab's id waits for a pass of the sweep, which is longer in a larger index. */
    uint64_t least_ids = slot_count + slot_count / 4 + LEAST_SPARE_IDS;
    uint64_t most_ids = ((uint64_t)1 << (ITEMX_MAX_ADDRESS_BITS - position_bits)) / 16 * 15;
    uint64_t ids = max_u64(
        least_ids, min_u64(slot_count + layout->bucket_count / BUCKETS_PER_SPARE_ID, most_ids));
    if (ids >= SLAB_NONE || least_ids > most_ids)
        return false;
    layout->id_count = (uint32_t)ids;

    struct address_map *address_map = &layout->address_map;
    address_map->position_bits = position_bits;
    address_map->chunk_bits = bits_for(layout->classes.chunks_per_slab[0]);
    address_map->ghosts_from = ids << position_bits;
    address_map->oversized_from = address_map->ghosts_from + (1U << GHOST_BITS);
    address_map->chunks_from = address_map->oversized_from + OVERSIZED_MAX_ITEMS;
    uint64_t end =
        address_map->chunks_from + ((uint64_t)layout->memory_slab_count << address_map->chunk_bits);
    address_map->bits = (unsigned)max_u64(bits_for(end), ITEMX_MIN_ADDRESS_BITS);
    return address_map->bits <= ITEMX_MAX_ADDRESS_BITS;
}

static void lay_out_image(struct layout *layout, bool is_shared) {
    layout->table_at = align_up(sizeof(struct image), PAGE_BYTES);
    layout->index_at =
        align_up(layout->table_at + layout->id_count * sizeof(struct slab), PAGE_BYTES);
    layout->overflow_at = layout->index_at + (size_t)layout->bucket_count * ITEMX_BUCKET_BYTES;
    layout->buffers_at = align_up(
        layout->overflow_at + (size_t)layout->bucket_count * ITEMX_OVERFLOW_BYTES, PAGE_BYTES);
    layout->image_bytes =
        layout->buffers_at +
        (size_t)(is_shared ? MAX_STREAM_BUFFERS : layout->buffer_count) * layout->slab_bytes;
}

bool layout_make(struct layout *layout, const struct store_config *config, bool is_shared,
                 struct error *error) {
    assert(config->area_bytes >=
           layout_least_area_bytes(config->classes.slab_bytes, config->keeps_room_to_save));
    *layout = (struct layout){.settings = config->classes,
                              .keeps_room_to_save = config->keeps_room_to_save,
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
    layout->bucket_count = (uint32_t)min_u64(config->index_bytes / ITEMX_BUCKET_BYTES, UINT32_MAX);
    layout->region_slots =
        config->region_slots ? config->region_slots : regions_slots_each(slot_count);
    share_memory(layout, config);
    if (!spend_bits(layout, slot_count))
        return error_set(error, "the cache is larger than the index can address; "
                                "split the device between instances with -s");
    lay_out_image(layout, is_shared);
    return true;
}

static bool name_profile(struct error *error, const struct chunk_sizes *profile) {
    char list[CLASS_MAX_COUNT * sizeof "4294967295,"] = "";
    for (size_t i = 0, length = 0; i < profile->count; i++)
        length += (size_t)snprintf(list + length, sizeof list - length, "%s%" PRIu32, i ? "," : "",
                                   profile->bytes[i]);
    if (profile->count)
        return error_set(error, "was saved with -z %s (--slab-profile)", list);
    return error_set(error, "was saved without -z (--slab-profile)");
}

bool layout_has_settings(const struct layout *layout, const struct class_config *saved,
                         const struct chunk_sizes *saved_chunks, struct error *error) {
    const struct classes *classes = &layout->classes;
    if (saved->slab_bytes != layout->slab_bytes)
        return error_set(error, "was saved with -I %" PRIu64 " (--slab-size)", saved->slab_bytes);
    if (saved_chunks->count == classes->count &&
        memcmp(saved_chunks->bytes, classes->chunk_bytes, classes->count * sizeof(uint32_t)) == 0)
        return true;
    if (saved->profile.count || layout->settings.profile.count)
        return name_profile(error, &saved->profile);
    return error_set(
        error, "was saved with -f %.15g (--factor) and -n %" PRIu64 " (--min-item-chunk-size)",
        saved->factor, saved->min_chunk_bytes);
}
