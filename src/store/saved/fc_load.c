#include "store/saved/fc_load.h"

#include "store/saved/fc_rebuild_slabs.h"
#include "store/saved/fc_reindex.h"

static bool is_plausible(const struct layout *layout, const struct summary *summary) {
    return (!summary->position_slots || summary->position_slots == layout->position_slots) &&
           summary->first_slot < layout->slot_count && summary->slab_count <= layout->slot_count &&
           summary->item_count <= (uint64_t)summary->bucket_count * ITEMX_WAYS &&
           summary->sequence < IMAGE_LARGEST_COUNTER &&
           summary->next_cas - 1 < IMAGE_LARGEST_COUNTER;
}

/* A slab's id is its row. */
static bool load_slabs(const struct saved_parts *parts, struct reader *reader) {
    uint32_t count = reader->summary->slab_count;
    for (uint32_t row = 0; row < count; row++) {
        struct slab slab;
        if (!reader_next_slab(reader, row, &slab))
            return false;

        slab_change(parts->slabs, row, &slab);
    }
    struct error why;
    return rebuild_slabs(parts, count, REBUILD_BY_ID, &why) ||
           reader_fail(reader, STORE_LOAD_DAMAGED, why.text);
}

/* Every entry goes back to the bucket that it came from, so the index is written in order. */
static bool load_index(const struct saved_parts *parts, struct reader *reader) {
    for (uint64_t row = 0; row < reader->summary->item_count; row++) {
        struct saved_item item;
        struct itemx_cell cell;
        if (!reader_next_item(reader, &item))
            return false;
        if (!rebuild_has_location(parts, item.on_device))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
        bool is_tag = item.tag >> 2 != 0 && item.tag >> ITEMX_TAG_BITS == 0;
        if (!is_tag || !itemx_claim_in_place(parts->index, item.bucket, item.tag, &cell))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that fits no bucket");
        if (context_has_passed(parts->context, item.expiry))
            continue;
        uint64_t address = entries_address_of(
            parts->entries, (struct location){LOCATION_DEVICE, .on_device = item.on_device});
        struct itemx_entry stored = {.address = address,
                                     .expiry = item.expiry,
                                     .heat = item.heat,
                                     .was_read = item.was_read};
        itemx_write(parts->index, cell, item.tag, &stored);
        entries_adopt(parts->entries, cell, &stored);
    }
    return true;
}

/* The image keeps them too, one word at a time, as an undo log takes only small changes. */
static bool load_format_1_classes(const struct saved_parts *parts,
                                  const struct chunk_sizes *sizes) {
    struct chunk_sizes *kept = &parts->image->format_1_chunks;
    for (uint32_t i = 0; i < sizes->count; i++)
        UNDO_LOG_SET(parts->undo_log, kept->bytes[i], sizes->bytes[i]);
    UNDO_LOG_SET(parts->undo_log, kept->count, sizes->count);
    return classes_from_sizes(&parts->slabs->format_1_classes, sizes, parts->layout->slab_bytes);
}

static void load_rows(const struct saved_parts *parts, struct reader *reader) {
    const struct summary *summary = reader->summary;
    struct image_header header = *parts->header;
    header.secret = summary->secret;
    header.next_sequence = summary->sequence + 1;
    header.cas_ceiling = summary->next_cas;
    UNDO_LOG_SET(parts->undo_log, *parts->header, header);

    bool has_same_index = summary->index_scheme == SUMMARY_INDEX_SCHEME &&
                          itemx_shape_extends(parts->index->config.shape, &summary->index_shape) &&
                          summary->item_count <= itemx_capacity(parts->index);
    if (!load_slabs(parts, reader) || !(has_same_index ? load_index : reindex_slabs)(parts, reader))
        return;
    UNDO_LOG_SET(parts->undo_log, parts->header->flush_at,
                 reader_cache_time(reader, summary->flush_at));
    rebuild_finish(parts);
}

void load_origin(struct store_config *config, const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES],
                 uint64_t saved_area_bytes) {
    struct summary summary;
    config->origin = (struct store_origin){0};
    if (!summary_decode(summary_bytes, &summary) ||
        summary.settings.slab_bytes != config->classes.slab_bytes)
        return;
    uint64_t saved_slots =
        max_u64(min_u64(saved_area_bytes / config->classes.slab_bytes, UINT32_MAX), 1);
    config->origin.position_slots = (uint32_t)min_u64(
        summary.position_slots ? summary.position_slots : saved_slots, saved_slots);
    config->origin.item_count = summary.item_count;
    if (summary.index_scheme == SUMMARY_INDEX_SCHEME &&
        summary.item_count <= itemx_capacity_of(itemx_shape_buckets(&summary.index_shape)))
        config->origin.index_shape = summary.index_shape;
}

enum store_load_result load_cache(const struct saved_parts *parts, uint32_t version,
                                  const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    static const struct format *const formats[LABEL_FORMAT_VERSION + 1] = {NULL, &format_1,
                                                                           &format_2, &format_2};
    const struct layout *layout = parts->layout;
    struct summary summary;
    bool is_decoded =
        version && version < COUNT_OF(formats) && summary_decode(summary_bytes, &summary);
    if (is_decoded && !layout_has_slab_size(&layout->settings, summary.settings.slab_bytes, error))
        return STORE_LOAD_REFUSED;
    if (!is_decoded || !is_plausible(layout, &summary) ||
        !load_format_1_classes(parts, &summary.chunks)) {
        error_set(error, "its summary does not fit the device");
        return STORE_LOAD_DAMAGED;
    }

    struct reader_source source = {.slabs = parts->slabs,
                                   .device = parts->device,
                                   .clock = parts->context->clock,
                                   .is_interrupted = is_interrupted,
                                   .error = error};
    struct reader reader;
    if (reader_init(&reader, formats[version], &summary, layout, &source))
        load_rows(parts, &reader);
    reader_free(&reader);
    return reader.result;
}
