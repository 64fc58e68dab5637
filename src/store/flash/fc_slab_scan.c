#include "store/flash/fc_slab_scan.h"

#include <inttypes.h>
#include <string.h>

#include "util/fc_memory.h"

enum {
    MOST_WASTED_SLABS = 4
};

/* Slabs of half a huge page or more get whole ones, so that a read is few segments. */
size_t scan_windows_bytes(size_t slab_bytes, unsigned count) {
    return slab_bytes < MEMORY_HUGE_PAGE_BYTES / 2
               ? count * slab_bytes
               : align_up(count * slab_bytes, MEMORY_HUGE_PAGE_BYTES);
}

void scan_init(struct scan *scan, const struct slab_source *source, uint8_t *window) {
    *scan = (struct scan){.slabs = source->slabs,
                          .slab_writer = source->slab_writer,
                          .device = source->device,
                          .context = source->context};
    scan->window = window;
}

static void read_done(struct device_io *read, int error) {
    struct scan *scan = CONTAINER_OF(read, struct scan, read);
    struct context *context = scan->context;
    scan->is_reading = false;
    scan->has_failed = error != 0;
    if (error)
        log_limited(context->log, context->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; that slab is dropped",
                    read->offset, strerror(error));
}

void scan_load_slot(struct scan *scan, uint32_t slot, const struct slab *slab, uint32_t from,
                    uint32_t to) {
    assert(!scan->is_reading);
    scan->at = from;
    scan->end = to;
    scan->wasted_bytes = 0;
    scan->has_failed = false;
    if (from >= to)
        return;
    if (slab && slab->state == SLAB_BUFFERED) {
        memcpy(scan->window + from, slab_writer_buffer_bytes(scan->slab_writer, slab) + from,
               to - from);
        return;
    }
    uint32_t sector_bytes = scan->device->sector_bytes, start = from & ~(sector_bytes - 1);
    scan->read = (struct device_io){
        .buffer = scan->window + start,
        .length = align_up(to, sector_bytes) - start,
        .offset = slot_offset(scan->slabs, slot) + start,
        .done = read_done,
    };
    scan->is_reading = true;
    device_queue(scan->device, &scan->read);
}

void scan_load(struct scan *scan, uint32_t slab_id, uint32_t from, uint32_t to) {
    const struct slab *slab = &scan->slabs->table[slab_id];
    scan->slab_id = slab_id;
    scan->sequence = slab->sequence;
    scan_load_slot(scan, slab->slot, slab, from, to);
}

void scan_begin(struct scan *scan, uint32_t slab_id) {
    const struct slab *slab = &scan->slabs->table[slab_id];
    uint32_t from = (uint32_t)align_up(slab->first_item_at, EXTENT_FINEST_BYTES);
    uint32_t to = slab->spanning_bytes ? slab->spanning_at : scan->slabs->slab_bytes;
    if (slab->state == SLAB_BUFFERED)
        to = (uint32_t)min_u64(to, scan->slab_writer->buffers[slab->buffer].used);
    scan_load(scan, slab_id, slab->chunk_class ? SLAB_HEADER_BYTES : from, to);
}

enum scan_result scan_state(const struct scan *scan) {
    const struct slab *slab = &scan->slabs->table[scan->slab_id];
    if (scan->is_reading)
        return SCAN_WAITING;
    bool is_there = slab->sequence == scan->sequence && slab_is_alive(scan->slabs, slab);
    return is_there && !scan->has_failed ? SCAN_READY : SCAN_OVER;
}

/* Zero for a packed slab. */
static uint32_t chunk_bytes_of(const struct scan *scan) {
    unsigned chunk_class = scan->slabs->table[scan->slab_id].chunk_class;
    return chunk_class ? scan->slabs->format_1_classes.chunk_bytes[chunk_class - 1] : 0;
}

/* Whether an item starts at the cursor. Adds what finding that out has cost to *cost. */
static bool look(struct scan *scan, struct scanned *found, uint64_t *cost) {
    const struct slabs *slabs = scan->slabs;
    uint32_t chunk_bytes = chunk_bytes_of(scan), length = scan->end - scan->at;
    found->bytes = scan->window + scan->at;
    if (!item_decode(found->bytes, chunk_bytes ? min_u64(chunk_bytes, length) : length,
                     &found->item))
        return false;
    uint64_t size = item_size_of(&found->item);
    found->on_device = (struct device_location){
        scan->slab_id, chunk_bytes ? (scan->at - SLAB_HEADER_BYTES) / chunk_bytes
                                   : extent_encode(&slabs->extents, scan->at, size)};
    *cost += size + LOOKUP_COST_BYTES;
    if (!slab_verify(slabs, found->on_device, found->bytes, size, &found->item)) {
        scan->wasted_bytes += size;
        return false;
    }
    return true;
}

uint64_t scan_digest(const struct scan *scan, const struct scanned *found) {
    return chunk_bytes_of(scan)
               ? item_digest(found->bytes, item_size_of(&found->item))
               : item_stamped_digest(found->bytes, slab_seal(scan->slabs, found->on_device));
}

INLINE_CALLEES enum scan_result scan_next(struct scan *scan, uint64_t *work_left,
                                          struct scanned *found) {
    enum scan_result state = scan_state(scan);
    if (state != SCAN_READY)
        return state;
    uint64_t most_wasted = (uint64_t)MOST_WASTED_SLABS * scan->slabs->slab_bytes;
    uint32_t stride = (uint32_t)max_u64(chunk_bytes_of(scan), EXTENT_FINEST_BYTES);
    for (; scan->at < scan->end && scan->wasted_bytes < most_wasted; scan->at += stride) {
        if (!*work_left)
            return SCAN_PAUSED;
        uint64_t cost = EXTENT_FINEST_BYTES;
        bool is_item = look(scan, found, &cost);
        work_spend(work_left, cost);
        if (is_item)
            return SCAN_READY;
    }
    return SCAN_OVER;
}

void scan_pass(struct scan *scan, const struct scanned *found) {
    uint32_t chunk_bytes = chunk_bytes_of(scan);
    scan->at += chunk_bytes ? chunk_bytes
                            : (uint32_t)align_up(item_size_of(&found->item), EXTENT_FINEST_BYTES);
}
