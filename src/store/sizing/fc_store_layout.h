/* What a config comes to: how much memory each part has, how the device is cut, how the index's
 * bits are spent, and where things lie in the image. */
#ifndef FC_STORE_LAYOUT_H
#define FC_STORE_LAYOUT_H

#include "store/common/fc_store_config.h"
#include "store/entries/fc_location.h"
#include "store/index/fc_itemx.h"
#include "store/sizing/fc_memory_budget.h"

enum {
    IMAGE_VERSION = 4 /* rises with any change to what an image holds, or how */
};

/* The image is all that a store needs to come back after its process has died. It begins with this;
 * the ring of flushes, the slab table, the index and the stream buffers follow. The undo log covers
 * all but the stream buffers. */
struct image {
    struct undo_log undo_log;
    uint64_t version;
    struct image_header header;
    struct itemx_shape index_shape;
    struct chunk_sizes format_1_chunks; /* the classes of any slabs that format 1 wrote */
    uint64_t slab_bytes, area_offset, area_bytes;
    uint32_t max_buckets, position_slots;
    uint64_t address_bits;
};

struct layout {
    struct store_config config; /* that it was made of */
    struct classes classes;
    uint32_t slab_bytes;
    uint64_t max_item_bytes;
    bool keeps_room_to_save;
    /* This is a killed run's layout, which today's flags would not give and may have no room for.
     * Its store is only saved, and the index is never resident as a whole. */
    bool is_outdated;

    struct memory_budget memory;
    unsigned stream_count;
    uint32_t most_memory_slabs; /* with --warm-restart they may hold only a part of the device */
    struct itemx_limit index_limit;
    struct itemx_shape index_shape; /* at the start */

    uint32_t slot_count, region_slots, position_slots, id_count;
    struct extents extents;
    struct address_map address_map;

    uint32_t max_prefix_flushes;
    size_t flushes_at, table_at, index_at, overflow_at, buffers_at, image_bytes;
};

uint64_t layout_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save);

/* A `shared` image has room for the most stream buffers, so that its size does not depend on -m. */
bool layout_make(struct layout *layout, const struct store_config *config, bool is_shared,
                 struct error *error);

/* The size of the slab pool beside an index of so many buckets. */
static inline uint32_t layout_pool_slabs(const struct layout *layout, uint64_t bucket_count) {
    return memory_budget_pool_slabs(&layout->memory, bucket_count);
}

/* A saved cache may hold items over today's limit, and serving those takes memory that the total
 * has not counted. Takes it from the pool and from the index's growth; false if they cannot spare
 * it. */
bool layout_allow_for_item(struct layout *layout, uint64_t item_bytes, uint32_t bucket_count);

/* For a pass in order over the index of an outdated layout. Call this after each bucket, and only
 * the last few MB of the index stay in the resident set. */
void layout_page_out_index(const struct layout *layout, uint32_t bucket);

/* Whether slabs have the size that they had. If not, the error names the flag. */
bool layout_has_slab_size(const struct class_config *settings, uint64_t saved_bytes,
                          struct error *error);

#endif
