#include "store/flash/fc_slab_writer.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    /* An item spans two slabs only if more than this part of one would be wasted. */
    WASTE_DIVISOR = 256,
    FAILURES_THAT_ALL_SKIP = 8,
    FAILURES_PER_LATER_SKIP = 16,
};

void slab_writer_init(struct slab_writer *slab_writer, struct slabs *slabs, struct regions *regions,
                      struct device *device, struct context *context, uint8_t *memory,
                      uint32_t buffer_count) {
    *slab_writer = (struct slab_writer){.slabs = slabs,
                                        .regions = regions,
                                        .context = context,
                                        .device = device,
                                        .memory = memory,
                                        .buffer_count = buffer_count};
    for (uint32_t i = 0; i < slab_writer->buffer_count; i++) {
        uint8_t *bytes = slab_writer->memory + (size_t)i * slab_writer->slabs->slab_bytes;
        slab_writer->buffers[i] = (struct stream_buffer){
            .slab_writer = slab_writer, .bytes = bytes, .slab_id = SLAB_NONE};
    }
    for (size_t i = 0; i < STREAM_COUNT; i++)
        list_init(&slab_writer->streams[i].filled);
}

uint32_t slab_writer_usable_bytes(uint32_t slab_bytes) {
    return slab_bytes - (uint32_t)max_u64(slab_bytes / WASTE_DIVISOR, ITEM_MAX_HEAD_BYTES);
}

/* A bad patch of the device has to be stepped over. But if the whole device is failing, stepping on
 * would evict everything that is still good, so then the same few regions are tried again. */
static void write_failed(struct slab_writer *slab_writer, struct stream_buffer *buffer,
                         struct region *region, int error) {
    struct slabs *slabs = slab_writer->slabs;
    struct context *context = slab_writer->context;
    uint64_t failures = ++slab_writer->failures_in_a_row;
    if (error == ENOSPC || error == EFBIG || error == EDQUOT)
        region->was_refused = true;
    else if (failures <= FAILURES_THAT_ALL_SKIP || failures % FAILURES_PER_LATER_SKIP == 0)
        region->skipped_until = slab_writer->regions->used_slots + slab_writer->regions->slot_count;
    uint32_t lost = slab_drop(slabs, buffer->slab_id, SLAB_LOST);
    log_limited(context->log, context->clock->now,
                "writing the device at offset %" PRIu64 " failed: %s; dropped that slab's %" PRIu32
                " items",
                buffer->write.offset, strerror(error), lost);
}

static void write_done(struct device_io *write, int error) {
    struct stream_buffer *buffer = CONTAINER_OF(write, struct stream_buffer, write);
    struct slab_writer *slab_writer = buffer->slab_writer;
    struct slabs *slabs = slab_writer->slabs;
    struct slab *slab = &slabs->table[buffer->slab_id];
    struct region *region = region_of(slab_writer->regions, slab->slot);
    if (error) {
        write_failed(slab_writer, buffer, region, error);
    } else {
        if (slab_writer->failures_in_a_row >= FAILURES_THAT_ALL_SKIP)
            log_write(slab_writer->context->log, LOG_NOTICE,
                      "the device takes writes again, after %" PRIu64 " failed",
                      slab_writer->failures_in_a_row);
        slab_writer->failures_in_a_row = 0;
        slab_writer->written_ns = slab_writer->context->clock->now_ns;
        slab_set_state(slabs, buffer->slab_id, SLAB_ON_DEVICE);
    }
    buffer->slab_id = SLAB_NONE;
    assert(slab_writer->writes_in_flight > 0 && region->writes_in_flight > 0);
    slab_writer->writes_in_flight--;
    region->writes_in_flight--;
    regions_review(slab_writer->regions, region);
}

static enum stream_id id_of(const struct slab_writer *slab_writer,
                            const struct slab_stream *stream) {
    return (enum stream_id)(stream - slab_writer->streams);
}

static void enqueue_filled_regions(struct slab_writer *slab_writer, struct slab_stream *stream) {
    while (!list_is_empty(&stream->filled))
        regions_enqueue(slab_writer->regions,
                        CONTAINER_OF(stream->filled.next, struct region, link));
}

static void start_write(struct slab_writer *slab_writer, struct slab_stream *stream) {
    const struct slabs *slabs = slab_writer->slabs;
    struct stream_buffer *buffer = stream->buffer;
    const struct slab *slab = &slabs->table[buffer->slab_id];
    memset(buffer->bytes + buffer->used, 0, slabs->slab_bytes - buffer->used);
    buffer->write = (struct device_io){
        .is_write = true,
        .buffer = buffer->bytes,
        .length = slabs->slab_bytes,
        .offset = slot_offset(slabs, slab->slot),
        .done = write_done,
    };
    slab_writer->writes_in_flight++;
    stream->region->writes_in_flight++;
    device_queue(slab_writer->device, &buffer->write);
    log_write(slab_writer->context->log, LOG_SLABS, "writing slab %" PRIu64 " to slot %" PRIu32,
              slab->sequence, slab->slot);
}

/* Writes the stream's slab, unless a flush has killed it and no client may be reading from it. */
NEVER_INLINE static void close_slab(struct slab_writer *slab_writer, struct slab_stream *stream) {
    struct slabs *slabs = slab_writer->slabs;
    struct stream_buffer *buffer = stream->buffer;
    if (slab_is_alive(slabs, &slabs->table[buffer->slab_id]) || stream->region->reader_bytes) {
        start_write(slab_writer, stream);
    } else {
        slab_drop(slabs, buffer->slab_id, SLAB_EVICTED);
        buffer->slab_id = SLAB_NONE;
    }
    stream->buffer = NULL;
    if (stream->used_slots == stream->region->slot_count) {
        list_append(&stream->filled, &stream->region->link);
        stream->region = NULL;
    }
    if (!stream->bytes_left)
        enqueue_filled_regions(slab_writer, stream);
}

NEVER_INLINE static bool open_slab(struct slab_writer *slab_writer, struct slab_stream *stream,
                                   uint64_t kept_slots) {
    struct slabs *slabs = slab_writer->slabs;
    struct stream_buffer *buffer = slab_writer->buffers;
    while (buffer < slab_writer->buffers + slab_writer->buffer_count &&
           buffer->slab_id != SLAB_NONE)
        buffer++;
    if (buffer == slab_writer->buffers + slab_writer->buffer_count ||
        !slab_writer_has_slot(slab_writer, id_of(slab_writer, stream), kept_slots) ||
        !slabs_ids_left(slabs))
        return false;
    if (!stream->region) {
        stream->region = regions_take(slab_writer->regions, slab_writer->context->clock->now);
        stream->used_slots = 0;
        slab_writer->context->metrics.regions_allocated++;
    }

    struct slab slab = {
        .slot = stream->region->first_slot + stream->used_slots++,
        .first_item_at = (uint32_t)min_u64(stream->bytes_left, slabs->slab_bytes),
        .next = SLAB_NONE,
        .state = SLAB_BUFFERED,
        .buffer = (uint8_t)(buffer - slab_writer->buffers),
    };
    regions_use_slots(slab_writer->regions, 1);
    buffer->slab_id = slab_open(slabs, slab);
    buffer->used = 0;
    stream->buffer = buffer;
    return true;
}

static bool can_start_in(const struct slabs *slabs, const struct stream_buffer *buffer,
                         uint64_t size) {
    uint64_t offset = align_up(buffer->used, extent_granule(&slabs->extents, size));
    return slab_is_alive(slabs, &slabs->table[buffer->slab_id]) &&
           (offset + size <= slabs->slab_bytes ||
            offset <= slab_writer_usable_bytes(slabs->slab_bytes));
}

bool slab_writer_begin(struct slab_writer *slab_writer, enum stream_id stream_id,
                       const struct incoming_item *incoming) {
    struct slabs *slabs = slab_writer->slabs;
    struct slab_stream *stream = &slab_writer->streams[stream_id];
    if (stream->buffer && !can_start_in(slabs, stream->buffer, incoming->size))
        close_slab(slab_writer, stream);
    if (!stream->buffer && !open_slab(slab_writer, stream, incoming->kept_slots))
        return false;

    struct stream_buffer *buffer = stream->buffer;
    uint32_t offset =
        (uint32_t)align_up(buffer->used, extent_granule(&slabs->extents, incoming->size));
    memset(buffer->bytes + buffer->used, 0, offset - buffer->used);
    buffer->used = offset;
    const struct slab *slab = &slabs->table[buffer->slab_id];
    bool spans = offset + incoming->size > slabs->slab_bytes;
    if (spans || incoming->written_at > slab->written_at) {
        struct slab changed = *slab;
        changed.written_at = (uint32_t)max_u64(slab->written_at, incoming->written_at);
        changed.spanning_at = spans ? offset : 0;
        changed.spanning_bytes = spans ? (uint32_t)incoming->size : 0;
        slab_change(slabs, buffer->slab_id, &changed);
    }
    stream->on_device = (struct device_location){
        buffer->slab_id, extent_encode(&slabs->extents, offset, incoming->size)};
    stream->head_sequence = slab->sequence;
    stream->last_slab_id = buffer->slab_id;
    stream->item_bytes = stream->bytes_left = incoming->size;
    return true;
}

uint32_t slab_writer_next_offset(const struct slab_writer *slab_writer, enum stream_id stream_id,
                                 uint32_t *slot) {
    const struct slab_stream *stream = &slab_writer->streams[stream_id];
    if (!stream->buffer)
        return 0;
    *slot = slab_writer->slabs->table[stream->buffer->slab_id].slot;
    return (uint32_t)min_u64(stream->buffer->used + stream->bytes_left,
                             slab_writer->slabs->slab_bytes);
}

bool slab_writer_has_lost_item(const struct slab_writer *slab_writer, enum stream_id stream_id) {
    const struct slab_stream *stream = &slab_writer->streams[stream_id];
    return slab_writer->slabs->table[stream->on_device.slab_id].sequence != stream->head_sequence ||
           !slab_holds(slab_writer->slabs, stream->on_device);
}

size_t slab_writer_append(struct slab_writer *slab_writer, enum stream_id stream_id,
                          const uint8_t *bytes, size_t length, uint64_t digest,
                          uint64_t kept_slots) {
    struct slabs *slabs = slab_writer->slabs;
    struct slab_stream *stream = &slab_writer->streams[stream_id];
    if (!stream->buffer) {
        if (slab_writer_has_lost_item(slab_writer, stream_id) ||
            !open_slab(slab_writer, stream, kept_slots))
            return 0;
        slab_chain(slabs, stream->on_device.slab_id, stream->last_slab_id, stream->buffer->slab_id);
        stream->last_slab_id = stream->buffer->slab_id;
    }
    struct stream_buffer *buffer = stream->buffer;
    length = min_u64(length, slabs->slab_bytes - buffer->used);
    memcpy(buffer->bytes + buffer->used, bytes, length);
    if (stream->bytes_left == stream->item_bytes)
        item_stamp(buffer->bytes + buffer->used, digest, slab_seal(slabs, stream->on_device));
    buffer->used += (uint32_t)length;
    stream->bytes_left -= length;
    /* The next item is likely to be as large, and the device had these lines last. */
    prefetch(buffer->bytes + buffer->used, min_u64(length, slabs->slab_bytes - buffer->used));
    if (buffer->used == slabs->slab_bytes)
        close_slab(slab_writer, stream);
    return length;
}

bool slab_writer_end(struct slab_writer *slab_writer, enum stream_id stream_id, bool is_wanted,
                     struct device_location *on_device) {
    struct slabs *slabs = slab_writer->slabs;
    struct slab_stream *stream = &slab_writer->streams[stream_id];
    bool is_lost = slab_writer_has_lost_item(slab_writer, stream_id),
         is_whole = !stream->bytes_left;
    if (!is_lost && !(is_whole && is_wanted) &&
        slab_extent_spans(slabs, slab_extent(slabs, stream->on_device)))
        slab_cut(slabs, stream->on_device.slab_id);
    stream->bytes_left = 0;
    /* Nothing can follow a part of an item: a scan would look for the next one past all of it. */
    if (!is_whole && stream->buffer)
        close_slab(slab_writer, stream);
    enqueue_filled_regions(slab_writer, stream);
    *on_device = stream->on_device;
    return !is_lost && is_whole && is_wanted;
}

void slab_writer_resume(struct slab_writer *slab_writer, enum stream_id stream_id,
                        struct region *region, uint32_t empty_slots) {
    regions_reopen(slab_writer->regions, region, empty_slots);
    slab_writer->streams[stream_id].region = region;
    slab_writer->streams[stream_id].used_slots = region->slot_count - empty_slots;
}

void slab_writer_finish(struct slab_writer *slab_writer) {
    for (struct slab_stream *stream = slab_writer->streams;
         stream < slab_writer->streams + STREAM_COUNT; stream++) {
        if (stream->buffer)
            close_slab(slab_writer, stream);
    }
}
