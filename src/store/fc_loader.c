#include "store/fc_loader.h"

#include <string.h>

bool loader_fail(struct loader *loader, enum store_load_result result, const char *why) {
    if (loader->result == STORE_LOADED) {
        loader->result = result;
        error_set(loader->error, "%s", why);
    }
    return false;
}

bool loader_may_go_on(struct loader *loader) {
    return !loader->is_interrupted() ||
           loader_fail(loader, STORE_LOAD_INTERRUPTED, "stopped before the cache was loaded");
}

bool loader_seek(struct loader *loader, uint64_t row) {
    struct store *store = loader->store;
    const struct slabs *slabs = &store->slabs;
    uint64_t rows_per_block = snapshot_rows_per_block(slabs->slab_bytes);
    loader->block_number = row / rows_per_block;
    loader->row_in_block = row % rows_per_block;
    if (row == loader->summary.slab_count + loader->summary.item_count)
        return true; /* the end, where there may be no block */
    if (!loader_may_go_on(loader))
        return false;

    uint32_t slot = slab_ring_slot(slabs, loader->summary.slab_count + loader->block_number);
    uint8_t *block = (uint8_t *)store->scratch;
    int error =
        device_read(store->device, block, slabs->slab_bytes, store_slot_offset(store, slot));
    if (error)
        return loader_fail(loader, STORE_LOAD_DAMAGED, strerror(error));
    return snapshot_block_is_intact(block, &loader->summary, loader->block_number) ||
           loader_fail(loader, STORE_LOAD_DAMAGED, "a block of its index fails its checksum");
}

static const uint8_t *next_row(struct loader *loader) {
    uint64_t rows_per_block = snapshot_rows_per_block(loader->store->slabs.slab_bytes);
    if (loader->row_in_block == rows_per_block &&
        !loader_seek(loader, (loader->block_number + 1) * rows_per_block))
        return NULL;
    return snapshot_row((uint8_t *)loader->store->scratch, loader->row_in_block++);
}

uint32_t loader_cache_time(const struct loader *loader, uint32_t unix_time) {
    /* A wall clock that has gone back counts as no time down, so that no item's life grows. */
    const struct clock *clock = loader->store->clock;
    int64_t wall = clock_wall(clock), saved_at = loader->summary.saved_at;
    int64_t time = (int64_t)clock->now + unix_time - (wall > saved_at ? wall : saved_at);
    return unix_time == 0 ? 0 : clock_clamp(time);
}

bool loader_next_slab(struct loader *loader, struct snapshot_slab *slab) {
    const uint8_t *row = next_row(loader);
    if (!row)
        return false;
    *slab = snapshot_decode_slab(row);
    slab->written_at =
        (uint32_t)min_u64(loader_cache_time(loader, slab->written_at), loader->store->clock->now);
    return (slab->class_id < loader->store->slabs.classes.count &&
            slab->sequence < loader->summary.sequence) ||
           loader_fail(loader, STORE_LOAD_DAMAGED, "it lists a slab that cannot exist");
}

bool loader_next_item(struct loader *loader, struct snapshot_item *item) {
    const struct slabs *slabs = &loader->store->slabs;
    const uint8_t *row = next_row(loader);
    if (!row)
        return false;
    *item = snapshot_decode_item(row);
    item->expiry = loader_cache_time(loader, item->expiry);
    return (item->slab < loader->summary.slab_count &&
            slab_is_alive(slabs, &slabs->infos[item->slab]) &&
            item->chunk < slabs->classes.chunks_per_slab[slabs->infos[item->slab].class_id]) ||
           loader_fail(loader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
}

void loader_restore_item(struct loader *loader, struct itemx_slot slot,
                         const struct snapshot_item *item) {
    struct store *store = loader->store;
    struct place place = {item->slab, item->chunk};
    struct itemx_entry entry = {slab_location(&store->slabs, place), item->expiry, item->heat};
    slab_count_item(&store->slabs, place.slab_id);
    lookup_insert(store, slot, item->key.tag, &entry);
}
