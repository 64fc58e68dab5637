#include "store/fc_get.h"

#include <inttypes.h>
#include <string.h>

enum {
    PREFETCH_BYTES = 256,     /* of each item, as a batch has many */
    LEAST_HEAT_OF_A_COPY = 2, /* the hot tier takes an item on its second read */
};

static struct hot_id hot_id_of(const struct lookup *lookup, struct spot spot) {
    return (struct hot_id){lookup->catalog->slabs->table[spot.slab_id].sequence, spot.position};
}

/* The item's bytes, if they are in memory and can be trusted; else NULL. */
static const uint8_t *find_in_memory(const struct lookup *lookup, const struct listing *listing,
                                     size_t *length) {
    if (listing->place.home != HOME_SLAB)
        return catalog_memory(lookup->catalog, listing->place, length);
    return listing->entry.heat < LEAST_HEAT_OF_A_COPY
               ? NULL
               : hot_find(lookup->hot, hot_id_of(lookup, listing->place.spot), length);
}

/* The same, if they are all in one bay. They may have come from the device, and so are checked. */
static const uint8_t *find_in_bay(const struct lookup *lookup, struct spot spot, size_t *length) {
    const struct slabs *slabs = lookup->catalog->slabs;
    const struct slab *slab = &slabs->table[spot.slab_id];
    if (slab->state != SLAB_IN_BAY)
        return NULL;
    struct extent extent = slab_extent(slabs, spot);
    *length = extent.bytes;
    return slab_extent_crosses(slabs, extent)
               ? NULL
               : packer_bay_bytes(lookup->fetches->packer, slab) + extent.offset;
}

bool lookup_prefetch(const struct lookup *lookup, struct store_request *request, bool needs_item) {
    struct itemx_slot slot;
    struct listing listing;
    if (request->fetch || !itemx_find(&lookup->catalog->index, request->hashed, &slot) ||
        !catalog_peek(lookup->catalog, slot, &listing) ||
        (!needs_item && listing.place.home != HOME_CHUNK))
        return true;

    size_t length;
    const uint8_t *bytes = find_in_memory(lookup, &listing, &length);
    if (!bytes && !(bytes = find_in_bay(lookup, listing.place.spot, &length))) {
        hot_prefetch(lookup->hot, hot_id_of(lookup, listing.place.spot));
        request->fetch =
            fetch_item(lookup->fetches, listing.place.spot, request->waiter, STORE_FOR_AHEAD);
        return request->fetch != NULL;
    }
    prefetch(bytes, min_u64(length, PREFETCH_BYTES));
    return true;
}

static enum store_result verify(const struct lookup *lookup, const struct listing *listing,
                                const uint8_t *bytes, size_t length, struct item *item) {
    struct catalog *catalog = lookup->catalog;
    struct spot spot = listing->place.spot;
    if (slab_verify(catalog->slabs, spot, bytes, length, item))
        return STORE_OK;
    struct context *context = catalog->context;
    context->metrics.checksum_errors++;
    log_limited(context->log, &context->read_warnings, context->clock->now,
                "the item at device offset %" PRIu64 " fails its checksum and is now a miss; "
                "check the device, and that nothing else writes to it",
                slot_offset(catalog->slabs, catalog->slabs->table[spot.slab_id].slot) +
                    slab_extent(catalog->slabs, spot).offset);
    catalog_remove(catalog, listing);
    return STORE_MISS;
}

static enum store_result read_from_slab(const struct lookup *lookup, struct store_request *request,
                                        const struct listing *listing, struct store_view *found) {
    struct spot spot = listing->place.spot;
    size_t length;
    const uint8_t *in_bay = find_in_bay(lookup, spot, &length);
    found->tier = STORE_FROM_MEMORY;
    if (in_bay)
        return verify(lookup, listing, in_bay, length, &found->item);

    if (!request->fetch)
        request->fetch = fetch_item(lookup->fetches, spot, request->waiter, STORE_FOR_REPLY);
    struct fetch *fetch = request->fetch;
    if (!fetch || !fetch_await(fetch))
        return STORE_PENDING;
    if (fetch->error) {
        lookup->catalog->context->metrics.lost_items++;
        catalog_remove(lookup->catalog, listing);
        return STORE_MISS;
    }
    found->tier = fetch->part_count ? STORE_FROM_DEVICE : STORE_FROM_MEMORY;
    found->block = &fetch->block;
    if (fetch->is_verified)
        return item_decode(fetch->bytes, fetch->length, &found->item) ? STORE_OK : STORE_MISS;
    enum store_result result = verify(lookup, listing, fetch->bytes, fetch->length, &found->item);
    fetch->is_verified = result == STORE_OK;
    return result;
}

static bool find_live(const struct lookup *lookup, const struct store_request *request,
                      struct listing *listing, struct store_view *found) {
    bool is_live = catalog_find(lookup->catalog, request->hashed, listing);
    found->miss = listing->miss;
    if (is_live)
        catalog_describe(lookup->catalog, listing, found);
    return is_live;
}

/* A request uses the read that it has paid for, or lets it go. If it took a copy from memory beside
 * that, a crowd of them would each hold one value's memory while waiting for another's. */
static bool keeps_its_read(struct store_request *request, struct place place) {
    if (request->fetch && (place.home != HOME_SLAB || !fetch_is_of(request->fetch, place.spot))) {
        fetch_release(request->fetch);
        request->fetch = NULL;
    }
    return request->fetch != NULL;
}

enum store_result lookup_get(const struct lookup *lookup, struct store_request *request,
                             struct store_view *found) {
    struct listing listing;
    if (!find_live(lookup, request, &listing, found)) {
        catalog_note_miss(lookup->catalog, request->hashed, &listing);
        return STORE_MISS;
    }
    size_t length;
    const uint8_t *bytes =
        keeps_its_read(request, listing.place) ? NULL : find_in_memory(lookup, &listing, &length);
    if (bytes) {
        bool is_item = item_decode(bytes, length, &found->item);
        assert(is_item); /* we wrote it, or checked it before we copied it */
        found->tier = listing.place.home == HOME_SLAB ? STORE_FROM_HOT_TIER : STORE_FROM_MEMORY;
    } else {
        enum store_result result = read_from_slab(lookup, request, &listing, found);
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

void lookup_count_hit(const struct lookup *lookup, const struct store_view *found) {
    struct store_metrics *metrics = &lookup->catalog->context->metrics;
    struct listing listing;
    catalog_peek(lookup->catalog, found->slot, &listing);
    struct itemx_entry entry = listing.entry;
    entry.heat += entry.heat < ITEMX_MAX_HEAT;
    entry.was_read = true;
    catalog_update(lookup->catalog, &listing, entry);
    if (found->tier == STORE_FROM_MEMORY) {
        metrics->hits_memory++;
        return;
    }
    struct hot_id id = hot_id_of(lookup, listing.place.spot);
    size_t length = item_size_of(&found->item);
    if (found->tier == STORE_FROM_HOT_TIER) {
        metrics->hits_hot++;
        hot_mark_used(lookup->hot, id);
        return;
    }
    metrics->hits_device++;
    if (hot_offer(lookup->hot, id, length))
        hot_admit(lookup->hot, id, (const uint8_t *)found->item.key.bytes - ITEM_HEADER_BYTES,
                  length);
}

enum store_result lookup_touch(const struct lookup *lookup, struct store_request *request,
                               uint32_t expiry, struct store_view *found) {
    struct listing listing;
    if (!find_live(lookup, request, &listing, found))
        return STORE_MISS;
    found->expiry = expiry;
    if (context_has_passed(lookup->catalog->context, expiry)) {
        catalog_remove(lookup->catalog, &listing);
        return STORE_OK;
    }
    /* A client that extends an item's life wants it kept, as one that reads it does. */
    uint8_t heat = (uint8_t)max_u64(listing.entry.heat, 1);
    catalog_update(lookup->catalog, &listing, (struct itemx_entry){0, expiry, heat, true});
    return STORE_OK;
}

enum store_result lookup_delete(const struct lookup *lookup, struct store_request *request,
                                struct store_view *found) {
    struct listing listing;
    if (!find_live(lookup, request, &listing, found))
        return STORE_MISS;
    catalog_remove(lookup->catalog, &listing);
    return STORE_OK;
}
