#include "store/flash/fc_item_fetch.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "store/common/fc_store_config.h"

enum {
    RETRY_MS = 10
};

void fetches_init(struct fetches *fetches, const struct slab_source *source, struct pool *pool,
                  struct read_waits *waits, size_t most_abandoned_bytes) {
    *fetches = (struct fetches){.slabs = source->slabs,
                                .slab_writer = source->slab_writer,
                                .device = source->device,
                                .context = source->context,
                                .pool = pool,
                                .waits = waits,
                                .most_abandoned_bytes = most_abandoned_bytes};
    list_init(&fetches->waiters);
}

static size_t own_size(uint64_t part_count) {
    return sizeof(struct fetch) + part_count * sizeof(struct fetch_part);
}

size_t fetch_largest_cost(const struct fetches *fetches, uint64_t item_bytes) {
    const struct slabs *slabs = fetches->slabs;
    uint64_t sector_bytes = fetches->device->sector_bytes;
    uint64_t padded = item_bytes + extent_granule(&slabs->extents, item_bytes);
    return shared_buffer_cost(own_size(padded / slabs->slab_bytes + 2),
                              align_up(padded, sector_bytes) + sector_bytes);
}

static void end_part(struct fetch_part *part) {
    struct fetch *fetch = part->fetch;
    part->is_pending = false;
    if (--fetch->pending_count)
        return;
    if (!fetch->waiter) {
        fetch->fetches->abandoned_bytes -= fetch->buffer.size;
        shared_buffer_drop(&fetch->buffer);
        return;
    }
    /* A turn reaps all of its reads before it runs their commands, so these misses overlap. */
    prefetch(fetch->bytes, CACHE_LINE_BYTES + 1);
    if (fetch->is_awaited)
        fetch->waiter->wake(fetch->waiter);
}

static void read_done(struct device_io *read, int error) {
    struct fetch_part *part = CONTAINER_OF(read, struct fetch_part, read);
    if (error == ETIME) {
        part->fetch->error = part->fetch->error ? part->fetch->error : ETIME;
    } else if (error) {
        struct context *context = part->fetch->fetches->context;
        log_limited(context->log, context->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; the item is now a miss",
                    read->offset, strerror(error));
        part->fetch->error = error;
    }
    end_part(part);
}

void fetches_wake_later(struct fetches *fetches, struct store_waiter *waiter) {
    if (list_is_empty(&fetches->waiters))
        fetches->retry_at_ns = fetches->context->clock->now_ns + RETRY_MS * NS_PER_MS;
    list_append(&fetches->waiters, &waiter->link);
}

/* What a read is for. */
struct purpose {
    struct store_waiter *waiter;
    enum store_need need;
    bool is_free;     /* of charge: the budget allows for the reads of key walks */
    uint64_t left_ns; /* as read_wait_left_ns() gives it */
};

/* Makes a fetch with no parts yet, of the sectors that cover an extent; or says what it waits for.
 * After a wait for the device the waiter is woken, unless the read is ahead of need. */
static enum store_result create(struct fetches *fetches, struct extent extent,
                                struct purpose purpose, struct fetch **created) {
    struct store_waiter *waiter = purpose.waiter;
    bool is_ahead = purpose.need == STORE_FOR_READ_AHEAD;
    if (is_ahead ? waiter->is_last : !read_wait_take_turn(fetches->waits, waiter))
        return STORE_AWAITS_DEVICE;
    uint32_t sector_bytes = fetches->device->sector_bytes, slab_bytes = fetches->slabs->slab_bytes;
    uint32_t first = extent.offset & ~(sector_bytes - 1);
    uint64_t end = align_up((uint64_t)extent.offset + extent.bytes, sector_bytes);
    size_t struct_size = own_size(end <= slab_bytes ? 1 : divide_up(end, slab_bytes));

    struct store_charge charge = {0};
    struct shared_buffer *buffer = NULL;
    if (fetches->abandoned_bytes <= fetches->most_abandoned_bytes) {
        if (!purpose.is_free && !charge_begin(&charge, waiter, purpose.need,
                                              shared_buffer_cost(struct_size, end - first)))
            return STORE_AWAITS_MEMORY;
        buffer = shared_buffer_create(fetches->pool, struct_size, end - first);
    }
    if (!buffer) {
        charge_end(&charge);
        if (!is_ahead)
            fetches_wake_later(fetches, waiter);
        return STORE_AWAITS_DEVICE;
    }
    waiter->has_last_turn = false;
    buffer->charge = charge;
    struct fetch *fetch = CONTAINER_OF(buffer, struct fetch, buffer);
    *fetch = (struct fetch){
        .buffer = *buffer,
        .fetches = fetches,
        .waiter = waiter,
        .length = extent.bytes,
        .bytes = buffer->bytes + (extent.offset - first),
    };
    *created = fetch;
    return STORE_OK;
}

/* How far the making of a fetch's parts has come. */
struct cursor {
    uint8_t *to;
    uint32_t start; /* in the next slab */
    uint64_t bytes_left, wanted_for_ns;
};

static struct cursor cursor_of(const struct fetch *fetch, uint32_t offset, uint64_t left_ns) {
    uint32_t lead_bytes = (uint32_t)(fetch->bytes - fetch->buffer.bytes);
    return (struct cursor){
        .to = fetch->buffer.bytes,
        .start = offset - lead_bytes,
        .bytes_left =
            align_up((uint64_t)lead_bytes + fetch->length, fetch->fetches->device->sector_bytes),
        .wanted_for_ns = left_ns == UINT64_MAX ? 0 : left_ns,
    };
}

/* `slab` is the one that is in the slot, or NULL if that has gone. */
static void add_part(struct fetch *fetch, struct cursor *cursor, const struct slab *slab,
                     uint32_t slot) {
    const struct fetches *fetches = fetch->fetches;
    size_t bytes = min_u64(cursor->bytes_left, fetches->slabs->slab_bytes - cursor->start);
    if (slab && slab->state == SLAB_BUFFERED) {
        memcpy(cursor->to, slab_writer_buffer_bytes(fetches->slab_writer, slab) + cursor->start,
               bytes);
    } else {
        struct fetch_part *part = &fetch->parts[fetch->part_count++];
        part->read = (struct device_io){.buffer = cursor->to,
                                        .length = bytes,
                                        .offset = slot_offset(fetches->slabs, slot) + cursor->start,
                                        .client = &fetch->waiter->reads,
                                        .wanted_for_ns = cursor->wanted_for_ns,
                                        .done = read_done};
        part->fetch = fetch;
        part->is_pending = true;
        fetch->pending_count++;
        device_queue(fetches->device, &part->read);
    }
    cursor->to += bytes;
    cursor->bytes_left -= bytes;
    cursor->start = 0;
}

/* The bytes that a read is of. */
struct target {
    struct device_location on_device; /* a piece of a slab has no position */
    struct extent extent;
};

static struct target whole_item(const struct fetches *fetches, struct device_location on_device) {
    return (struct target){on_device, slab_extent(fetches->slabs, on_device)};
}

static struct target head_of_item(const struct fetches *fetches, struct device_location on_device) {
    struct target target = whole_item(fetches, on_device);
    target.extent.bytes = (uint32_t)min_u64(target.extent.bytes, ITEM_MAX_HEAD_BYTES);
    return target;
}

/* Sets *started only on STORE_OK. */
static enum store_result start(struct fetches *fetches, struct target target,
                               struct purpose purpose, struct fetch **started) {
    const struct slabs *slabs = fetches->slabs;
    struct device_location on_device = target.on_device;
    struct extent extent = target.extent;
    enum store_result result = create(fetches, extent, purpose, started);
    if (result != STORE_OK)
        return result;
    struct fetch *fetch = *started;
    fetch->slab_sequence = slabs->table[on_device.slab_id].sequence;
    fetch->position = on_device.position;
    struct cursor cursor = cursor_of(fetch, extent.offset, purpose.left_ns);
    for (uint32_t id = on_device.slab_id; cursor.bytes_left; id = slabs->table[id].next)
        add_part(fetch, &cursor, &slabs->table[id], slabs->table[id].slot);
    return STORE_OK;
}

enum store_result fetch_range(struct fetches *fetches, const struct item_place *place, uint64_t at,
                              size_t length, struct store_waiter *waiter, struct fetch **started) {
    const struct slabs *slabs = fetches->slabs;
    struct extent extent = {(uint32_t)((place->offset + at) % slabs->slab_bytes), (uint32_t)length};
    struct purpose purpose = {.waiter = waiter, .need = STORE_FOR_RESEND};
    enum store_result result = create(fetches, extent, purpose, started);
    if (result != STORE_OK)
        return result;
    struct fetch *fetch = *started;
    struct cursor cursor = cursor_of(fetch, extent.offset, UINT64_MAX);
    for (size_t i = (place->offset + at) / slabs->slab_bytes; cursor.bytes_left; i++) {
        const struct placed_slab *placed = &place->slabs[i];
        add_part(fetch, &cursor, item_place_slab(placed, slabs), placed->slot);
    }
    return STORE_OK;
}

NEVER_INLINE bool fetch_ahead(struct fetches *fetches, struct device_location on_device,
                              struct store_request *request) {
    struct purpose purpose = {
        .waiter = request->waiter,
        .need = STORE_FOR_READ_AHEAD,
        .left_ns = read_wait_left_ns(fetches->waits, request->waiter, request->wait_mark_ns),
    };
    if (!purpose.left_ns || read_waits_are_futile(fetches->waits))
        return true;
    return start(fetches, whole_item(fetches, on_device), purpose, &request->fetch) == STORE_OK;
}

struct fetch *fetch_head_ahead(struct fetches *fetches, struct device_location on_device,
                               struct store_waiter *waiter) {
    struct purpose purpose = {
        .waiter = waiter, .need = STORE_FOR_READ_AHEAD, .is_free = true, .left_ns = UINT64_MAX};
    struct fetch *fetch = NULL;
    start(fetches, head_of_item(fetches, on_device), purpose, &fetch);
    return fetch;
}

/* The waiter stays in any list that it is in: it may also be there for the rest of a value. */
static enum store_result time_out(struct fetches *fetches, struct store_request *request) {
    fetch_release(request->fetch);
    request->fetch = NULL;
    request->has_timed_out = true;
    device_note_overload(fetches->device);
    return STORE_TIMED_OUT;
}

static enum store_result obtain(struct fetches *fetches, struct target target,
                                struct store_request *request, bool is_free) {
    struct read_waits *waits = fetches->waits;
    struct fetch *fetch = request->fetch;
    bool has_ended = fetch && fetch_await(fetch);
    if (has_ended && fetch->error != ETIME)
        return STORE_OK;
    uint64_t left_ns = read_wait_left_ns(waits, request->waiter, request->wait_mark_ns);
    /* A read that the device has dropped is tried again only if its client was busy elsewhere. */
    if (left_ns <= (has_ended ? waits->timeout_ns / 2 : 0))
        return time_out(fetches, request);
    enum store_result started = STORE_OK;
    if (!fetch || has_ended) {
        if (read_waits_are_futile(waits) && !read_waits_take_probe(waits))
            return time_out(fetches, request);
        fetch_release(fetch);
        request->fetch = NULL;
        struct purpose purpose = {.waiter = request->waiter,
                                  .need = STORE_FOR_READ,
                                  .is_free = is_free,
                                  .left_ns = left_ns};
        started = start(fetches, target, purpose, &request->fetch);
        if (started == STORE_OK && fetch_await(request->fetch))
            return STORE_OK;
    }
    read_wait_start(waits, request->waiter, request->wait_mark_ns);
    return started == STORE_OK ? STORE_AWAITS_DEVICE : started;
}

enum store_result fetch_item(struct fetches *fetches, struct device_location on_device,
                             struct store_request *request) {
    return obtain(fetches, whole_item(fetches, on_device), request, false);
}

enum store_result fetch_head(struct fetches *fetches, struct device_location on_device,
                             struct store_request *request) {
    return obtain(fetches, head_of_item(fetches, on_device), request, true);
}

enum store_result fetch_piece(struct fetches *fetches, uint32_t slab_id, struct extent extent,
                              struct store_request *request) {
    return obtain(fetches, (struct target){.on_device.slab_id = slab_id, .extent = extent}, request,
                  true);
}

bool fetch_has_begun(const struct fetch *fetch) {
    return fetch->pending_count == 0 || fetch->parts[0].read.progress.has_begun;
}

void fetch_release(struct fetch *fetch) {
    if (!fetch)
        return;
    for (uint32_t i = 0; i < fetch->part_count && fetch->pending_count; i++) {
        struct fetch_part *part = &fetch->parts[i];
        fetch->pending_count -=
            part->is_pending && device_cancel(fetch->fetches->device, &part->read);
    }
    fetch->waiter = NULL;
    if (fetch->pending_count) {
        charge_end(&fetch->buffer.charge);
        fetch->fetches->abandoned_bytes += fetch->buffer.size;
    } else {
        shared_buffer_drop(&fetch->buffer);
    }
}

int fetches_maintain(struct fetches *fetches) {
    if (list_is_empty(&fetches->waiters))
        return STORE_IDLE_MS;
    if (fetches->context->clock->now_ns < fetches->retry_at_ns)
        return RETRY_MS;
    while (!list_is_empty(&fetches->waiters)) {
        struct store_waiter *waiter =
            CONTAINER_OF(fetches->waiters.next, struct store_waiter, link);
        list_remove(&waiter->link);
        waiter->wake(waiter);
    }
    return 0;
}
