#include "store/flash/fc_slab_writer.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    /* An item crosses into the next slab only if more than this part of one would be wasted. */
    WASTE_DIVISOR = 256,
    FAILURES_THAT_ALL_BAR = 8,
    FAILURES_PER_LATER_BAR = 16,
};

void packer_init(struct packer *packer) {
    for (uint32_t i = 0; i < packer->bay_count; i++) {
        uint8_t *bytes = packer->memory + (size_t)i * packer->slabs->slab_bytes;
        packer->bays[i] = (struct bay){packer, bytes, .slab_id = SLAB_NONE};
    }
    for (size_t i = 0; i < STREAM_COUNT; i++)
        list_init(&packer->streams[i].filled);
}

uint32_t packer_usable_bytes(uint32_t slab_bytes) {
    return slab_bytes - (uint32_t)max_u64(slab_bytes / WASTE_DIVISOR, ITEM_MAX_HEAD_BYTES);
}

/* A bad patch of the device has to be stepped over. But if the whole device is failing, stepping on
 * would evict everything that is still good, so then the same few regions are tried again. */
static void write_failed(struct packer *packer, struct bay *bay, struct region *region, int error) {
    struct slabs *slabs = packer->slabs;
    struct context *context = slabs->context;
    uint64_t failures = ++packer->failures_in_a_row;
    if (error == ENOSPC || error == EFBIG || error == EDQUOT)
        region->was_refused = true;
    else if (failures <= FAILURES_THAT_ALL_BAR || failures % FAILURES_PER_LATER_BAR == 0)
        region->barred_until = slabs->regions->used_slots + slabs->regions->slot_count;
    uint32_t lost = slab_drop(slabs, bay->slab_id, SLAB_LOST);
    log_limited(context->log, &context->write_warnings, context->clock->now,
                "writing the device at offset %" PRIu64 " failed: %s; dropped that slab's %" PRIu32
                " items",
                bay->write.offset, strerror(error), lost);
}

static void write_done(struct device_io *write, int error) {
    struct bay *bay = CONTAINER_OF(write, struct bay, write);
    struct packer *packer = bay->packer;
    struct slabs *slabs = packer->slabs;
    struct slab *slab = &slabs->table[bay->slab_id];
    struct region *region = region_of(slabs->regions, slab->slot);
    if (error) {
        write_failed(packer, bay, region, error);
    } else {
        if (packer->failures_in_a_row >= FAILURES_THAT_ALL_BAR)
            log_write(slabs->context->log, LOG_NOTICE,
                      "the device takes writes again, after %" PRIu64 " failed",
                      packer->failures_in_a_row);
        packer->failures_in_a_row = 0;
        LEDGER_SET(slabs->ledger, slab->state, SLAB_ON_DEVICE);
    }
    bay->slab_id = SLAB_NONE;
    packer->writes_in_flight--;
    region->writes_in_flight--;
    regions_review(slabs->regions, region);
}

static enum stream_id id_of(const struct packer *packer, const struct slab_stream *stream) {
    return (enum stream_id)(stream - packer->streams);
}

static void file_filled_regions(struct packer *packer, struct slab_stream *stream) {
    while (!list_is_empty(&stream->filled))
        regions_file(packer->slabs->regions, CONTAINER_OF(stream->filled.next, struct region, link),
                     stream_queue(id_of(packer, stream)));
}

static void start_write(struct packer *packer, struct slab_stream *stream) {
    const struct slabs *slabs = packer->slabs;
    struct bay *bay = stream->bay;
    const struct slab *slab = &slabs->table[bay->slab_id];
    memset(bay->bytes + bay->used, 0, slabs->slab_bytes - bay->used);
    bay->write = (struct device_io){
        .is_write = true,
        .buffer = bay->bytes,
        .length = slabs->slab_bytes,
        .offset = slot_offset(slabs, slab->slot),
        .done = write_done,
    };
    packer->writes_in_flight++;
    stream->region->writes_in_flight++;
    device_queue(packer->device, &bay->write);
    log_write(slabs->context->log, LOG_SLABS, "writing slab %" PRIu64 " to slot %" PRIu32,
              slab->sequence, slab->slot);
}

/* Writes the stream's slab, unless a flush has killed it. */
static void close_slab(struct packer *packer, struct slab_stream *stream) {
    struct slabs *slabs = packer->slabs;
    struct bay *bay = stream->bay;
    if (slab_is_alive(slabs, &slabs->table[bay->slab_id])) {
        start_write(packer, stream);
    } else {
        slab_drop(slabs, bay->slab_id, SLAB_EVICTED);
        bay->slab_id = SLAB_NONE;
    }
    stream->bay = NULL;
    if (stream->used_slots == stream->region->slot_count) {
        list_append(&stream->filled, &stream->region->link);
        stream->region = NULL;
    }
    if (!stream->bytes_left)
        file_filled_regions(packer, stream);
}

static bool open_slab(struct packer *packer, struct slab_stream *stream, uint64_t kept_slots) {
    struct slabs *slabs = packer->slabs;
    struct bay *bay = packer->bays;
    while (bay < packer->bays + packer->bay_count && bay->slab_id != SLAB_NONE)
        bay++;
    if (bay == packer->bays + packer->bay_count ||
        !packer_has_slot(packer, id_of(packer, stream), kept_slots) || !slabs_ids_left(slabs))
        return false;
    if (!stream->region) {
        stream->region = regions_take(slabs->regions);
        stream->used_slots = 0;
    }

    struct slab slab = {
        .slot = stream->region->first_slot + stream->used_slots++,
        .first_item_at = (uint32_t)min_u64(stream->bytes_left, slabs->slab_bytes),
        .next = SLAB_NONE,
        .state = SLAB_IN_BAY,
        .bay = (uint8_t)(bay - packer->bays),
        .queue = stream_queue(id_of(packer, stream)),
    };
    regions_use_slots(slabs->regions, 1);
    policy_note_slab(packer->policy);
    bay->slab_id = slab_open(slabs, slab);
    bay->used = 0;
    stream->bay = bay;
    return true;
}

static bool can_start_in(const struct slabs *slabs, const struct bay *bay, uint64_t size) {
    uint64_t offset = align_up(bay->used, extent_granule(&slabs->extents, size));
    return slab_is_alive(slabs, &slabs->table[bay->slab_id]) &&
           (offset + size <= slabs->slab_bytes || offset <= packer_usable_bytes(slabs->slab_bytes));
}

bool packer_begin(struct packer *packer, enum stream_id stream_id, const struct parcel *parcel) {
    struct slabs *slabs = packer->slabs;
    struct slab_stream *stream = &packer->streams[stream_id];
    if (stream->bay && !can_start_in(slabs, stream->bay, parcel->size))
        close_slab(packer, stream);
    if (!stream->bay && !open_slab(packer, stream, parcel->kept_slots))
        return false;

    struct bay *bay = stream->bay;
    uint32_t offset = (uint32_t)align_up(bay->used, extent_granule(&slabs->extents, parcel->size));
    memset(bay->bytes + bay->used, 0, offset - bay->used);
    bay->used = offset;
    const struct slab *slab = &slabs->table[bay->slab_id];
    bool crosses = offset + parcel->size > slabs->slab_bytes;
    if (crosses || parcel->written_at > slab->written_at) {
        struct slab changed = *slab;
        changed.written_at = (uint32_t)max_u64(slab->written_at, parcel->written_at);
        changed.crossing_at = crosses ? offset : 0;
        changed.crossing_bytes = crosses ? (uint32_t)parcel->size : 0;
        slab_change(slabs, bay->slab_id, &changed);
    }
    stream->spot =
        (struct spot){bay->slab_id, extent_encode(&slabs->extents, offset, parcel->size)};
    stream->head_sequence = slab->sequence;
    stream->last_slab_id = bay->slab_id;
    stream->item_bytes = stream->bytes_left = parcel->size;
    return true;
}

bool packer_has_lost_item(const struct packer *packer, enum stream_id stream_id) {
    const struct slab_stream *stream = &packer->streams[stream_id];
    return packer->slabs->table[stream->spot.slab_id].sequence != stream->head_sequence ||
           !slab_holds(packer->slabs, stream->spot);
}

size_t packer_append(struct packer *packer, enum stream_id stream_id, const uint8_t *bytes,
                     size_t length, uint64_t digest, uint64_t kept_slots) {
    struct slabs *slabs = packer->slabs;
    struct slab_stream *stream = &packer->streams[stream_id];
    if (!stream->bay) {
        if (packer_has_lost_item(packer, stream_id) || !open_slab(packer, stream, kept_slots))
            return 0;
        slab_chain(slabs, stream->spot.slab_id, stream->last_slab_id, stream->bay->slab_id);
        stream->last_slab_id = stream->bay->slab_id;
    }
    struct bay *bay = stream->bay;
    length = min_u64(length, slabs->slab_bytes - bay->used);
    memcpy(bay->bytes + bay->used, bytes, length);
    if (stream->bytes_left == stream->item_bytes)
        item_stamp(bay->bytes + bay->used, digest, slab_seal(slabs, stream->spot));
    bay->used += (uint32_t)length;
    stream->bytes_left -= length;
    /* The next item is likely to be as large, and the device had these lines last. */
    prefetch(bay->bytes + bay->used, min_u64(length, slabs->slab_bytes - bay->used));
    if (bay->used == slabs->slab_bytes)
        close_slab(packer, stream);
    return length;
}

bool packer_end(struct packer *packer, enum stream_id stream_id, bool is_wanted,
                struct spot *spot) {
    struct slabs *slabs = packer->slabs;
    struct slab_stream *stream = &packer->streams[stream_id];
    bool is_lost = packer_has_lost_item(packer, stream_id), is_whole = !stream->bytes_left;
    if (!is_lost && !(is_whole && is_wanted) &&
        slab_extent_crosses(slabs, slab_extent(slabs, stream->spot)))
        slab_cut(slabs, stream->spot.slab_id);
    stream->bytes_left = 0;
    /* Nothing can follow a part of an item: a scan would look for the next one past all of it. */
    if (!is_whole && stream->bay)
        close_slab(packer, stream);
    file_filled_regions(packer, stream);
    *spot = stream->spot;
    return !is_lost && is_whole && is_wanted;
}

void packer_finish(struct packer *packer) {
    for (struct slab_stream *stream = packer->streams; stream < packer->streams + STREAM_COUNT;
         stream++) {
        if (stream->bay)
            close_slab(packer, stream);
    }
}
