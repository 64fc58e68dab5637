/* Reads of single items. Each belongs to one request, and all of them share a budget of memory.
 * Reads ahead of need get only half of it, so that a read which a command is waiting for is held
 * up by nothing but other reads in flight. */
#include <inttypes.h>
#include <string.h>

#include "store/fc_store_private.h"

#define LIMIT_BYTES (16 * MB)
#define AHEAD_BYTES_PER_CLIENT MB

enum {
    RETRY_MS = 10
};

/* The sectors that cover a chunk. */
struct extent {
    uint64_t offset;
    size_t length, chunk_at;
};

void fetch_init(struct store *store) {
    struct fetches *fetches = &store->fetches;
    fetches->limit_bytes = max_u64(LIMIT_BYTES, 4 * pool_block_size(store->slabs.slab_bytes));
    fetches->pool.kept_bytes = fetches->limit_bytes;
    list_init(&fetches->waiters);
}

static struct extent extent_of(const struct store *store, struct place place) {
    const struct classes *classes = &store->slabs.classes;
    const struct slab_info *slab = &store->slabs.infos[place.slab_id];
    uint64_t sector_bytes = store->device->sector_bytes;
    uint64_t start = store_chunk_offset(store, place);
    size_t chunk_at = start & (sector_bytes - 1);
    size_t length = align_up(chunk_at + classes->chunk_bytes[slab->class_id], sector_bytes);
    return (struct extent){start - chunk_at, length, chunk_at};
}

static void free_fetch(struct fetch *fetch) {
    struct pool *pool = &fetch->store->fetches.pool;
    if (fetch->read.buffer)
        pool_put(pool, fetch->read.buffer, pool_block_size(fetch->read.length));
    pool_put(pool, fetch, pool_block_size(sizeof *fetch));
}

static void read_done(struct device_io *read, int error) {
    struct fetch *fetch = CONTAINER_OF(read, struct fetch, read);
    struct store *store = fetch->store;
    if (error)
        log_limited(store->log, &store->fetches.log_limit, store->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; the item is now a miss",
                    read->offset, strerror(error));
    fetch->is_done = true;
    fetch->error = error;
    if (!fetch->waiter) {
        free_fetch(fetch);
        return;
    }
    /* A turn reaps all of its reads before it runs their commands, so these misses overlap. */
    __builtin_prefetch(fetch->chunk);
    __builtin_prefetch(fetch->chunk + CACHE_LINE_BYTES);
    hot_prefetch(&store->hot, fetch->id);
    if (fetch->is_awaited)
        fetch->waiter->wake(fetch->waiter);
}

static bool start_read(struct store *store, struct store_request *request, struct place place,
                       struct extent extent, enum store_need need) {
    struct pool *pool = &store->fetches.pool;
    struct fetch *fetch = pool_get(pool, pool_block_size(sizeof *fetch));
    if (!fetch)
        return false;
    uint8_t *buffer = pool_get(pool, pool_block_size(extent.length));
    *fetch = (struct fetch){
        .read = {.buffer = buffer, .length = extent.length, .offset = extent.offset},
        .store = store,
        .waiter = request->waiter,
        .id = store_hot_id(store, place),
        .users = 1,
        .need = need,
    };
    if (!buffer) {
        free_fetch(fetch);
        return false;
    }
    struct store_waiter *waiter = request->waiter;
    if (waiter->reserve && !waiter->reserve(waiter, need, pool_block_size(extent.length))) {
        free_fetch(fetch);
        return true;
    }
    fetch->chunk = buffer + extent.chunk_at;
    fetch->read.done = read_done;
    request->fetch = fetch;
    request->waiter->held_bytes += pool_block_size(extent.length);
    device_queue(store->device, &fetch->read);
    return true;
}

enum store_result fetch_lend(struct store_request *request, struct span value,
                             struct store_lease *lease) {
    request->fetch->users++;
    *lease = (struct store_lease){(char *)value.bytes, value.length, .fetch = request->fetch};
    return STORE_OK;
}

void store_request_release(struct store_request *request) {
    if (request->fetch)
        fetch_put(request->fetch);
    request->fetch = NULL;
}

void fetch_put(struct fetch *fetch) {
    if (--fetch->users)
        return;
    if (fetch->waiter->release)
        fetch->waiter->release(fetch->waiter, fetch->need, pool_block_size(fetch->read.length));
    fetch->waiter->held_bytes -= pool_block_size(fetch->read.length);
    fetch->waiter = NULL;
    if (fetch->is_done)
        free_fetch(fetch);
}

bool fetch_ahead(struct store *store, struct store_request *request, struct place place) {
    const struct fetches *fetches = &store->fetches;
    struct extent extent = extent_of(store, place);
    if (request->waiter->reserve)
        return start_read(store, request, place, extent, STORE_FOR_AHEAD) && request->fetch;
    return request->waiter->held_bytes < AHEAD_BYTES_PER_CLIENT &&
           fetches->pool.used_bytes + pool_block_size(extent.length) <= fetches->limit_bytes / 2 &&
           start_read(store, request, place, extent, STORE_FOR_AHEAD);
}

static bool start_or_queue(struct store *store, struct store_request *request, struct place place) {
    struct fetches *fetches = &store->fetches;
    struct store_waiter *waiter = request->waiter;
    struct extent extent = extent_of(store, place);
    bool had_turn = waiter->has_turn;
    waiter->has_turn = false;
    waiter->wanted_bytes = pool_block_size(extent.length);
    if (waiter->reserve ||
        ((had_turn || list_is_empty(&fetches->waiters)) &&
         fetches->pool.used_bytes + waiter->wanted_bytes <= fetches->limit_bytes)) {
        if (start_read(store, request, place, extent, STORE_FOR_REPLY))
            return request->fetch != NULL;
        fetches->retry_at_ns = store->clock->now_ns + RETRY_MS * NS_PER_MS;
    }
    if (had_turn)
        list_prepend(&fetches->waiters, &waiter->link);
    else
        list_append(&fetches->waiters, &waiter->link);
    return false;
}

const struct fetch *fetch_demand(struct store *store, struct store_request *request,
                                 struct place place) {
    struct fetch *fetch = request->fetch;
    struct hot_id id = store_hot_id(store, place);
    if (!fetch || fetch->id.slab_sequence != id.slab_sequence || fetch->id.chunk != id.chunk) {
        store_request_release(request);
        if (!start_or_queue(store, request, place))
            return NULL;
        fetch = request->fetch;
    }
    fetch->is_awaited = true;
    return fetch->is_done ? fetch : NULL;
}

int fetch_maintain(struct store *store) {
    struct fetches *fetches = &store->fetches;
    size_t promised_bytes = fetches->pool.used_bytes;
    while (!list_is_empty(&fetches->waiters)) {
        struct store_waiter *next = CONTAINER_OF(fetches->waiters.next, struct store_waiter, link);
        promised_bytes += next->wanted_bytes;
        if (promised_bytes > fetches->limit_bytes || store->clock->now_ns < fetches->retry_at_ns)
            return RETRY_MS;
        list_remove(&next->link);
        next->has_turn = true;
        next->wake(next);
    }
    return STORE_IDLE_MS;
}
