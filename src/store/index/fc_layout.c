#include "store/index/fc_layout.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "store/flash/fc_slab_writer.h"
#include "store/memory/fc_oversized.h"

enum {
    SLABS_BEYOND_CLASSES = 5, /* that -m has at least */
    LEAST_FRAMES = 2,
    HOT_SHARE_DIVISOR = 4,
    SLABS_PER_SPARE = 32, /* each so many slabs of -m earn a free frame, and a bay to write from */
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

uint64_t plan_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return slab_bytes * (keeps_room_to_save ? 8 : 2);
}

static unsigned count_streams(const struct plan *plan, const struct store_config *config) {
    uint32_t least =
        config->keeps_room_to_save ? LEAST_SLOTS_TO_MOVE_AND_SAVE : LEAST_SLOTS_TO_MOVE;
    if (config->eviction == STORE_EVICT_FIFO || plan->slot_count < least)
        return STREAM_ASKED + 1;
    bool is_small = plan->slot_count < LEAST_SLOTS_FOR_ALL_STREAMS ||
                    plan->memory_slabs < LEAST_SLABS_FOR_ALL_STREAMS;
    return is_small ? STREAM_MOVED + 1 : STREAM_COUNT;
}

static void share_memory(struct plan *plan, const struct store_config *config) {
    uint64_t total = max_u64(config->memory_bytes / plan->slab_bytes,
                             plan->classes.count + SLABS_BEYOND_CLASSES);
    plan->memory_slabs = (uint32_t)total;
    plan->stream_count = count_streams(plan, config);
    uint64_t spares = max_u64(total / SLABS_PER_SPARE, 1);
    plan->bay_count =
        plan->stream_count + (uint32_t)min_u64(spares, PACKER_MAX_BAYS - STREAM_COUNT);

    uint64_t left = total - plan->bay_count;
    uint64_t frames = left - min_u64(total / HOT_SHARE_DIVISOR, left - LEAST_FRAMES);
    /* What is in the frames has slots kept for it, so they may hold only a part of the device. */
    if (config->keeps_room_to_save)
        frames = min_u64(frames,
                         max_u64((plan->slot_count - SLOTS_BESIDE_SAVED_MEMORY) / 2, LEAST_FRAMES));
    plan->frame_count = (uint32_t)frames;
    plan->hot_count = (uint32_t)(left - frames);
    plan->headroom = (uint32_t)min_u64(max_u64(frames / SLABS_PER_SPARE, 1), MOST_HEADROOM);
}

static bool spend_bits(struct plan *plan, uint64_t slot_count) {
    plan->extents = extents_for(plan->slab_bytes, slot_count);
    unsigned position_bits = plan->extents.position_bits;
    /* A dropped slab's id waits for a pass of the sweep, which is longer in a larger index. */
    uint64_t least_ids = slot_count + slot_count / 4 + LEAST_SPARE_IDS;
    uint64_t most_ids = ((uint64_t)1 << (ITEMX_MAX_LOCATION_BITS - position_bits)) / 16 * 15;
    uint64_t ids = max_u64(
        least_ids, min_u64(slot_count + plan->bucket_count / BUCKETS_PER_SPARE_ID, most_ids));
    if (ids >= SLAB_NONE || least_ids > most_ids)
        return false;
    plan->id_count = (uint32_t)ids;

    struct locations *locations = &plan->locations;
    locations->position_bits = position_bits;
    locations->chunk_bits = bits_for(plan->classes.chunks_per_slab[0]);
    locations->ghosts_from = ids << position_bits;
    locations->loose_from = locations->ghosts_from + (1U << GHOST_BITS);
    locations->chunks_from = locations->loose_from + LOOSE_MAX_ITEMS;
    uint64_t end = locations->chunks_from + ((uint64_t)plan->frame_count << locations->chunk_bits);
    locations->bits = (unsigned)max_u64(bits_for(end), ITEMX_MIN_LOCATION_BITS);
    return locations->bits <= ITEMX_MAX_LOCATION_BITS;
}

static void lay_out_image(struct plan *plan, bool is_shared) {
    plan->table_at = align_up(sizeof(struct image_head), PAGE_BYTES);
    plan->index_at = align_up(plan->table_at + plan->id_count * sizeof(struct slab), PAGE_BYTES);
    plan->annex_at = plan->index_at + (size_t)plan->bucket_count * ITEMX_BUCKET_BYTES;
    plan->bays_at =
        align_up(plan->annex_at + (size_t)plan->bucket_count * ITEMX_ANNEX_BYTES, PAGE_BYTES);
    plan->image_bytes =
        plan->bays_at + (size_t)(is_shared ? PACKER_MAX_BAYS : plan->bay_count) * plan->slab_bytes;
}

bool plan_make(struct plan *plan, const struct store_config *config, bool is_shared,
               struct error *error) {
    assert(config->area_bytes >=
           plan_least_area_bytes(config->classes.slab_bytes, config->keeps_room_to_save));
    *plan = (struct plan){.settings = config->classes,
                          .slab_bytes = (uint32_t)config->classes.slab_bytes};
    if (!classes_init(&plan->classes, &config->classes, error))
        return false;
    uint64_t largest_chunk = classes_largest_chunk(&plan->classes);
    uint64_t set_aside =
        config->keeps_room_to_save ? SLOTS_BESIDE_SAVED_ITEM * (uint64_t)plan->slab_bytes : 0;
    uint64_t largest_item = max_u64(
        (config->area_bytes - min_u64(config->area_bytes, set_aside)) / 4 * 3, largest_chunk);
    plan->max_item_bytes = config->max_item_bytes ? config->max_item_bytes : largest_chunk;
    if (plan->max_item_bytes > largest_item)
        return error_set(error,
                         "this share of the device has room for items of up to %" PRIu64
                         " bytes; lower --max-item-size, or use a larger device",
                         largest_item);

    uint64_t slot_count = config->area_bytes / plan->slab_bytes;
    plan->slot_count = (uint32_t)min_u64(slot_count, UINT32_MAX);
    plan->bucket_count = (uint32_t)min_u64(config->index_bytes / ITEMX_BUCKET_BYTES, UINT32_MAX);
    share_memory(plan, config);
    if (!spend_bits(plan, slot_count))
        return error_set(error, "the cache is larger than the index can address; "
                                "split the device between instances with -s");
    lay_out_image(plan, is_shared);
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

bool plan_has_settings(const struct plan *plan, const struct class_config *saved,
                       const struct chunk_sizes *saved_chunks, struct error *error) {
    const struct classes *classes = &plan->classes;
    if (saved->slab_bytes != plan->slab_bytes)
        return error_set(error, "was saved with -I %" PRIu64 " (--slab-size)", saved->slab_bytes);
    if (saved_chunks->count == classes->count &&
        memcmp(saved_chunks->bytes, classes->chunk_bytes, classes->count * sizeof(uint32_t)) == 0)
        return true;
    if (saved->profile.count || plan->settings.profile.count)
        return name_profile(error, &saved->profile);
    return error_set(
        error, "was saved with -f %.15g (--factor) and -n %" PRIu64 " (--min-item-chunk-size)",
        saved->factor, saved->min_chunk_bytes);
}
