/* Saves the cache: drains every memory slab, then writes the index into the slots after them.
 * evict_slab_limit() has kept the room for both. */
#include <string.h>

#include "store/fc_snapshot.h"
#include "store/fc_store_private.h"

struct saver {
    struct store *store;
    struct snapshot_summary summary;
    uint8_t *block;
    uint64_t block_number, rows_in_block, rows_per_block;
    int error;
};

static bool drain_everything(struct store *store) {
    struct slabs *slabs = &store->slabs;
    carry_forget(store, store->carry.slab_id);
    while (slabs->filling_count)
        slab_close(slabs, slab_oldest_filling(slabs));

    uint64_t lost_before = store->metrics.lost_items;
    store->drain.dirty_limit = 0;
    while (slabs->dirty_count || !device_is_idle(store->device)) {
        drain_as_needed(store);
        device_wait(store->device);
        if (store->metrics.lost_items != lost_before)
            return false;
    }
    return true;
}

static uint32_t to_unix_time(const struct store *store, uint32_t time) {
    return time == 0 ? 0 : clock_clamp(time + store->clock->wall_offset);
}

static void summarise(struct store *store, struct snapshot_summary *summary) {
    struct slabs *slabs = &store->slabs;
    *summary = (struct snapshot_summary){
        .secret = store->config.secret,
        .sequence = slabs->next_sequence++,
        .next_cas = store->next_cas,
        .saved_at = to_unix_time(store, store->clock->now),
        .flush_at = to_unix_time(store, store->flush_at),
        .first_slot = slabs->ring_first,
        .slab_count = slabs->ring_count,
        .index_scheme = SNAPSHOT_INDEX_SCHEME,
        .bucket_count = store->index.bucket_count,
        .settings = store->config.classes,
        .chunks.count = slabs->classes.count,
    };
    memcpy(summary->chunks.bytes, slabs->classes.chunk_bytes, sizeof summary->chunks.bytes);
}

static void write_block(struct saver *saver) {
    struct store *store = saver->store;
    const struct slabs *slabs = &store->slabs;
    uint64_t position = slabs->ring_count + saver->block_number;
    assert(position < slabs->slot_count);
    uint8_t *unused = snapshot_row(saver->block, saver->rows_in_block);
    memset(unused, 0, (size_t)(saver->block + slabs->slab_bytes - unused));
    snapshot_seal_block(saver->block, &saver->summary, saver->block_number++);
    if (!saver->error)
        saver->error = device_write(store->device, saver->block, slabs->slab_bytes,
                                    store_slot_offset(store, slab_ring_slot(slabs, position)));
    saver->rows_in_block = 0;
}

static uint8_t *next_row(struct saver *saver) {
    if (saver->rows_in_block == saver->rows_per_block)
        write_block(saver);
    return snapshot_row(saver->block, saver->rows_in_block++);
}

static void save_slabs(struct saver *saver) {
    const struct slabs *slabs = &saver->store->slabs;
    for (uint32_t age = 0; age < slabs->ring_count; age++) {
        const struct slab_info *slab = &slabs->infos[slabs->ring[slab_ring_slot(slabs, age)]];
        struct snapshot_slab saved = {
            .sequence = slab->sequence,
            .written_at = to_unix_time(saver->store, slab->written_at),
            .class_id = slab->class_id,
            .has_items = slab_has_items(slabs, slab),
        };
        snapshot_encode_slab(next_row(saver), &saved);
    }
}

static void save_entry(struct saver *saver, uint32_t bucket, struct itemx_slot slot) {
    const struct store *store = saver->store;
    const struct slabs *slabs = &store->slabs;
    struct itemx_entry entry = itemx_read(&store->index, slot);
    struct place place = slab_place(slabs, entry.location);
    const struct slab_info *slab = &slabs->infos[place.slab_id];
    if (!slab_is_alive(slabs, slab) || store_has_expired(store, entry.expiry))
        return;
    bool has_wrapped = slab->slot < slabs->ring_first;
    struct snapshot_item saved = {
        .slab = slab->slot - slabs->ring_first + (has_wrapped ? slabs->slot_count : 0),
        .chunk = place.chunk,
        .expiry = to_unix_time(store, entry.expiry),
        .heat = entry.heat,
        .key = {itemx_tag(slot), bucket},
    };
    snapshot_encode_item(next_row(saver), &saved);
    saver->summary.item_count++;
}

static void save_index(struct saver *saver) {
    const struct itemx *index = &saver->store->index;
    for (uint32_t bucket = 0; bucket < index->bucket_count && !saver->error; bucket++) {
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            struct itemx_slot slot = itemx_slot_at(index, bucket, way);
            if (!itemx_is_empty(slot))
                save_entry(saver, bucket, slot);
        }
    }
}

bool store_save(struct store *store, uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error) {
    assert(store->config.keeps_room_to_save);
    store_flush_if_due(store);
    if (!drain_everything(store))
        return error_set(error, "a memory slab could not be written");

    struct saver saver = {
        .store = store,
        .block = (uint8_t *)store->scratch,
        .rows_per_block = snapshot_rows_per_block(store->slabs.slab_bytes),
    };
    summarise(store, &saver.summary);
    save_slabs(&saver);
    save_index(&saver);
    if (saver.rows_in_block)
        write_block(&saver);
    if (!saver.error)
        saver.error = device_sync(store->device);
    if (saver.error)
        return error_set(error, "the index could not be written: %s", strerror(saver.error));
    snapshot_encode_summary(summary, &saver.summary);
    return true;
}
