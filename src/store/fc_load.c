/* Opens a saved cache. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "store/fc_loader.h"

static bool has_sizes(const struct chunk_sizes *sizes, const uint32_t *bytes, uint32_t count) {
    return sizes->count == count && memcmp(sizes->bytes, bytes, count * sizeof *bytes) == 0;
}

static void name_profile(struct error *error, const struct chunk_sizes *profile) {
    char list[CLASS_MAX_COUNT * sizeof "4294967295,"] = "";
    for (size_t i = 0, length = 0; i < profile->count; i++)
        length += (size_t)snprintf(list + length, sizeof list - length, "%s%" PRIu32, i ? "," : "",
                                   profile->bytes[i]);
    if (profile->count)
        error_set(error, "was saved with -z %s (--slab-profile)", list);
    else
        error_set(error, "was saved without -z (--slab-profile)");
}

/* What matters is how slabs are cut, not which flags had them cut that way. */
static bool check_settings(const struct store *store, const struct snapshot_summary *summary,
                           struct error *error) {
    const struct class_config *saved = &summary->settings, *given = &store->config.classes;
    const struct classes *classes = &store->slabs.classes;
    if (saved->slab_bytes != given->slab_bytes)
        return error_set(error, "was saved with -I %" PRIu64 " (--slab-size)", saved->slab_bytes);
    if (has_sizes(&summary->chunks, classes->chunk_bytes, classes->count))
        return true;
    if (saved->profile.count || given->profile.count) {
        name_profile(error, &saved->profile);
        return false;
    }
    return error_set(
        error, "was saved with -f %.15g (--factor) and -n %" PRIu64 " (--min-item-chunk-size)",
        saved->factor, saved->min_chunk_bytes);
}

/* A summary that passes describes a cache which this store could itself have saved. */
static bool is_plausible(const struct store *store, const struct snapshot_summary *summary) {
    const uint64_t largest_counter = UINT64_MAX / 2;
    return summary->first_slot < store->slabs.slot_count &&
           summary->item_count <= (uint64_t)summary->bucket_count * ITEMX_WAYS &&
           evict_slab_limit(store, summary->item_count) >= max_u64(summary->slab_count, 1) &&
           summary->sequence < largest_counter && summary->next_cas - 1 < largest_counter;
}

static bool restore_slabs(struct loader *loader) {
    struct slabs *slabs = &loader->store->slabs;
    slabs->ring_first = loader->summary.first_slot;
    if (!loader_seek(loader, 0))
        return false;
    for (uint32_t row = 0; row < loader->summary.slab_count; row++) {
        struct snapshot_slab saved;
        if (!loader_next_slab(loader, &saved))
            return false;
        struct slab_info slab = {
            .sequence = saved.sequence,
            .written_at = saved.written_at,
            .class_id = saved.class_id,
            .state = saved.has_items ? SLAB_ON_DEVICE : SLAB_SKIPPED,
        };
        uint32_t slab_id = slab_restore(slabs, &slab);
        assert(slab_id == row);
    }
    return true;
}

/* Every entry goes back to the bucket that it came from, so the index is written in order. */
static bool restore_index(struct loader *loader) {
    struct store *store = loader->store;
    for (uint64_t row = 0; row < loader->summary.item_count; row++) {
        struct snapshot_item item;
        struct itemx_slot slot;
        if (!loader_next_item(loader, &item))
            return false;
        bool is_tag = item.key.tag >> 2 != 0 && item.key.tag >> ITEMX_TAG_BITS == 0;
        if (!is_tag || item.key.bucket >= store->index.bucket_count ||
            !itemx_claim_in_place(&store->index, item.key, &slot))
            return loader_fail(loader, STORE_LOAD_DAMAGED, "it lists an item that fits no bucket");
        if (!store_has_expired(store, item.expiry))
            loader_restore_item(loader, slot, &item);
    }
    return true;
}

enum store_load_result store_load(struct store *store, const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    assert(store->config.keeps_room_to_save && store->slabs.spare.never_used == 0);
    struct loader loader = {.store = store, .is_interrupted = is_interrupted, .error = error};
    const struct snapshot_summary *saved = &loader.summary;
    bool is_decoded = snapshot_decode_summary(summary, &loader.summary);
    if (is_decoded && !check_settings(store, saved, error))
        return STORE_LOAD_REFUSED;
    if (!is_decoded || !is_plausible(store, saved)) {
        error_set(error, "its summary does not fit the device");
        return STORE_LOAD_DAMAGED;
    }

    store->config.secret = saved->secret;
    memcpy(store->index.salt, saved->secret.salt, ITEMX_SALT_BYTES);
    store->next_cas = saved->next_cas;
    store->slabs.next_sequence = saved->sequence + 1;
    bool has_same_index = saved->index_scheme == SNAPSHOT_INDEX_SCHEME &&
                          saved->bucket_count == store->index.bucket_count &&
                          saved->item_count <= itemx_capacity(&store->index);
    if (!restore_slabs(&loader) || !(has_same_index ? restore_index : rescan_slabs)(&loader))
        return loader.result;

    store->flush_at = loader_cache_time(&loader, saved->flush_at);
    store_flush_if_due(store);
    store->metrics.restored_items = store->slabs.item_count;
    return STORE_LOADED;
}
