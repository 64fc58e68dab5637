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
static bool load_slabs(struct index *index, struct reader *reader) {
    uint32_t count = reader->summary->slab_count;
    for (uint32_t row = 0; row < count; row++) {
        struct slab slab;
        if (!reader_next_slab(reader, row, &slab))
            return false;

        slab_change(index->slabs, row, &slab);
    }
    struct error why;
    return rebuild_slabs(index, count, REBUILD_BY_ID, &why) ||
           reader_fail(reader, STORE_LOAD_DAMAGED, why.text);
}

/* Every entry goes back to the bucket that it came from, so the index is written in order. */
static bool load_index(struct index *index, struct reader *reader) {
    for (uint64_t row = 0; row < reader->summary->item_count; row++) {
        struct saved_item item;
        struct itemx_cell cell;
        if (!reader_next_item(reader, &item))
            return false;
        if (!rebuild_has_location(index, item.on_device))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
        bool is_tag = item.tag >> 2 != 0 && item.tag >> ITEMX_TAG_BITS == 0;
        if (!is_tag || !itemx_claim_in_place(&index->table, item.bucket, item.tag, &cell))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that fits no bucket");
        if (context_has_passed(index->context, item.expiry))
            continue;
        uint64_t address = index_address_of(
            index, (struct location){LOCATION_DEVICE, .on_device = item.on_device});
        struct itemx_entry stored = {.address = address,
                                     .expiry = item.expiry,
                                     .heat = item.heat,
                                     .was_read = item.was_read};
        itemx_write(&index->table, cell, item.tag, &stored);
        index_adopt(index, cell, &stored);
    }
    return true;
}

/* The image keeps them too, one word at a time, as an undo log takes only small changes. */
static bool load_format_1_classes(struct index *index, const struct chunk_sizes *sizes) {
    struct chunk_sizes *kept = &index->image->format_1_chunks;
    for (uint32_t i = 0; i < sizes->count; i++)
        UNDO_LOG_SET(index->undo_log, kept->bytes[i], sizes->bytes[i]);
    UNDO_LOG_SET(index->undo_log, kept->count, sizes->count);
    return classes_from_sizes(&index->slabs->format_1_classes, sizes, index->layout->slab_bytes);
}

static void load_rows(struct index *index, struct reader *reader) {
    const struct summary *summary = reader->summary;
    struct image_header header = *index->header;
    header.secret = summary->secret;
    header.next_sequence = summary->sequence + 1;
    header.cas_ceiling = summary->next_cas;
    UNDO_LOG_SET(index->undo_log, *index->header, header);

    bool has_same_index = summary->index_scheme == SUMMARY_INDEX_SCHEME &&
                          itemx_shape_extends(index->table.config.shape, &summary->index_shape) &&
                          summary->item_count <= itemx_capacity(&index->table);
    if (!load_slabs(index, reader) || !(has_same_index ? load_index : reindex_slabs)(index, reader))
        return;
    UNDO_LOG_SET(index->undo_log, index->header->flush_at,
                 reader_cache_time(reader, summary->flush_at));
    rebuild_finish(index);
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

enum store_load_result load_cache(struct index *index, struct device *device, uint32_t version,
                                  const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    static const struct format *const formats[LABEL_FORMAT_VERSION + 1] = {NULL, &format_1,
                                                                           &format_2, &format_2};
    const struct layout *layout = index->layout;
    struct summary summary;
    bool is_decoded =
        version && version < COUNT_OF(formats) && summary_decode(summary_bytes, &summary);
    if (is_decoded && !layout_has_slab_size(&layout->settings, summary.settings.slab_bytes, error))
        return STORE_LOAD_REFUSED;
    if (!is_decoded || !is_plausible(layout, &summary) ||
        !load_format_1_classes(index, &summary.chunks)) {
        error_set(error, "its summary does not fit the device");
        return STORE_LOAD_DAMAGED;
    }

    struct reader_source source = {
        .slabs = index->slabs, .device = device, .is_interrupted = is_interrupted, .error = error};
    struct reader reader;
    if (reader_init(&reader, formats[version], &summary, layout, &source))
        load_rows(index, &reader);
    reader_free(&reader);
    return reader.result;
}
