#include "store/saved/fc_load.h"

#include "store/saved/fc_load_index.h"
#include "store/saved/fc_rebuild_slabs.h"
#include "store/saved/fc_reindex.h"

static bool is_plausible(const struct layout *layout, const struct summary *summary) {
    return (!summary->position_slots || summary->position_slots == layout->position_slots) &&
           summary->first_slot < layout->slot_count && summary->slab_count <= layout->slot_count &&
           summary->item_count <= (uint64_t)summary->bucket_count * ITEMX_WAYS &&
           summary->sequence < IMAGE_LARGEST_COUNTER &&
           summary->next_cas - 1 < IMAGE_LARGEST_COUNTER;
}

static bool load_flushes(const struct saved_parts *parts, struct reader *reader) {
    for (uint32_t i = 0; i < reader->summary->flush_count; i++) {
        struct prefix_flush flush;
        if (!reader_next_flush(reader, &flush))
            return false;
        if (flush.sequence > reader->summary->sequence ||
            !prefix_table_add(parts->prefixes, &flush, 0))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists a flush that cannot exist");
    }
    return true;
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

/* The image keeps the chunk sizes too. They go in one at a time, as an undo log takes only small
 * changes. */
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

    bool needs_keys = !load_index_is_possible(parts->index, summary);
    if (!load_flushes(parts, reader) || !load_slabs(parts, reader) ||
        !(needs_keys ? reindex_slabs : load_index)(parts, reader))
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
    if (summary_has_usable_buckets(&summary))
        config->origin.index_shape = summary.index_shape;
}

enum store_load_result load_cache(const struct saved_parts *parts, uint32_t version,
                                  const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    static const struct format *const formats[LABEL_FORMAT_VERSION + 1] = {
        NULL, &format_1, &format_2, &format_2, &format_2};
    const struct layout *layout = parts->layout;
    struct summary summary;
    bool is_decoded =
        version && version < COUNT_OF(formats) && summary_decode(summary_bytes, &summary);
    if (is_decoded &&
        !layout_has_slab_size(&layout->config.classes, summary.settings.slab_bytes, error))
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
