/* From a key to its index entry and its item, and the operations that need no more than that. */
#include <inttypes.h>
#include <string.h>

#include "store/fc_store_private.h"

enum {
    PREFETCH_BYTES = 256,     /* past this the processor's own prefetcher takes over */
    LEAST_HEAT_OF_A_COPY = 2, /* the hot tier takes an item on its second read */
};

static struct slab_info *slab_of(const struct store *store, const struct itemx_entry *entry) {
    return &store->slabs.infos[slab_place(&store->slabs, entry->location).slab_id];
}

static void release_chunk(struct store *store, const struct itemx_entry *entry) {
    slab_release_chunk(&store->slabs, slab_place(&store->slabs, entry->location), entry->heat > 0);
}

bool lookup_reclaim(void *owner, const struct itemx_entry *entry) {
    struct store *store = owner;
    const struct slab_info *slab = slab_of(store, entry);
    if (!slab_is_alive(&store->slabs, slab))
        return true;
    if (!store_has_expired(store, entry->expiry)) {
        sweep_note_expiry(store, entry->expiry);
        return false;
    }
    store->metrics.reclaimed++;
    store->metrics.expired_unfetched += entry->heat == 0;
    store->class_metrics[slab->class_id].reclaimed++;
    release_chunk(store, entry);
    return true;
}

static enum store_miss why_dead(const struct store *store, const struct slab_info *slab) {
    if (slab->sequence < store->slabs.flushed_below)
        return STORE_FLUSHED;
    return slab_is_alive(&store->slabs, slab) ? STORE_EXPIRED : STORE_ABSENT;
}

static bool find_live(struct store *store, struct itemx_key key, struct store_view *found,
                      struct itemx_entry *entry) {
    store_flush_if_due(store);
    found->miss = STORE_ABSENT;
    if (!itemx_find(&store->index, key, &found->slot))
        return false;
    *entry = itemx_read(&store->index, found->slot);
    const struct slab_info *slab = slab_of(store, entry);
    if (lookup_reclaim(store, entry)) {
        found->miss = why_dead(store, slab);
        itemx_clear(found->slot);
        return false;
    }
    found->expiry = entry->expiry;
    found->written_at = slab->written_at;
    found->class_id = slab->class_id;
    found->was_read = entry->heat > 0;
    return true;
}

bool lookup_entry(struct store *store, struct itemx_key key, struct store_view *found) {
    struct itemx_entry entry;
    return find_live(store, key, found, &entry);
}

void lookup_remove(struct store *store, struct itemx_slot slot) {
    if (itemx_is_empty(slot))
        return;
    struct itemx_entry entry = itemx_read(&store->index, slot);
    if (slab_is_alive(&store->slabs, slab_of(store, &entry)))
        release_chunk(store, &entry);
    itemx_clear(slot);
}

void lookup_insert(struct store *store, struct itemx_slot slot, uint64_t tag,
                   const struct itemx_entry *entry) {
    itemx_write(&store->index, slot, tag, entry);
    slab_of(store, entry)->heated_count += entry->heat > 0;
    sweep_note_expiry(store, entry->expiry);
}

bool lookup_verify(struct store *store, struct place place, const uint8_t *chunk,
                   struct item *item) {
    const struct classes *classes = &store->slabs.classes;
    const struct slab_info *slab = &store->slabs.infos[place.slab_id];
    if (item_decode(chunk, classes->chunk_bytes[slab->class_id], item) &&
        item_is_intact(chunk, item, store_seal(store, place)))
        return true;
    store->metrics.checksum_errors++;
    log_limited(store->log, &store->fetches.log_limit, store->clock->now,
                "the item at device offset %" PRIu64 " fails its checksum and is now a miss; "
                "check the device, and that nothing else writes to it",
                store_chunk_offset(store, place));
    return false;
}

void store_request_init(struct store *store, struct store_request *request, struct span key,
                        struct store_waiter *waiter) {
    *request = (struct store_request){key, itemx_hash(&store->index, key), waiter, NULL};
}

/* The item's bytes if they are in memory; else NULL. */
static const uint8_t *find_in_memory(const struct store *store, struct place place, uint8_t heat,
                                     size_t *length, enum store_tier *tier) {
    const struct slab_info *slab = &store->slabs.infos[place.slab_id];
    if (slab->frame == SLAB_NONE) {
        *tier = STORE_FROM_HOT_TIER;
        return heat < LEAST_HEAT_OF_A_COPY
                   ? NULL
                   : hot_find(&store->hot, store_hot_id(store, place), length);
    }
    *tier = STORE_FROM_MEMORY;
    *length = store->slabs.classes.chunk_bytes[slab->class_id];
    return slab_chunk(&store->slabs, place);
}

bool store_prefetch(struct store *store, struct store_request *request, bool needs_item) {
    struct itemx_slot slot;
    if (request->fetch || !itemx_find(&store->index, request->hashed, &slot))
        return true;
    struct itemx_entry entry = itemx_read(&store->index, slot);
    const struct slab_info *slab = slab_of(store, &entry);
    if (!slab_is_alive(&store->slabs, slab) || store_has_expired(store, entry.expiry) ||
        (!needs_item && slab->state != SLAB_IN_MEMORY))
        return true;

    struct place place = slab_place(&store->slabs, entry.location);
    size_t length;
    enum store_tier tier;
    const uint8_t *chunk = find_in_memory(store, place, entry.heat, &length, &tier);
    if (!chunk)
        return fetch_ahead(store, request, place);
    length = min_u64(length, PREFETCH_BYTES);
    for (size_t at = 0; at < length; at += CACHE_LINE_BYTES)
        __builtin_prefetch(chunk + at);
    __builtin_prefetch(chunk + length - 1);
    return true;
}

static enum store_result read_from_device(struct store *store, struct store_request *request,
                                          struct place place, struct store_view *found) {
    const struct fetch *fetch = fetch_demand(store, request, place);
    if (!fetch)
        return STORE_PENDING;
    found->tier = STORE_FROM_DEVICE;
    if (!fetch->error && lookup_verify(store, place, fetch->chunk, &found->item))
        return STORE_OK;
    store->metrics.lost_items += fetch->error != 0;
    lookup_remove(store, found->slot);
    return STORE_MISS;
}

enum store_result store_get(struct store *store, struct store_request *request,
                            struct store_view *found) {
    struct itemx_entry entry;
    if (!find_live(store, request->hashed, found, &entry))
        return STORE_MISS;

    struct place place = slab_place(&store->slabs, entry.location);
    size_t length;
    const uint8_t *chunk = find_in_memory(store, place, entry.heat, &length, &found->tier);
    if (chunk) {
        bool is_item = item_decode(chunk, length, &found->item);
        assert(is_item); /* we wrote it, or checked it before we copied it */
    } else {
        enum store_result result = read_from_device(store, request, place, found);
        if (result != STORE_OK)
            return result;
    }
    found->was_read |= (found->item.marks & ITEM_CARRIED) != 0;

    /* The index holds only a part of the digest, so the entry may be another key's. */
    struct span key = request->key;
    bool is_same_key = found->item.key.length == key.length &&
                       memcmp(found->item.key.bytes, key.bytes, key.length) == 0;
    return is_same_key ? STORE_OK : STORE_MISS;
}

static void offer_to_hot_tier(struct store *store, struct hot_id id, const struct item *item) {
    size_t length = item_size(item->key.length, item->value.length);
    if (!hot_offer(&store->hot, id, length))
        return;
    if (hot_wants_segment(&store->hot, length)) {
        struct frame *frame = slab_borrow_frame(&store->slabs);
        if (frame)
            hot_add_segment(&store->hot, frame->bytes);
    }
    hot_admit(&store->hot, id, (const uint8_t *)item->key.bytes - ITEM_HEADER_BYTES, length);
}

void store_count_hit(struct store *store, const struct store_request *request,
                     const struct store_view *found) {
    struct itemx_entry entry = itemx_read(&store->index, found->slot);
    struct place place = slab_place(&store->slabs, entry.location);
    if (entry.heat < ITEMX_MAX_HEAT) {
        slab_of(store, &entry)->heated_count += entry.heat++ == 0;
        itemx_write(&store->index, found->slot, request->hashed.tag, &entry);
    }
    switch (found->tier) {
    case STORE_FROM_MEMORY:
        store->metrics.hits_memory++;
        break;
    case STORE_FROM_HOT_TIER:
        store->metrics.hits_hot++;
        hot_mark_used(&store->hot, store_hot_id(store, place));
        break;
    case STORE_FROM_DEVICE:
        store->metrics.hits_device++;
        offer_to_hot_tier(store, store_hot_id(store, place), &found->item);
        break;
    }
}

enum store_result store_touch(struct store *store, struct store_request *request, uint32_t expiry,
                              struct store_view *found) {
    struct itemx_entry entry;
    if (!find_live(store, request->hashed, found, &entry))
        return STORE_MISS;
    found->expiry = entry.expiry = expiry;
    if (store_has_expired(store, expiry)) {
        lookup_remove(store, found->slot);
        return STORE_OK;
    }
    /* A client that extends an item's life wants it kept, as one that reads it does. */
    if (entry.heat == 0)
        slab_of(store, &entry)->heated_count += ++entry.heat;
    itemx_write(&store->index, found->slot, request->hashed.tag, &entry);
    sweep_note_expiry(store, expiry);
    return STORE_OK;
}

enum store_result store_delete(struct store *store, struct store_request *request,
                               struct store_view *found) {
    if (!lookup_entry(store, request->hashed, found))
        return STORE_MISS;
    lookup_remove(store, found->slot);
    return STORE_OK;
}
