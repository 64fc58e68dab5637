/* Fills an index of a new size from a saved cache.
 *
 * Where a key goes in the new index depends on bits of its digest that the old one did not keep,
 * so the keys have to be read from the slabs. The saved rows still say which chunks are live, and
 * until when. They come in no useful order, so they are sorted into a table for a window of slabs
 * at a time, newest window first, which bounds the memory that this takes. */
#include <inttypes.h>
#include <string.h>

#include "store/fc_loader.h"
#include "util/fc_memory.h"

enum {
    PROGRESS_SECONDS = 5
};

struct __attribute__((packed)) saved_chunk {
    uint32_t expiry;
    uint8_t heat : 7;
    uint8_t is_live : 1;
};

struct rescan {
    struct loader *loader;
    struct store *store;
    uint8_t *slab_bytes;
    struct saved_chunk *table;
    uint64_t table_size;
    uint64_t *table_start; /* by slab id, for those in the window */
    uint32_t first, end;   /* the window's slab ids */
    uint64_t next_report_ns;
};

static uint32_t chunk_count(const struct slabs *slabs, uint32_t slab_id) {
    const struct slab_info *slab = &slabs->infos[slab_id];
    return slab_is_alive(slabs, slab) ? slabs->classes.chunks_per_slab[slab->class_id] : 0;
}

/* Moves the window to the slabs just older than the last one's, and fills the table for it. */
static bool next_window(struct rescan *rescan) {
    const struct slabs *slabs = &rescan->store->slabs;
    uint64_t used = 0;
    rescan->end = rescan->first;
    while (rescan->first && used + chunk_count(slabs, rescan->first - 1) <= rescan->table_size) {
        rescan->table_start[--rescan->first] = used;
        used += chunk_count(slabs, rescan->first);
    }
    memset(rescan->table, 0, used * sizeof *rescan->table);

    struct loader *loader = rescan->loader;
    if (!loader_seek(loader, loader->summary.slab_count))
        return false;
    for (uint64_t row = 0; row < loader->summary.item_count; row++) {
        struct snapshot_item item;
        if (!loader_next_item(loader, &item))
            return false;
        if (item.slab >= rescan->first && item.slab < rescan->end &&
            !store_has_expired(rescan->store, item.expiry))
            rescan->table[rescan->table_start[item.slab] + item.chunk] =
                (struct saved_chunk){item.expiry, item.heat, true};
    }
    return true;
}

static void restore_chunk(struct rescan *rescan, struct place place, struct saved_chunk saved) {
    struct store *store = rescan->store;
    unsigned class_id = store->slabs.infos[place.slab_id].class_id;
    size_t offset = classes_chunk_offset(&store->slabs.classes, class_id, place.chunk);
    struct item item;
    if (!lookup_verify(store, place, rescan->slab_bytes + offset, &item))
        return;
    struct itemx_key key = itemx_hash(&store->index, item.key);
    struct snapshot_item row = {place.slab_id, place.chunk, saved.expiry, saved.heat, key};
    struct itemx_slot slot;
    if (!itemx_find(&store->index, key, &slot) && itemx_claim(&store->index, key, &slot))
        loader_restore_item(rescan->loader, slot, &row);
}

/* A slab that cannot be read costs its own items, as it would in the running cache. */
static void scan_slab(struct rescan *rescan, uint32_t slab_id) {
    struct store *store = rescan->store;
    const struct saved_chunk *saved = rescan->table + rescan->table_start[slab_id];
    uint32_t count = chunk_count(&store->slabs, slab_id), live_count = 0;
    for (uint32_t chunk = 0; chunk < count; chunk++)
        live_count += saved[chunk].is_live;
    if (live_count == 0)
        return;
    uint64_t offset = store_slot_offset(store, store->slabs.infos[slab_id].slot);
    int error = device_read(store->device, rescan->slab_bytes, store->slabs.slab_bytes, offset);
    if (error) {
        store->metrics.lost_items += live_count;
        log_limited(store->log, &store->fetches.log_limit, store->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; that slab is dropped",
                    offset, strerror(error));
        return;
    }
    for (uint32_t chunk = count; chunk-- > 0 && store_index_room(store);)
        if (saved[chunk].is_live)
            restore_chunk(rescan, (struct place){slab_id, chunk}, saved[chunk]);
}

static void report_progress(struct rescan *rescan, uint32_t slabs_left) {
    const struct store *store = rescan->store;
    uint64_t now_ns = clock_read_ns(store->clock);
    if (now_ns < rescan->next_report_ns)
        return;
    rescan->next_report_ns = now_ns + PROGRESS_SECONDS * NS_PER_SECOND;
    log_write(store->log, LOG_INFO,
              "the index has changed size, so the device is being scanned: %" PRIu32 " of %" PRIu32
              " slabs done, %" PRIu64 " items",
              store->slabs.ring_count - slabs_left, store->slabs.ring_count,
              store->slabs.item_count);
}

static bool scan_windows(struct rescan *rescan) {
    while (rescan->first && store_index_room(rescan->store)) {
        if (!next_window(rescan))
            return false;
        for (uint32_t id = rescan->end; id-- > rescan->first && store_index_room(rescan->store);) {
            if (!loader_may_go_on(rescan->loader))
                return false;
            report_progress(rescan, id + 1);
            scan_slab(rescan, id);
        }
    }
    return true;
}

bool rescan_slabs(struct loader *loader) {
    struct store *store = loader->store;
    struct slabs *slabs = &store->slabs;
    /* The memory slabs are still untouched, so a table of their size costs nothing extra. */
    size_t table_bytes = (size_t)slabs->frame_count * slabs->slab_bytes;
    size_t starts_bytes = slabs->slot_count * sizeof(uint64_t);
    struct frame *frame = slab_borrow_frame(slabs);
    struct rescan rescan = {
        .loader = loader,
        .store = store,
        .slab_bytes = frame->bytes,
        .table = memory_map(table_bytes),
        .table_size = table_bytes / sizeof(struct saved_chunk),
        .table_start = memory_map(starts_bytes),
        .first = slabs->ring_count,
    };
    bool is_loaded = rescan.table && rescan.table_start
                         ? scan_windows(&rescan)
                         : loader_fail(loader, STORE_LOAD_REFUSED,
                                       "was saved with another -i, and there is no memory to "
                                       "convert it");
    memory_unmap(rescan.table, table_bytes);
    memory_unmap(rescan.table_start, starts_bytes);
    slab_return_frame(slabs, frame);
    return is_loaded;
}
