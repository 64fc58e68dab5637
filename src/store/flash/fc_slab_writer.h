/* Packs items back to back into device slabs, and writes each slab once it is full.
 *
 * Each stream fills a slab in a stream buffer, which is one slab's worth of memory, and takes the
 * slots of its region in order. An item goes in by one slab_writer_begin(), as many
 * slab_writer_append() as it takes, and one slab_writer_end(); meanwhile its stream takes no other.
 */
#ifndef FC_SLAB_WRITER_H
#define FC_SLAB_WRITER_H

#include "device/fc_device.h"
#include "store/flash/fc_slab_table.h"

enum {
    MOST_SPARE_BUFFERS = 4, /* that are being written, beyond one for each stream */
    MAX_STREAM_BUFFERS = 10 /* that an image has room for, which is part of its layout */
};

static_assert(STREAM_COUNT + MOST_SPARE_BUFFERS <= MAX_STREAM_BUFFERS, "every buffer has room");

struct stream_buffer {
    struct slab_writer *slab_writer;
    uint8_t *bytes;
    uint32_t slab_id; /* SLAB_NONE while it is free */
    uint32_t used;
    struct device_io write;
};

/* An item that is to be packed. */
struct incoming_item {
    uint64_t size;
    uint32_t written_at;
    uint64_t kept_slots; /* it may not begin a slab unless more slots than this are spare */
};

struct slab_stream {
    struct stream_buffer *buffer;
    struct region *region;
    uint32_t used_slots;
    struct list filled; /* regions that the item in hand has filled */

    struct device_location on_device; /* of the item in hand */
    uint64_t head_sequence, item_bytes, bytes_left;
    uint32_t last_slab_id;
};

struct slab_writer {
    struct slabs *slabs;
    struct regions *regions;
    struct device *device;
    struct context *context;
    uint8_t *memory; /* for the stream buffers */
    uint32_t buffer_count;

    struct stream_buffer buffers[MAX_STREAM_BUFFERS];
    struct slab_stream streams[STREAM_COUNT];
    uint32_t writes_in_flight;
    uint64_t failures_in_a_row;
    uint64_t written_ns; /* when a write last succeeded */
};

/* What is needed to read a slab, whether it is on the device or still in a stream buffer. */
struct slab_source {
    const struct slabs *slabs;
    const struct slab_writer *slab_writer;
    struct device *device;
    struct context *context;
};

/* `memory` has one slab for each stream buffer. */
void slab_writer_init(struct slab_writer *slab_writer, struct slabs *slabs, struct regions *regions,
                      struct device *device, struct context *context, uint8_t *memory,
                      uint32_t buffer_count);

/* The bytes of any slab that items can be sure to fill, with their padding. */
uint32_t slab_writer_usable_bytes(uint32_t slab_bytes);

static inline uint8_t *slab_writer_buffer_bytes(const struct slab_writer *slab_writer,
                                                const struct slab *slab) {
    return slab_writer->memory + (size_t)slab->buffer * slab_writer->slabs->slab_bytes;
}

/* The spare slots that the stream can reach: those of its own region and of the free ones. */
static inline uint64_t slab_writer_slots(const struct slab_writer *slab_writer,
                                         enum stream_id stream_id) {
    const struct slab_stream *stream = &slab_writer->streams[stream_id];
    return slab_writer->regions->free_slots +
           (stream->region ? stream->region->slot_count - stream->used_slots : 0);
}

/* If not, a stream that needs a slab waits for reclaiming; else for a write, or for the sweep. */
static inline bool slab_writer_has_slot(const struct slab_writer *slab_writer,
                                        enum stream_id stream, uint64_t kept_slots) {
    return slab_writer->regions->spare_slots > kept_slots && slab_writer_slots(slab_writer, stream);
}

/* What is left of the stream's slab. */
static inline uint32_t slab_writer_room(const struct slab_writer *slab_writer,
                                        enum stream_id stream) {
    const struct stream_buffer *buffer = slab_writer->streams[stream].buffer;
    return buffer ? slab_writer->slabs->slab_bytes - buffer->used : 0;
}

/* Where the stream's next item could begin in the slab that it is filling, whose slot goes to
 * *slot. Zero if it is filling none. An item that has been begun lies below this offset. */
uint32_t slab_writer_next_offset(const struct slab_writer *slab_writer, enum stream_id stream,
                                 uint32_t *slot);

/* False, with nothing begun, if it needs a slab that it cannot have yet. */
bool slab_writer_begin(struct slab_writer *slab_writer, enum stream_id stream,
                       const struct incoming_item *incoming);

/* Takes what fits in one slab, and returns how much that is: none if it has to wait. The first
 * bytes must include the header and the key, and are stamped with the item's digest. */
size_t slab_writer_append(struct slab_writer *slab_writer, enum stream_id stream,
                          const uint8_t *bytes, size_t length, uint64_t digest,
                          uint64_t kept_slots);

/* Whether a slab of the item in hand has been dropped, so that it is no use going on. */
bool slab_writer_has_lost_item(const struct slab_writer *slab_writer, enum stream_id stream);

/* True if the item is whole and `is_wanted`. The caller must then count it at *device location at
 * once. */
bool slab_writer_end(struct slab_writer *slab_writer, enum stream_id stream, bool is_wanted,
                     struct device_location *on_device);

/* For a restart: has a stream go on in a queued region whose last slots are empty. */
void slab_writer_resume(struct slab_writer *slab_writer, enum stream_id stream,
                        struct region *region, uint32_t empty_slots);

/* For a save: writes the slabs that are partly filled. */
void slab_writer_finish(struct slab_writer *slab_writer);

#endif
