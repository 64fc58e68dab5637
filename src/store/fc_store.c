/* The store's start and end, its background work and its flush. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "store/fc_store_private.h"
#include "util/fc_memory.h"

enum {
    /* Frames kept clear of unwritten items, so that sets go on while slabs are being written. */
    MIN_HEADROOM_FRAMES = 4,
    MAX_HEADROOM_FRAMES = 16,
    HOT_SHARE_DIVISOR = 4,
};

static_assert(sizeof(struct slab_info) == STORE_SLAB_INFO_BYTES, "the size that -S reports");

uint64_t store_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return slab_bytes * (keeps_room_to_save ? 8 : 2);
}

/* Splits -m between the write buffer, its headroom and the hot tier. Returns the tier's frames. */
static uint32_t plan_memory(struct store *store) {
    struct slabs *slabs = &store->slabs;
    /* One more than the classes, so that a write buffer at its limit always has a full slab. */
    uint64_t least_dirty = slabs->classes.count + 1;
    uint64_t frames = store->config.memory_bytes / slabs->slab_bytes;
    frames = max_u64(frames, least_dirty + MIN_HEADROOM_FRAMES);
    uint64_t headroom = max_u64(min_u64(frames / 16, MAX_HEADROOM_FRAMES), MIN_HEADROOM_FRAMES);
    headroom = min_u64(headroom, frames - least_dirty);
    uint64_t hot_frames = min_u64(frames / HOT_SHARE_DIVISOR, frames - headroom - least_dirty);
    slabs->frame_count = (uint32_t)frames;
    store->drain.dirty_limit = (uint32_t)(frames - headroom - hot_frames);
    return (uint32_t)hot_frames;
}

static bool build(struct store *store, struct error *error) {
    const struct store_config *config = &store->config;
    struct slabs *slabs = &store->slabs;
    if (!classes_init(&slabs->classes, &config->classes, error))
        return false;
    slabs->slab_bytes = (uint32_t)config->classes.slab_bytes;
    uint32_t hot_frames = plan_memory(store);

    uint64_t slots = config->area_bytes / slabs->slab_bytes, in_use = slots + slabs->frame_count;
    uint64_t spare_ids = sweep_spare_ids(in_use, config->index_bytes), ids = in_use + spare_ids;
    unsigned location_bits = bits_for(ids) + bits_for(slabs->classes.chunks_per_slab[0]);
    if (location_bits > ITEMX_MAX_LOCATION_BITS || ids >= SLAB_NONE)
        return error_set(error, "the cache has more chunks than the index can address; "
                                "raise -n, or split the device between instances with -s");
    slabs->slot_count = (uint32_t)slots;
    slabs->id_count = (uint32_t)ids;

    store->index = (struct itemx){
        .expiry_floor = store->clock->now, .reclaim = lookup_reclaim, .owner = store};
    memcpy(store->index.salt, config->secret.salt, ITEMX_SALT_BYTES);
    store->scratch = memory_map(slabs->slab_bytes);
    if (!store->scratch || !slabs_init(slabs) ||
        !hot_init(&store->hot, hot_frames, slabs->slab_bytes) ||
        !itemx_init(&store->index, config->index_bytes, location_bits))
        return error_set(error,
                         "cannot allocate %" PRIu64 " MB for slabs and %" PRIu64
                         " MB for the index; lower -m, -i or -I",
                         (uint64_t)slabs->frame_count * slabs->slab_bytes / MB,
                         config->index_bytes / MB);
    fetch_init(store);
    sweep_init(store, spare_ids);
    carry_init(store);
    return true;
}

struct store *store_create(const struct store_config *config, struct device *device,
                           const struct clock *clock, const struct log *log, struct error *error) {
    assert(config->area_bytes >=
           store_least_area_bytes(config->classes.slab_bytes, config->keeps_room_to_save));
    struct store *store = calloc(1, sizeof *store);
    if (!store) {
        error_set(error, "out of memory; free some");
        return NULL;
    }
    store->config = *config;
    store->device = device;
    store->clock = clock;
    store->log = log;
    store->next_cas = max_u64(config->first_cas, 1);
    list_init(&store->writers);
    if (build(store, error))
        return store;
    store_destroy(store);
    return NULL;
}

void store_destroy(struct store *store) {
    if (!store)
        return;
    while (!device_is_idle(store->device))
        device_wait(store->device);
    pool_clear(&store->fetches.pool);
    memory_unmap(store->scratch, store->slabs.slab_bytes);
    itemx_free(&store->index);
    hot_free(&store->hot);
    slabs_free(&store->slabs);
    free(store);
}

const struct classes *store_classes(const struct store *store) {
    return &store->slabs.classes;
}

void store_waiter_init(struct store_waiter *waiter, void (*wake)(struct store_waiter *waiter)) {
    *waiter = (struct store_waiter){.wake = wake};
    list_init(&waiter->link);
}

void store_waiter_cancel(struct store_waiter *waiter) {
    list_remove(&waiter->link);
}

void store_flush_if_due(struct store *store) {
    if (!store_has_expired(store, store->flush_at))
        return;
    store->flush_at = 0;
    slabs_flush(&store->slabs);
    store->writers_may_retry = true;
}

void store_flush(struct store *store, uint32_t when) {
    store_flush_if_due(store);
    store->flush_at = (uint32_t)max_u64(when, store->clock->now);
    store_flush_if_due(store);
}

static void wake_writers(struct store *store) {
    while (!list_is_empty(&store->writers)) {
        struct store_waiter *waiter = CONTAINER_OF(store->writers.next, struct store_waiter, link);
        list_remove(&waiter->link);
        waiter->wake(waiter);
    }
    store->writers_may_retry = false;
}

int store_maintain(struct store *store) {
    static int (*const jobs[])(struct store *) = {evict_maintain, carry_maintain, sweep_maintain,
                                                  fetch_maintain};
    store_flush_if_due(store);
    int idle_ms = STORE_IDLE_MS;
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        int job_ms = jobs[i](store);
        idle_ms = job_ms < idle_ms ? job_ms : idle_ms;
    }
    drain_as_needed(store);
    if (store->writers_may_retry)
        wake_writers(store);
    return idle_ms;
}
