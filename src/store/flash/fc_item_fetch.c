#include "store/flash/fc_item_fetch.h"

#include <inttypes.h>
#include <string.h>

/* No read starts while clients that have gone leave more than this behind on a slow device. */
#define MOST_ABANDONED_BYTES (8 * MB)

enum {
    RETRY_MS = 10
};

void fetches_init(struct fetches *fetches, const struct slab_writer *slab_writer,
                  struct pool *pool) {
    *fetches = (struct fetches){.slabs = slab_writer->slabs,
                                .slab_writer = slab_writer,
                                .device = slab_writer->device,
                                .pool = pool};
    list_init(&fetches->waiters);
}

static size_t own_size(uint64_t part_count) {
    return sizeof(struct fetch) + part_count * sizeof(struct fetch_part);
}

size_t fetch_largest_cost(const struct fetches *fetches, uint64_t item_bytes) {
    const struct slabs *slabs = fetches->slabs;
    uint64_t sector_bytes = fetches->device->sector_bytes;
    uint64_t padded = item_bytes + extent_granule(&slabs->extents, item_bytes);
    return block_cost(own_size(padded / slabs->slab_bytes + 2),
                      align_up(padded, sector_bytes) + sector_bytes);
}

static void end_part(struct fetch_part *part) {
    struct fetch *fetch = part->fetch;
    part->is_pending = false;
    if (--fetch->pending_count)
        return;
    if (!fetch->waiter) {
        fetch->fetches->abandoned_bytes -= fetch->block.size;
        block_drop(&fetch->block);
        return;
    }
    /* A turn reaps all of its reads before it runs their commands, so these misses overlap. */
    prefetch(fetch->bytes, CACHE_LINE_BYTES + 1);
    if (fetch->is_awaited)
        fetch->waiter->wake(fetch->waiter);
}

static void read_done(struct device_io *read, int error) {
    struct fetch_part *part = CONTAINER_OF(read, struct fetch_part, read);
    if (error) {
        struct context *context = part->fetch->fetches->slabs->context;
        log_limited(context->log, context->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; the item is now a miss",
                    read->offset, strerror(error));
        part->fetch->error = error;
    }
    end_part(part);
}

/* `start` is within the first slab, and `length` covers whole sectors. */
static void read_parts(struct fetch *fetch, uint32_t slab_id, uint32_t start, uint64_t length) {
    const struct fetches *fetches = fetch->fetches;
    const struct slabs *slabs = fetches->slabs;
    for (uint8_t *to = fetch->block.bytes; length; start = 0) {
        const struct slab *slab = &slabs->table[slab_id];
        size_t bytes = min_u64(length, slabs->slab_bytes - start);
        if (slab->state == SLAB_BUFFERED) {
            memcpy(to, slab_writer_buffer_bytes(fetches->slab_writer, slab) + start, bytes);
        } else {
            struct fetch_part *part = &fetch->parts[fetch->part_count++];
            part->read = (struct device_io){.buffer = to,
                                            .length = bytes,
                                            .offset = slot_offset(slabs, slab->slot) + start,
                                            .done = read_done};
            part->fetch = fetch;
            part->is_pending = true;
            fetch->pending_count++;
            device_queue(fetches->device, &part->read);
        }
        to += bytes;
        length -= bytes;
        slab_id = slab->next;
    }
}

void fetches_wake_later(struct fetches *fetches, struct store_waiter *waiter) {
    if (list_is_empty(&fetches->waiters))
        fetches->retry_at_ns = fetches->slabs->context->clock->now_ns + RETRY_MS * NS_PER_MS;
    list_append(&fetches->waiters, &waiter->link);
}

static struct fetch *start(struct fetches *fetches, struct device_location on_device,
                           struct extent extent, struct store_waiter *waiter, enum store_need need,
                           bool is_charged) {
    const struct slabs *slabs = fetches->slabs;
    uint32_t sector_bytes = fetches->device->sector_bytes;
    uint32_t first = extent.offset & ~(sector_bytes - 1);
    uint64_t end = align_up((uint64_t)extent.offset + extent.bytes, sector_bytes);
    size_t struct_size = own_size(end <= slabs->slab_bytes ? 1 : divide_up(end, slabs->slab_bytes));

    struct store_charge charge = {0};
    struct block *block = NULL;
    if (fetches->abandoned_bytes <= MOST_ABANDONED_BYTES) {
        if (is_charged &&
            !charge_begin(&charge, waiter, need, block_cost(struct_size, end - first)))
            return NULL;
        block = block_create(fetches->pool, struct_size, end - first);
    }
    if (!block) {
        charge_end(&charge);
        if (need != STORE_FOR_AHEAD)
            fetches_wake_later(fetches, waiter);
        return NULL;
    }
    block->charge = charge;
    struct fetch *fetch = CONTAINER_OF(block, struct fetch, block);
    *fetch = (struct fetch){
        .block = *block,
        .fetches = fetches,
        .waiter = waiter,
        .slab_sequence = slabs->table[on_device.slab_id].sequence,
        .position = on_device.position,
        .length = extent.bytes,
        .bytes = block->bytes + (extent.offset - first),
    };
    read_parts(fetch, on_device.slab_id, first, end - first);
    return fetch;
}

struct fetch *fetch_item(struct fetches *fetches, struct device_location on_device,
                         struct store_waiter *waiter, enum store_need need) {
    return start(fetches, on_device, slab_extent(fetches->slabs, on_device), waiter, need, true);
}

struct fetch *fetch_head(struct fetches *fetches, struct device_location on_device,
                         struct store_waiter *waiter) {
    struct extent extent = slab_extent(fetches->slabs, on_device);
    extent.bytes = (uint32_t)min_u64(extent.bytes, ITEM_MAX_HEAD_BYTES);
    return start(fetches, on_device, extent, waiter, STORE_FOR_REPLY, false);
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
        charge_end(&fetch->block.charge);
        fetch->fetches->abandoned_bytes += fetch->block.size;
    } else {
        block_drop(&fetch->block);
    }
}

int fetches_maintain(struct fetches *fetches) {
    if (list_is_empty(&fetches->waiters))
        return STORE_IDLE_MS;
    if (fetches->slabs->context->clock->now_ns < fetches->retry_at_ns)
        return RETRY_MS;
    while (!list_is_empty(&fetches->waiters)) {
        struct store_waiter *waiter =
            CONTAINER_OF(fetches->waiters.next, struct store_waiter, link);
        list_remove(&waiter->link);
        waiter->wake(waiter);
    }
    return 0;
}
