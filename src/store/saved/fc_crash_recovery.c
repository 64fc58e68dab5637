#include "store/saved/fc_crash_recovery.h"

#include <inttypes.h>
#include <string.h>

#include "store/saved/fc_rebuild_slabs.h"
#include "util/fc_memory.h"

static enum store_load_result damaged(struct error *error, const char *why) {
    error_set(error, "%s", why);
    return STORE_LOAD_DAMAGED;
}

static bool is_plausible(const struct image *head, const struct store_config *config) {
    if (!itemx_shape_is_valid(&head->index_shape))
        return false;
    struct itemx_shape filled = itemx_shape_filled(head->index_shape);
    return head->area_offset == config->area_offset && head->area_bytes <= config->area_bytes &&
           head->area_bytes >= layout_least_area_bytes(head->slab_bytes, true) &&
           head->position_slots && head->position_slots <= head->area_bytes / head->slab_bytes &&
           itemx_shape_buckets(&filled) <= head->max_buckets &&
           head->header.next_sequence - 1 <= IMAGE_LARGEST_COUNTER &&
           head->header.cas_ceiling - 1 <= IMAGE_LARGEST_COUNTER &&
           head->header.flushed_below <= head->header.next_sequence;
}

enum store_load_result recover_layout(struct layout *layout, const struct store_config *config,
                                      bool *is_reshaped, struct error *error) {
    struct image *head = config->image;
    if (config->image_bytes < sizeof *head ||
        !undo_log_recover(&head->undo_log, config->image_bytes, config->page_out))
        return damaged(error, "it fails its checksum");
    if (head->version != IMAGE_VERSION)
        return damaged(error, "another release of fatcache left it");
    if (!layout_has_slab_size(&config->classes, head->slab_bytes, error))
        return STORE_LOAD_REFUSED;
    if (!is_plausible(head, config))
        return damaged(error, "it does not fit the device");

    struct store_config wanted = *config;
    wanted.origin = (struct store_origin){.position_slots = head->position_slots,
                                          .index_shape = itemx_shape_filled(head->index_shape)};
    if (!layout_make(layout, &wanted, true, error))
        return STORE_LOAD_REFUSED;
    *is_reshaped = head->area_bytes != config->area_bytes ||
                   head->max_buckets != layout->memory.max_buckets ||
                   head->address_bits < layout->address_map.bits ||
                   !itemx_shapes_are_equal(&wanted.origin.index_shape, &layout->index_shape);
    if (*is_reshaped) {
        wanted.area_bytes = head->area_bytes;
        wanted.index_bytes = (uint64_t)head->max_buckets * ITEMX_BUCKET_BYTES;
        wanted.memory_bytes = wanted.total_memory_bytes = wanted.max_item_bytes = 0;
        if (!layout_make(layout, &wanted, true, error))
            return STORE_LOAD_DAMAGED;
        layout->is_outdated = true;
    }
    layout->address_map.bits = (unsigned)min_u64(head->address_bits, ITEMX_MAX_ADDRESS_BITS);
    if (layout->image_bytes > config->image_bytes ||
        layout->address_map.bits < ITEMX_MIN_ADDRESS_BITS ||
        layout->address_map.bits < bits_for(layout->address_map.oversized_from))
        return damaged(error, "it does not fit its own size");
    return STORE_LOADED;
}

/* The end of a stream buffer that was still filling is left from an earlier slab, and fails its
 * checksums. */
static void write_stream_buffer(const struct saved_parts *parts,
                                const struct slab_writer *slab_writer, struct slab *slab) {
    const struct slabs *slabs = parts->slabs;
    uint64_t offset = slot_offset(slabs, slab->slot);
    int error = device_write(parts->device, slab_writer_buffer_bytes(slab_writer, slab),
                             slabs->slab_bytes, offset);
    if (error)
        log_write(parts->context->log, LOG_WARN,
                  "writing the device at offset %" PRIu64 " failed: %s; that slab is dropped",
                  offset, strerror(error));
    UNDO_LOG_SET(parts->undo_log, slab->state, error ? SLAB_GONE : SLAB_ON_DEVICE);
}

/* The dead run may have had more stream buffers than this one. */
static void discard_unused_buffers(const struct slab_writer *slab_writer, size_t slab_bytes) {
    memory_discard(slab_writer->memory + slab_writer->buffer_count * slab_bytes,
                   (MAX_STREAM_BUFFERS - slab_writer->buffer_count) * slab_bytes, true);
}

static void adopt_or_clear(const struct saved_parts *parts, struct itemx_cell cell) {
    struct itemx_entry stored = itemx_read(parts->index, cell);
    struct location location = entries_location_of(parts->entries, stored.address);
    if (location.kind == LOCATION_DEVICE && rebuild_has_location(parts, location.on_device) &&
        !context_has_passed(parts->context, stored.expiry))
        entries_adopt(parts->entries, cell, &stored);
    else
        itemx_clear(parts->index, cell);
}

/* The dead run may have been taking memory for a part, or giving it back. */
static void discard_unused_buckets(const struct itemx *index) {
    for (uint32_t table = 0; table < index->config.shape->table_count; table++) {
        struct itemx_range used = itemx_shape_used_range(index->config.shape, table);
        uint32_t first = used.first + used.count, end = itemx_table_end(index, table);
        itemx_discard(index, (struct itemx_range){first, end - first});
    }
}

bool recover_image(const struct saved_parts *parts, const struct slab_writer *slab_writer,
                   struct error *error) {
    struct slabs *slabs = parts->slabs;
    if (!classes_from_sizes(&slabs->format_1_classes, &parts->image->format_1_chunks,
                            slabs->slab_bytes))
        return error_set(error, "it lists a class that cannot exist");
    if (!prefix_table_recover(parts->prefixes))
        return error_set(error, "it lists more flushes than there can be");
    for (struct slab *slab = slabs->table; slab < slabs->table + slabs->id_count; slab++)
        if (slab->state == SLAB_BUFFERED && slab_is_alive(slabs, slab) &&
            slab->buffer < MAX_STREAM_BUFFERS && slab->slot < parts->layout->slot_count)
            write_stream_buffer(parts, slab_writer, slab);
    discard_unused_buffers(slab_writer, slabs->slab_bytes);
    if (!rebuild_slabs(parts, slabs->id_count, REBUILD_BY_SEQUENCE, error))
        return false;
    for (uint32_t bucket = 0; bucket < parts->index->bucket_count; bucket++) {
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            struct itemx_cell cell = itemx_cell_at(parts->index, bucket, way);
            if (!itemx_is_empty(cell))
                adopt_or_clear(parts, cell);
        }
        if (parts->layout->is_outdated)
            layout_page_out_index(parts->layout, bucket);
    }
    discard_unused_buckets(parts->index);
    rebuild_finish(parts);
    return true;
}
