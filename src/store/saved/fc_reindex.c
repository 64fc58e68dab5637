#include "store/saved/fc_reindex.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "store/saved/fc_rebuild_slabs.h"
#include "util/fc_memory.h"

enum {
    PROGRESS_SECONDS = 5
};

struct row {
    uint32_t position, expiry;
    uint32_t tag_bits : 29; /* enough to tell a damaged key */
    uint32_t heat : 2;
    uint32_t was_read : 1;
};

struct reindex {
    const struct saved_parts *parts;
    struct reader *reader;
    struct row_cursor first_item;
    uint8_t *slab_bytes;
    struct row *rows;
    uint64_t row_limit;
    uint64_t *counts;    /* of each slab's rows */
    uint64_t *ends;      /* of those of them that are in `rows`, for the slabs in the window */
    uint32_t first, end; /* the window's slab ids */
    uint64_t next_report_ns;
};

static uint32_t tag_bits_of(uint64_t tag) {
    return tag & ((1U << 29) - 1);
}

/* Counts each slab's rows, if there is no window yet; else takes those of the window. */
static bool read_rows(struct reindex *reindex) {
    struct reader *reader = reindex->reader;
    reader_seek(reader, reindex->first_item);
    for (uint64_t i = 0; i < reader->summary->item_count; i++) {
        struct saved_item item;
        if (!reader_next_item(reader, &item))
            return false;
        uint32_t slab_id = item.on_device.slab_id;
        if (!rebuild_has_slab(reindex->parts, slab_id) ||
            (reindex->first == reindex->end &&
             ++reindex->counts[slab_id] > reindex->parts->layout->slab_bytes / ITEM_MIN_BYTES))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
        if (slab_id >= reindex->first && slab_id < reindex->end &&
            reindex->ends[slab_id] < reindex->row_limit)
            reindex->rows[reindex->ends[slab_id]++] =
                (struct row){.position = item.on_device.position,
                             .expiry = item.expiry,
                             .tag_bits = tag_bits_of(item.tag),
                             .heat = item.heat,
                             .was_read = item.was_read};
    }
    return true;
}

/* Moves the window to the slabs just older than the last one's. */
static bool next_window(struct reindex *reindex) {
    uint64_t used = 0;
    reindex->end = reindex->first;
    while (reindex->first && used + reindex->counts[reindex->first - 1] <= reindex->row_limit) {
        reindex->ends[--reindex->first] = used;
        used += reindex->counts[reindex->first];
    }
    return read_rows(reindex);
}

static void restore_row(struct reindex *reindex, uint32_t slab_id, const struct row *row) {
    struct device_location on_device = {slab_id, row->position};
    if (context_has_passed(reindex->parts->context, row->expiry) ||
        !rebuild_has_location(reindex->parts, on_device))
        return;
    uint32_t offset = slab_extent(reindex->parts->slabs, on_device).offset;
    struct item item;
    struct itemx_key key = {0};
    if (item_decode_head(reindex->slab_bytes + offset, reindex->parts->layout->slab_bytes - offset,
                         &item))
        key = itemx_hash(reindex->parts->index, item.key);
    if (!key.tag || tag_bits_of(key.tag) != row->tag_bits) {
        reindex->parts->context->metrics.checksum_errors++;
        return;
    }
    struct index_entry entry;
    if (!entries_find(reindex->parts->entries, key, &entry))
        entries_add(reindex->parts->entries, key, &entry,
                    (struct location){LOCATION_DEVICE, .on_device = on_device},
                    (struct itemx_entry){
                        .expiry = row->expiry, .heat = row->heat, .was_read = row->was_read});
}

static int compare_rows(const void *a, const void *b) {
    uint32_t first = ((const struct row *)a)->position, second = ((const struct row *)b)->position;
    return (first > second) - (first < second);
}

/* A slab that cannot be read costs its own items, as it would in the running cache. */
static void scan_slab(struct reindex *reindex, uint32_t slab_id) {
    const struct slabs *slabs = reindex->parts->slabs;
    uint64_t count = reindex->counts[slab_id];
    if (count == 0)
        return;
    uint64_t offset = slot_offset(slabs, slabs->table[slab_id].slot);
    int error = device_read(reindex->parts->device, reindex->slab_bytes, slabs->slab_bytes, offset);
    if (error) {
        struct context *context = reindex->parts->context;
        context->metrics.lost_items += count;
        log_limited(context->log, context->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; that slab is dropped",
                    offset, strerror(error));
        return;
    }
    struct row *rows = reindex->rows + (max_u64(reindex->ends[slab_id], count) - count);
    if (count > entries_free_count(reindex->parts->entries))
        qsort(rows, count, sizeof *rows, compare_rows);
    while (count-- > 0 && entries_free_count(reindex->parts->entries))
        restore_row(reindex, slab_id, &rows[count]);
}

static void report_progress(struct reindex *reindex, uint32_t slabs_left) {
    const struct context *context = reindex->parts->context;
    uint32_t slab_count = reindex->reader->summary->slab_count;
    uint64_t now_ns = clock_read_ns(context->clock);
    if (now_ns < reindex->next_report_ns)
        return;
    reindex->next_report_ns = now_ns + PROGRESS_SECONDS * NS_PER_SECOND;
    log_write(context->log, LOG_INFO,
              "the saved index does not fit this one, so the device is being scanned: %" PRIu32
              " of %" PRIu32 " slabs done, %" PRIu64 " items",
              slab_count - slabs_left, slab_count, entries_item_count(reindex->parts->entries));
}

static bool scan_windows(struct reindex *reindex) {
    if (!read_rows(reindex))
        return false;
    while (reindex->first && entries_free_count(reindex->parts->entries)) {
        if (!next_window(reindex))
            return false;
        for (uint32_t id = reindex->end;
             id-- > reindex->first && entries_free_count(reindex->parts->entries);) {
            if (!reader_may_go_on(reindex->reader))
                return false;
            report_progress(reindex, id + 1);
            scan_slab(reindex, id);
        }
    }
    return true;
}

bool reindex_slabs(const struct saved_parts *parts, struct reader *reader) {
    const struct layout *layout = parts->layout;
    uint32_t slab_count = reader->summary->slab_count;
    /* The memory slabs are still untouched, so a table of their size costs nothing extra. */
    size_t rows_bytes =
        (size_t)layout_pool_slabs(layout, parts->index->bucket_count) * layout->slab_bytes;
    size_t counts_bytes = 2 * (slab_count + (size_t)1) * sizeof(uint64_t);
    struct reindex reindex = {
        .parts = parts,
        .reader = reader,
        .first_item = reader->cursor,
        .slab_bytes = memory_map(layout->slab_bytes),
        .rows = memory_map(rows_bytes),
        .row_limit = rows_bytes / sizeof(struct row),
        .counts = memory_map(counts_bytes),
        .first = slab_count,
        .end = slab_count,
    };
    reindex.ends = reindex.counts ? reindex.counts + slab_count : NULL;
    bool is_loaded = reindex.slab_bytes && reindex.rows && reindex.counts
                         ? scan_windows(&reindex)
                         : reader_fail(reader, STORE_LOAD_REFUSED,
                                       "was saved with a larger index, and there is no memory to "
                                       "convert it");
    memory_unmap(reindex.slab_bytes, layout->slab_bytes);
    memory_unmap(reindex.rows, rows_bytes);
    memory_unmap(reindex.counts, counts_bytes);
    return is_loaded;
}
