/* Writes full memory slabs to the device, oldest first, each to the next slot. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "store/fc_store_private.h"

enum {
    MAX_WRITES_IN_FLIGHT = 4,
    FAILURES_THAT_ALL_SKIP = 8,
    FAILURES_PER_LATER_SKIP = 16,
};

/* A bad patch of the device has to be stepped over. But if the whole device is failing, stepping
 * on would lap it and evict everything that is still good, so then the same slot is tried again. */
static bool should_skip_slot(const struct drain *drain, int error) {
    if (error == ENOSPC || error == EFBIG || error == EDQUOT)
        return false;
    return drain->failures_in_a_row <= FAILURES_THAT_ALL_SKIP ||
           drain->failures_in_a_row % FAILURES_PER_LATER_SKIP == 0;
}

static void take_back_failed_slots(struct slabs *slabs) {
    while (slabs->ring_count) {
        uint32_t youngest = slabs->ring[slab_ring_slot(slabs, slabs->ring_count - 1)];
        if (slabs->infos[youngest].state != SLAB_FAILED)
            return;
        slab_retire(slabs, youngest);
    }
    /* With nothing on the device to lose, start again where a sparse file has its blocks. */
    slabs->ring_first = 0;
}

static void write_failed(struct store *store, const struct frame *frame, int error) {
    struct slabs *slabs = &store->slabs;
    const struct slab_info *slab = &slabs->infos[frame->slab_id];
    uint32_t lost = slab_is_alive(slabs, slab) ? slab->item_count : 0;
    store->metrics.lost_items += lost;
    store->drain.failures_in_a_row++;
    log_limited(store->log, &store->drain.log_limit, store->clock->now,
                "writing the device at offset %" PRIu64 " failed: %s; dropped that slab's %" PRIu32
                " items",
                frame->write.offset, strerror(error), lost);
    carry_forget(store, frame->slab_id);
    slab_end_write(slabs, frame->slab_id,
                   should_skip_slot(&store->drain, error) ? SLAB_SKIPPED : SLAB_FAILED);
    take_back_failed_slots(slabs);
}

static void write_done(struct device_io *write, int error) {
    struct frame *frame = CONTAINER_OF(write, struct frame, write);
    struct store *store = CONTAINER_OF(frame->slabs, struct store, slabs);
    store->drain.in_flight--;
    store->writers_may_retry = true;
    if (error) {
        write_failed(store, frame, error);
        return;
    }
    if (store->drain.failures_in_a_row >= FAILURES_THAT_ALL_SKIP)
        log_write(store->log, LOG_NOTICE, "the device takes writes again, after %" PRIu64 " failed",
                  store->drain.failures_in_a_row);
    store->drain.failures_in_a_row = 0;
    slab_end_write(&store->slabs, frame->slab_id, SLAB_ON_DEVICE);
}

static void start_write(struct store *store, uint32_t slab_id) {
    const struct slab_info *slab = &store->slabs.infos[slab_id];
    struct frame *frame = slab_begin_write(&store->slabs, slab_id);
    frame->write = (struct device_io){
        .is_write = true,
        .buffer = frame->bytes,
        .length = store->slabs.slab_bytes,
        .offset = store_slot_offset(store, slab->slot),
        .done = write_done,
    };
    store->drain.in_flight++;
    device_queue(store->device, &frame->write);
    log_write(store->log, LOG_SLABS, "draining slab %" PRIu64 " to slot %" PRIu32, slab->sequence,
              slab->slot);
}

void drain_as_needed(struct store *store) {
    struct slabs *slabs = &store->slabs;
    struct drain *drain = &store->drain;
    uint32_t most_in_flight = drain->failures_in_a_row ? 1 : MAX_WRITES_IN_FLIGHT;
    for (int step = 0; step < MAX_SLABS_PER_STEP && slabs->dirty_count > drain->dirty_limit;
         step++) {
        uint32_t slab_id = slab_any_empty(slabs);
        if (slab_id == SLAB_NONE)
            slab_id = slab_oldest_full(slabs);
        assert(slab_id != SLAB_NONE); /* the limit is above the number of classes */
        if (!slab_has_items(slabs, &slabs->infos[slab_id])) {
            evict_retire(store, slab_id);
        } else if (drain->in_flight < most_in_flight && slabs->ring_count < slabs->slot_count) {
            start_write(store, slab_id);
        } else {
            return;
        }
    }
}
