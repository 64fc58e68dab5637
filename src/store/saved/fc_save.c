#include "store/saved/fc_save.h"

#include <errno.h>
#include <string.h>

#include "store/saved/fc_format.h"
#include "store/space/fc_free_space.h"
#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    FORMAT_WITHOUT_FLUSHES = 3
};

struct saver {
    const struct saved_parts *parts;
    struct summary summary;
    uint32_t *rows; /* by slab id */
    uint8_t *block;
    uint32_t slot;
    uint64_t block_number, rows_in_block;
    int error;
};

static uint32_t to_unix_time(const struct saver *saver, uint32_t time) {
    return time == 0 ? 0 : clock_clamp(time + saver->parts->context->clock->wall_offset);
}

/* The slot count if there is none. */
static uint32_t empty_slot_from(const struct saver *saver, uint32_t slot) {
    const struct slabs *slabs = saver->parts->slabs;
    while (slot < saver->parts->regions->slot_count && live_slab_in_slot(slabs, slot) != SLAB_NONE)
        slot++;
    return slot;
}

/* With no item left, no flush has anything to kill. */
static uint32_t flushes_to_save(const struct saver *saver) {
    return saver->parts->slabs->item_count ? prefix_table_count(saver->parts->prefixes) : 0;
}

/* The reserve has seen to the room, unless what was loaded had none. Then the oldest slabs go. */
static void make_room(struct saver *saver) {
    struct slabs *slabs = saver->parts->slabs;
    uint64_t link_rows = 0;
    for (uint32_t id = slabs->oldest; id != SLAB_NONE; id = slabs->usage[id].newer)
        link_rows +=
            slab_is_alive(slabs, &slabs->table[id]) && format_slab_has_links(&slabs->table[id]);
    while (slabs->alive_count &&
           divide_up(slabs->alive_count + link_rows + slabs->item_count +
                         (uint64_t)SAVED_ROWS_PER_FLUSH * flushes_to_save(saver),
                     saved_rows_per_block(slabs->slab_bytes)) >
               saver->parts->regions->slot_count - slabs->alive_count)
        slab_drop(slabs, slabs->oldest, SLAB_EVICTED);
}

static void summarise(struct saver *saver, uint64_t next_cas) {
    const struct layout *layout = saver->parts->layout;
    saver->summary = (struct summary){
        .secret = saver->parts->header->secret,
        .sequence = image_take_sequence(saver->parts->header, saver->parts->undo_log),
        .next_cas = next_cas,
        .saved_at = to_unix_time(saver, saver->parts->context->clock->now),
        .flush_at = to_unix_time(saver, saver->parts->header->flush_at),
        .first_slot = saver->slot,
        .index_scheme = SUMMARY_INDEX_SCHEME,
        .bucket_count = (uint32_t)itemx_shape_buckets(saver->parts->index->config.shape),
        .settings = layout->config.classes,
        .chunks = classes_sizes(&saver->parts->slabs->format_1_classes),
        .flush_count = flushes_to_save(saver),
        .position_slots = layout->position_slots,
        .index_shape = *saver->parts->index->config.shape,
    };
}

static void write_block(struct saver *saver) {
    const struct slabs *slabs = saver->parts->slabs;
    assert(saver->slot < saver->parts->regions->slot_count);
    uint32_t next_slot = empty_slot_from(saver, saver->slot + 1);
    format_link_block(saver->block, next_slot);
    bytes_store(saver->block, 8,
                summary_block_checksum(&saver->summary, saver->block, saver->block_number++));
    if (!saver->error)
        saver->error = device_write(saver->parts->device, saver->block, slabs->slab_bytes,
                                    slot_offset(slabs, saver->slot));
    memset(saver->block, 0, slabs->slab_bytes);
    saver->slot = next_slot;
    saver->rows_in_block = 0;
}

static uint8_t *next_row(struct saver *saver) {
    if (saver->rows_in_block == saved_rows_per_block(saver->parts->slabs->slab_bytes))
        write_block(saver);
    return saver->block + SAVED_BLOCK_HEADER_BYTES + saver->rows_in_block++ * SAVED_ROW_BYTES;
}

static void save_flushes(struct saver *saver) {
    for (uint32_t i = 0; i < saver->summary.flush_count; i++) {
        uint8_t rows[SAVED_ROWS_PER_FLUSH][SAVED_ROW_BYTES] = {0};
        format_encode_flush((uint8_t *)rows, prefix_table_at(saver->parts->prefixes, i));
        for (size_t row = 0; row < SAVED_ROWS_PER_FLUSH; row++)
            memcpy(next_row(saver), rows[row], SAVED_ROW_BYTES);
    }
}

static void save_slabs(struct saver *saver) {
    const struct slabs *slabs = saver->parts->slabs;
    for (uint32_t id = slabs->oldest; id != SLAB_NONE; id = slabs->usage[id].newer)
        if (slab_is_alive(slabs, &slabs->table[id]))
            saver->rows[id] = saver->summary.slab_count++;
    for (uint32_t id = slabs->oldest; id != SLAB_NONE; id = slabs->usage[id].newer) {
        struct slab slab = slabs->table[id];
        if (!slab_is_alive(slabs, &slab))
            continue;
        bool goes_on = slab.next != SLAB_NONE && slab_is_alive(slabs, &slabs->table[slab.next]);
        slab.next = goes_on ? saver->rows[slab.next] : SLAB_NONE;
        slab.written_at = to_unix_time(saver, slab.written_at);
        format_encode_slab(next_row(saver), &slab);
        if (format_slab_has_links(&slab))
            format_encode_links(next_row(saver), &slab);
    }
}

static void save_entry(struct saver *saver, uint32_t bucket, struct itemx_cell cell) {
    struct index_entry entry;
    if (!entries_peek(saver->parts->entries, cell, &entry))
        return;
    assert(entry.location.kind == LOCATION_DEVICE);
    struct saved_item item = {
        .on_device = {saver->rows[entry.location.on_device.slab_id],
                      entry.location.on_device.position},
        .expiry = to_unix_time(saver, entry.stored.expiry),
        .heat = entry.stored.heat,
        .was_read = entry.stored.was_read,
        .tag = itemx_tag_at(cell),
        .bucket = bucket,
    };
    format_encode_item(next_row(saver), &item, saver->parts->layout);
    saver->summary.item_count++;
}

/* Saved bucket numbers leave out the vacant parts. */
static void save_entries(struct saver *saver) {
    const struct itemx *index = saver->parts->index;
    uint32_t number = 0;
    for (uint32_t table = 0; table < index->config.shape->table_count; table++) {
        struct itemx_range used = itemx_shape_used_range(index->config.shape, table);
        for (uint32_t i = 0; i < used.count && !saver->error; i++, number++) {
            for (unsigned way = 0; way < ITEMX_WAYS; way++) {
                struct itemx_cell cell = itemx_cell_at(index, used.first + i, way);
                if (!itemx_is_empty(cell))
                    save_entry(saver, number, cell);
            }
            if (saver->parts->layout->is_outdated)
                layout_page_out_index(saver->parts->layout, used.first + i);
        }
    }
}

static void save_rows(struct saver *saver, uint64_t next_cas) {
    make_room(saver);
    saver->slot = empty_slot_from(saver, 0);
    summarise(saver, next_cas);
    save_flushes(saver);
    save_slabs(saver);
    save_entries(saver);
    if (saver->rows_in_block)
        write_block(saver);
    if (!saver->error)
        saver->error = device_sync(saver->parts->device);
}

bool save_index(const struct saved_parts *parts, uint64_t next_cas,
                uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error) {
    const struct slabs *slabs = parts->slabs;
    static_assert(sizeof(uint32_t) <= BUDGET_SAVE_BYTES_PER_ID, "the budget allows for the rows");
    size_t rows_bytes = slabs->id_count * sizeof(uint32_t);
    struct saver saver = {
        .parts = parts, .rows = memory_map(rows_bytes), .block = memory_map(slabs->slab_bytes)};
    if (saver.rows && saver.block)
        save_rows(&saver, next_cas);
    else
        saver.error = ENOMEM;
    memory_unmap(saver.rows, rows_bytes);
    memory_unmap(saver.block, slabs->slab_bytes);
    if (saver.error)
        return error_set(error, "the index could not be written: %s", strerror(saver.error));
    summary_encode(summary, &saver.summary);
    return true;
}

uint32_t save_format_version(const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES]) {
    struct summary summary;
    summary_decode(summary_bytes, &summary);
    return summary.flush_count ? LABEL_FORMAT_VERSION : FORMAT_WITHOUT_FLUSHES;
}
