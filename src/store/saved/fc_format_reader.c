#include "store/saved/fc_format_reader.h"

#include "store/space/fc_free_space.h"
#include "util/fc_bytes.h"
#include "util/fc_memory.h"

bool reader_init(struct reader *reader, const struct format *format, const struct summary *summary,
                 const struct layout *layout, const struct reader_source *source) {
    *reader = (struct reader){
        .format = format,
        .summary = summary,
        .layout = layout,
        .slabs = source->slabs,
        .device = source->device,
        .clock = source->clock,
        .block = memory_map(layout->slab_bytes),
        .is_interrupted = source->is_interrupted,
        .error = source->error,
        .cursor.slot = format->first_block_slot(summary, layout),
    };
    return reader->block ||
           reader_fail(reader, STORE_LOAD_REFUSED, "needs more memory to load than there is");
}

void reader_free(struct reader *reader) {
    memory_unmap(reader->block, reader->layout->slab_bytes);
}

bool reader_fail(struct reader *reader, enum store_load_result result, const char *why) {
    if (reader->result == STORE_LOADED) {
        reader->result = result;
        error_set(reader->error, "%s", why);
    }
    return false;
}

bool reader_may_go_on(struct reader *reader) {
    return !reader->is_interrupted() ||
           reader_fail(reader, STORE_LOAD_INTERRUPTED, "stopped before the cache was loaded");
}

void reader_seek(struct reader *reader, struct row_cursor cursor) {
    reader->cursor = cursor;
    reader->has_block = false;
}

static bool read_block(struct reader *reader) {
    const struct row_cursor *cursor = &reader->cursor;
    if (!reader_may_go_on(reader))
        return false;
    if (cursor->slot >= reader->layout->slot_count ||
        cursor->block_number >= reader->layout->slot_count)
        return reader_fail(reader, STORE_LOAD_DAMAGED, "its index leads off the device");
    int error = device_read(reader->device, reader->block, reader->layout->slab_bytes,
                            slot_offset(reader->slabs, cursor->slot));
    if (error)
        return reader_fail(reader, STORE_LOAD_DAMAGED, strerror(error));
    reader->has_block = true;
    return bytes_load(reader->block, 8) ==
               summary_block_checksum(reader->summary, reader->block, cursor->block_number) ||
           reader_fail(reader, STORE_LOAD_DAMAGED, "a block of its index fails its checksum");
}

static const uint8_t *next_row(struct reader *reader) {
    const struct format *format = reader->format;
    struct row_cursor *cursor = &reader->cursor;
    if (!reader->has_block && !read_block(reader))
        return NULL;
    if (format->header_bytes + (cursor->row + 1) * format->row_bytes > reader->layout->slab_bytes) {
        *cursor = (struct row_cursor){
            .block_number = cursor->block_number + 1,
            .slot = format->next_block_slot(reader->block, cursor->slot, reader->layout),
            .row = 0};
        if (!read_block(reader))
            return NULL;
    }
    return reader->block + format->header_bytes + cursor->row++ * format->row_bytes;
}

uint32_t reader_cache_time(const struct reader *reader, uint32_t unix_time) {
    /* A wall clock that has gone back counts as no time down, so that no item's life grows. */
    const struct clock *clock = reader->clock;
    int64_t wall = clock_wall(clock), saved_at = reader->summary->saved_at;
    int64_t time = (int64_t)clock->now + unix_time - (wall > saved_at ? wall : saved_at);
    return unix_time == 0 ? 0 : clock_clamp(time);
}

bool reader_next_flush(struct reader *reader, struct prefix_flush *flush) {
    uint8_t rows[SAVED_ROWS_PER_FLUSH][SAVED_ROW_BYTES];
    for (size_t i = 0; i < SAVED_ROWS_PER_FLUSH; i++) {
        const uint8_t *row = next_row(reader);
        if (!row)
            return false;
        memcpy(rows[i], row, SAVED_ROW_BYTES);
    }
    *flush = format_decode_flush((const uint8_t *)rows);
    return true;
}

bool reader_next_slab(struct reader *reader, uint32_t number, struct slab *slab) {
    const uint8_t *row = next_row(reader);
    if (!row)
        return false;
    if (reader->format->decode_slab(row, number, reader->summary, reader->layout, slab)) {
        if (!(row = next_row(reader)))
            return false;
        reader->format->decode_links(row, slab);
    }
    slab->written_at = reader_cache_time(reader, slab->written_at);
    return true;
}

bool reader_next_item(struct reader *reader, struct saved_item *item) {
    const uint8_t *row = next_row(reader);
    if (!row)
        return false;
    *item = reader->format->decode_item(row, reader->layout);
    item->expiry = reader_cache_time(reader, item->expiry);
    return true;
}
