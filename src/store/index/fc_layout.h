/* What a config comes to: how -m is shared out, how the device is cut, how the index's bits are
 * spent, and where things lie in the image. */
#ifndef FC_LAYOUT_H
#define FC_LAYOUT_H

#include "store/common/fc_store_config.h"
#include "store/flash/fc_slab_table.h"

enum {
    IMAGE_VERSION = 2 /* rises with any change to what an image holds, or how */
};

/* The image is all that a store needs to come back after its process has died. It begins with this;
 * the slab table, the index and the stream buffers follow. The undo log covers all but the stream
 * buffers. */
struct image {
    struct undo_log undo_log;
    uint64_t version;
    struct image_header header;
    struct class_config settings;
    struct chunk_sizes chunks;
    uint64_t index_bytes, area_offset, area_bytes;
    uint64_t address_bits;
};

/* A location is one number for any place: slab ids and positions come first, then these. */
struct address_map {
    unsigned bits, position_bits, chunk_bits;
    uint64_t ghosts_from, oversized_from, chunks_from;
};

struct layout {
    struct classes classes;
    struct class_config settings;
    uint32_t slab_bytes;
    uint64_t max_item_bytes;
    bool keeps_room_to_save;

    uint32_t total_slab_count; /* -m, which the next three share */
    uint32_t memory_slab_count, hot_count, buffer_count;
    uint32_t headroom; /* memory slabs that the drain keeps free */
    unsigned stream_count;

    uint32_t slot_count, region_slots, id_count, bucket_count;
    struct extents extents;
    struct address_map address_map;

    size_t table_at, index_at, overflow_at, buffers_at, image_bytes;
};

uint64_t layout_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save);

/* A `shared` image has room for the most stream buffers, so that its size does not depend on -m. */
bool layout_make(struct layout *layout, const struct store_config *config, bool is_shared,
                 struct error *error);

/* Whether slabs are cut into chunks as they were. If not, the error names the flag. */
bool layout_has_settings(const struct layout *layout, const struct class_config *saved,
                         const struct chunk_sizes *saved_chunks, struct error *error);

#endif
