#include "store/fc_get.h"

#include <inttypes.h>
#include <string.h>

enum {
    PREFETCH_BYTES = 256 /* of each item, as a batch has many */
};

static uint8_t tell_policy(const struct lookup *lookup, enum policy_request request, uint64_t tag,
                           const struct itemx_entry *entry) {
    return lookup->policy->type->note_request(lookup->policy, request, tag, entry);
}

static struct hot_id hot_id_of(const struct lookup *lookup, struct device_location on_device) {
    return (struct hot_id){lookup->slabs->table[on_device.slab_id].sequence, on_device.position};
}

/* The item's bytes, if they are in memory and can be trusted; else NULL. */
static const uint8_t *find_in_memory(const struct lookup *lookup, const struct index_entry *entry,
                                     size_t *length) {
    if (entry->location.kind != LOCATION_DEVICE)
        return entries_memory(lookup->entries, entry->location, length);
    return !entry->stored.was_read
               ? NULL
               : hot_find(lookup->hot, hot_id_of(lookup, entry->location.on_device), length);
}

/* The item's bytes, if they are all in one stream buffer; else NULL. They may have come from the
 * device, and so are checked. */
static const uint8_t *find_in_stream_buffer(const struct lookup *lookup,
                                            struct device_location on_device, size_t *length) {
    const struct slabs *slabs = lookup->slabs;
    const struct slab *slab = &slabs->table[on_device.slab_id];
    if (slab->state != SLAB_BUFFERED)
        return NULL;
    struct extent extent = slab_extent(slabs, on_device);
    *length = extent.bytes;
    return slab_extent_spans(slabs, extent)
               ? NULL
               : slab_writer_buffer_bytes(lookup->slab_writer, slab) + extent.offset;
}

/* Whether the key is live. Changes nothing. */
static bool peek(const struct lookup *lookup, struct span key, struct itemx_key hashed,
                 struct index_entry *entry) {
    struct itemx_cell cell;
    return itemx_find(lookup->index, hashed, &cell) && entries_peek(lookup->entries, cell, entry) &&
           !entries_is_prefix_flushed(lookup->entries, key, entry->location);
}

INLINE_CALLEES bool get_prefetch(const struct lookup *lookup, struct store_request *request,
                                 bool needs_item) {
    struct index_entry entry;
    if (request->fetch || !peek(lookup, request->key, request->hashed, &entry) ||
        (!needs_item && entry.location.kind != LOCATION_CHUNK))
        return true;

    size_t length;
    const uint8_t *bytes = find_in_memory(lookup, &entry, &length);
    if (!bytes && !(bytes = find_in_stream_buffer(lookup, entry.location.on_device, &length))) {
        hot_prefetch(lookup->hot, hot_id_of(lookup, entry.location.on_device));
        return fetch_ahead(lookup->fetches, entry.location.on_device, request);
    }
    prefetch(bytes, min_u64(length, PREFETCH_BYTES));
    return true;
}

bool get_needs_read(const struct lookup *lookup, struct span key) {
    struct index_entry entry;
    size_t length;
    return peek(lookup, key, itemx_hash(lookup->index, key), &entry) &&
           !find_in_memory(lookup, &entry, &length) &&
           !find_in_stream_buffer(lookup, entry.location.on_device, &length);
}

void get_withdraw(struct store_request *request, bool even_if_begun) {
    if (!request->fetch || (!even_if_begun && fetch_has_begun(request->fetch)))
        return;
    fetch_release(request->fetch);
    request->fetch = NULL;
}

static enum store_result verify(const struct lookup *lookup, const struct index_entry *entry,
                                const uint8_t *bytes, size_t length, struct item *item) {
    struct device_location on_device = entry->location.on_device;
    if (slab_verify(lookup->slabs, on_device, bytes, length, item))
        return STORE_OK;
    struct context *context = lookup->context;
    context->metrics.checksum_errors++;
    log_limited(context->log, context->clock->now,
                "the item at device offset %" PRIu64 " fails its checksum and is now a miss; "
                "check the device, and that nothing else writes to it",
                slot_offset(lookup->slabs, lookup->slabs->table[on_device.slab_id].slot) +
                    slab_extent(lookup->slabs, on_device).offset);
    entries_remove(lookup->entries, entry);
    return STORE_MISS;
}

static enum store_result read_from_slab(const struct lookup *lookup, struct store_request *request,
                                        const struct index_entry *entry, struct store_view *found) {
    struct device_location on_device = entry->location.on_device;
    size_t length;
    const uint8_t *buffered = find_in_stream_buffer(lookup, on_device, &length);
    found->tier = STORE_FROM_MEMORY;
    if (buffered)
        return verify(lookup, entry, buffered, length, &found->item);

    enum store_result fetched = fetch_item(lookup->fetches, on_device, request);
    if (fetched != STORE_OK)
        return fetched;
    struct fetch *fetch = request->fetch;
    if (fetch->error) {
        lookup->context->metrics.lost_items++;
        entries_remove(lookup->entries, entry);
        return STORE_MISS;
    }
    found->tier = fetch->part_count ? STORE_FROM_DEVICE : STORE_FROM_MEMORY;
    found->buffer = &fetch->buffer;
    if (fetch->is_verified)
        return item_decode(fetch->bytes, fetch->length, &found->item) ? STORE_OK : STORE_MISS;
    enum store_result result = verify(lookup, entry, fetch->bytes, fetch->length, &found->item);
    fetch->is_verified = result == STORE_OK;
    return result;
}

static bool find_live(const struct lookup *lookup, const struct store_request *request,
                      struct index_entry *entry, struct store_view *found) {
    bool is_live = entries_find_requested(lookup->entries, request, entry);
    found->miss = entry->miss;
    if (is_live)
        entries_describe(lookup->entries, entry, found);
    return is_live;
}

/* A request uses the read that it has paid for, or lets it go. If it took a copy from memory beside
 * that, a crowd of them would each hold one value's memory while waiting for another's. */
static bool keeps_its_read(struct store_request *request, struct location location) {
    if (request->fetch &&
        (location.kind != LOCATION_DEVICE || !fetch_is_of(request->fetch, location.on_device))) {
        fetch_release(request->fetch);
        request->fetch = NULL;
    }
    return request->fetch != NULL;
}

enum store_result get_item(const struct lookup *lookup, struct store_request *request,
                           struct store_view *found) {
    struct index_entry entry;
    read_wait_stop(lookup->waits, request->waiter);
    request->has_timed_out = false;
    if (!find_live(lookup, request, &entry, found)) {
        tell_policy(lookup, POLICY_MISS, request->hashed.tag, NULL);
        return STORE_MISS;
    }
    size_t length;
    const uint8_t *bytes =
        keeps_its_read(request, entry.location) ? NULL : find_in_memory(lookup, &entry, &length);
    if (bytes) {
        bool is_item = item_decode(bytes, length, &found->item);
        assert(is_item); /* we wrote it, or checked it before we copied it */
        found->tier =
            entry.location.kind == LOCATION_DEVICE ? STORE_FROM_HOT_TIER : STORE_FROM_MEMORY;
    } else {
        enum store_result result = read_from_slab(lookup, request, &entry, found);
        if (result != STORE_OK)
            return result;
    }
    found->was_read |= (found->item.marks & ITEM_READ_IN_FORMAT_1) != 0;

    /* The index holds only a part of the digest, so the entry may be another key's. */
    struct span key = request->key;
    bool is_same_key = found->item.key.length == key.length &&
                       memcmp(found->item.key.bytes, key.bytes, key.length) == 0;
    return is_same_key ? STORE_OK : STORE_MISS;
}

INLINE_CALLEES void get_count_hit(const struct lookup *lookup, const struct store_view *found) {
    struct store_metrics *metrics = &lookup->context->metrics;
    struct index_entry entry;
    entries_peek(lookup->entries, found->cell, &entry);
    struct itemx_entry stored = entry.stored;
    stored.heat = tell_policy(lookup, POLICY_HIT, itemx_tag_at(entry.cell), &entry.stored);
    stored.was_read = true;
    entries_update(lookup->entries, &entry, stored);
    if (found->tier == STORE_FROM_MEMORY) {
        metrics->hits_memory++;
        return;
    }
    struct hot_id id = hot_id_of(lookup, entry.location.on_device);
    size_t length = item_size_of(&found->item);
    if (found->tier == STORE_FROM_HOT_TIER) {
        metrics->hits_hot++;
        hot_mark_used(lookup->hot, id);
        return;
    }
    metrics->hits_device++;
    if (hot_offer(lookup->hot, id, length))
        metrics->hot_admitted_items += hot_admit(
            lookup->hot, id, (const uint8_t *)found->item.key.bytes - ITEM_HEADER_BYTES, length);
}

/* As find_live(), and sets the value's length as well as it is known with no read. */
static bool find_length(const struct lookup *lookup, const struct store_request *request,
                        struct index_entry *entry, struct store_view *found) {
    if (!find_live(lookup, request, entry, found))
        return false;
    size_t room;
    uint64_t size = entry->location.kind == LOCATION_DEVICE
                        ? slab_extent(lookup->slabs, entry->location.on_device).bytes
                        : item_size_at(entries_memory(lookup->entries, entry->location, &room));
    found->item.value.length = size - min_u64(size, item_size(request->key.length, 0));
    return true;
}

enum store_result touch_item(const struct lookup *lookup, struct store_request *request,
                             uint32_t expiry, struct store_view *found) {
    struct index_entry entry;
    if (!find_length(lookup, request, &entry, found))
        return STORE_MISS;
    found->expiry = expiry;
    if (context_has_passed(lookup->context, expiry)) {
        entries_remove(lookup->entries, &entry);
        return STORE_OK;
    }
    /* A client that extends an item's life wants it kept, as one that reads it does. */
    uint8_t heat = tell_policy(lookup, POLICY_HIT, request->hashed.tag, &entry.stored);
    entries_update(lookup->entries, &entry,
                   (struct itemx_entry){.expiry = expiry, .heat = heat, .was_read = true});
    return STORE_OK;
}

enum store_result delete_item(const struct lookup *lookup, struct store_request *request,
                              struct store_view *found) {
    struct index_entry entry;
    tell_policy(lookup, POLICY_DELETE, request->hashed.tag, NULL);
    if (!find_length(lookup, request, &entry, found))
        return STORE_MISS;
    entries_remove(lookup->entries, &entry);
    return STORE_OK;
}
