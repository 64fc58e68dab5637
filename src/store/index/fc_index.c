#include "store/index/fc_index.h"

#include <stdlib.h>

enum {
    MISS_COUNT = 1 << 16,
    INTEREST_MASK = 3, /* of a row of `misses`; the rest is more of the tag */
};

struct place catalog_place(const struct catalog *catalog, uint64_t location) {
    const struct locations *locations = &catalog->plan->locations;
    if (location < locations->ghosts_from) {
        uint64_t position = location & (((uint64_t)1 << locations->position_bits) - 1);
        struct spot spot = {(uint32_t)(location >> locations->position_bits), (uint32_t)position};
        return (struct place){HOME_SLAB, .spot = spot};
    }
    if (location >= locations->chunks_from) {
        location -= locations->chunks_from;
        struct chunk chunk = {(uint32_t)(location >> locations->chunk_bits),
                              (uint32_t)location & ((1U << locations->chunk_bits) - 1)};
        return (struct place){HOME_CHUNK, .chunk = chunk};
    }
    if (location >= locations->loose_from)
        return (struct place){HOME_LOOSE, .number = (uint32_t)(location - locations->loose_from)};
    return (struct place){HOME_GHOST, .number = (uint32_t)(location - locations->ghosts_from)};
}

uint64_t catalog_location(const struct catalog *catalog, struct place place) {
    const struct locations *locations = &catalog->plan->locations;
    if (place.home == HOME_SLAB)
        return (uint64_t)place.spot.slab_id << locations->position_bits | place.spot.position;
    if (place.home == HOME_CHUNK)
        return locations->chunks_from +
               ((uint64_t)place.chunk.frame << locations->chunk_bits | place.chunk.number);
    return (place.home == HOME_LOOSE ? locations->loose_from : locations->ghosts_from) +
           place.number;
}

static uint64_t sequence_of(const struct catalog *catalog, struct place place) {
    if (place.home == HOME_SLAB)
        return catalog->slabs->table[place.spot.slab_id].sequence;
    return place.home == HOME_CHUNK ? catalog->frames->all[place.chunk.frame].sequence
                                    : catalog->loose->items[place.number].sequence;
}

uint32_t catalog_written_at(const struct catalog *catalog, struct place place) {
    if (place.home == HOME_SLAB)
        return catalog->slabs->table[place.spot.slab_id].written_at;
    return place.home == HOME_CHUNK ? catalog->frames->all[place.chunk.frame].written_at
                                    : catalog->loose->items[place.number].written_at;
}

static bool is_flushed(const struct catalog *catalog, struct place place) {
    return sequence_of(catalog, place) < catalog->root->flushed_below;
}

static bool has_item(const struct catalog *catalog, struct place place) {
    if (place.home == HOME_SLAB)
        return slab_holds(catalog->slabs, place.spot);
    return place.home != HOME_GHOST && !is_flushed(catalog, place);
}

unsigned catalog_class(const struct catalog *catalog, struct place place) {
    const struct classes *classes = &catalog->plan->classes;
    if (place.home == HOME_SLAB)
        return classes_find(classes, slab_extent(catalog->slabs, place.spot).bytes);
    return place.home == HOME_CHUNK ? catalog->frames->all[place.chunk.frame].class_id
                                    : classes->count - 1;
}

uint8_t *catalog_memory(const struct catalog *catalog, struct place place, size_t *length) {
    if (place.home == HOME_CHUNK) {
        *length = frames_chunk_bytes(catalog->frames, place.chunk.frame);
        return frames_chunk(catalog->frames, place.chunk);
    }
    if (place.home != HOME_LOOSE)
        return NULL;
    *length = catalog->loose->items[place.number].size;
    return catalog->loose->items[place.number].block->bytes;
}

void catalog_describe(const struct catalog *catalog, const struct listing *listing,
                      struct store_view *view) {
    struct place place = listing->place;
    view->expiry = listing->entry.expiry;
    view->written_at = catalog_written_at(catalog, place);
    view->class_id = catalog_class(catalog, place);
    view->was_read = listing->entry.was_read;
    view->slot = listing->slot;
    view->block = place.home == HOME_LOOSE ? catalog->loose->items[place.number].block : NULL;
}

/* The item, and the padding before and after it. */
static uint64_t packed_size(const struct catalog *catalog, uint64_t size) {
    const struct extents *extents = &catalog->plan->extents;
    uint64_t granule = extent_granule(extents, size);
    return align_up(size, granule) + granule - ((uint64_t)1 << extents->finest_bits);
}

void catalog_book_in_memory(struct catalog *catalog, struct place place, int sign) {
    size_t room = 0;
    const uint8_t *bytes = catalog_memory(catalog, place, &room);
    catalog->memory_items += (uint64_t)sign;
    catalog->memory_bytes += (uint64_t)sign * room;
    catalog->memory_packed_bytes += (uint64_t)sign * packed_size(catalog, item_size_at(bytes));
    catalog->classes[catalog_class(catalog, place)].memory_items += (uint64_t)sign;
}

static void note_expiry(struct catalog *catalog, uint32_t expiry) {
    struct expiries *expiries = &catalog->expiries;
    if (expiry == STORE_NEVER_EXPIRES)
        return;
    expiries->earliest = (uint32_t)min_u64(expiries->earliest, expiry);
    expiries->earliest_seen = (uint32_t)min_u64(expiries->earliest_seen, expiry);
}

static void count(struct catalog *catalog, struct itemx_key key, const struct listing *listing) {
    struct class_books *books = &catalog->classes[catalog_class(catalog, listing->place)];
    uint32_t at = catalog_written_at(catalog, listing->place);
    if (books->memory_items + books->device_items == 0 || at < books->oldest_at)
        books->oldest_at = at;
    note_expiry(catalog, listing->entry.expiry);
    if (listing->place.home == HOME_SLAB) {
        slab_count_item(catalog->slabs, listing->place.spot, key, &listing->entry);
        books->device_items++;
    } else {
        catalog_book_in_memory(catalog, listing->place, 1);
    }
}

/* A loose item's block is the drain's to drop. */
static void release(struct catalog *catalog, const struct listing *listing) {
    if (listing->place.home == HOME_SLAB) {
        catalog->classes[catalog_class(catalog, listing->place)].device_items--;
        slab_uncount_item(catalog->slabs, listing->place.spot, &listing->entry);
        return;
    }
    catalog_book_in_memory(catalog, listing->place, -1);
    if (listing->place.home == HOME_CHUNK)
        frames_give_back(catalog->frames, listing->place.chunk);
}

static void count_class_eviction(struct catalog *catalog, struct place place) {
    struct class_books *books = &catalog->classes[catalog_class(catalog, place)];
    books->evicted_items++;
    books->oldest_at = catalog_written_at(catalog, place);
    books->evicted_age = catalog->context->clock->now - books->oldest_at;
}

static void write_ghost(struct catalog *catalog, struct listing *listing, uint16_t ghost) {
    listing->place = (struct place){HOME_GHOST, .number = ghost};
    listing->entry = (struct itemx_entry){.location = catalog_location(catalog, listing->place)};
    itemx_write(&catalog->index, listing->slot, itemx_key_at(&catalog->index, listing->slot).tag,
                &listing->entry);
}

static void settle_expired(struct catalog *catalog, struct listing *listing) {
    struct store_metrics *metrics = &catalog->context->metrics;
    metrics->reclaimed++;
    metrics->expired_unfetched += !listing->entry.was_read;
    catalog->classes[catalog_class(catalog, listing->place)].reclaimed++;
    catalog->expiries.expired_count++;
    release(catalog, listing);
}

/* Does the accounting for an entry that is not live. True if it is to stay, as a ghost. */
static bool settle(struct catalog *catalog, struct listing *listing, bool may_stay) {
    struct place place = listing->place;
    listing->miss = STORE_ABSENT;
    if (place.home == HOME_GHOST)
        return may_stay && policy_is_recent(catalog->policy, (uint16_t)place.number);
    if (is_flushed(catalog, place)) {
        listing->miss = STORE_FLUSHED;
        return false;
    }
    bool has_expired = context_has_passed(catalog->context, listing->entry.expiry);
    listing->miss = has_expired ? STORE_EXPIRED : STORE_ABSENT;
    if (has_item(catalog, place)) {
        settle_expired(catalog, listing);
        return false;
    }
    /* Its slab counted it when it went, but knows no classes. */
    struct class_books *books = &catalog->classes[catalog_class(catalog, place)];
    books->device_items--;
    books->reclaimed += has_expired;
    if (has_expired)
        return false;
    count_class_eviction(catalog, place);
    uint16_t ghost = catalog->slabs->books[place.spot.slab_id].ghost;
    if (!may_stay || !policy_is_recent(catalog->policy, ghost))
        return false;
    write_ghost(catalog, listing, ghost);
    return true;
}

bool catalog_peek(const struct catalog *catalog, struct itemx_slot slot, struct listing *found) {
    found->slot = slot;
    found->entry = itemx_read(&catalog->index, slot);
    found->place = catalog_place(catalog, found->entry.location);
    return has_item(catalog, found->place) &&
           !context_has_passed(catalog->context, found->entry.expiry);
}

static bool reclaim(void *owner, struct itemx_slot slot, bool is_in_the_way) {
    struct catalog *catalog = owner;
    struct listing listing;
    if (!catalog_peek(catalog, slot, &listing))
        return !settle(catalog, &listing, !is_in_the_way);
    note_expiry(catalog, listing.entry.expiry);
    catalog->expiries.live_count++;
    return false;
}

bool catalog_init(struct catalog *catalog, void *index_memory) {
    const struct plan *plan = catalog->plan;
    catalog->index = (struct itemx){
        .bucket_count = plan->bucket_count,
        .location_bits = plan->locations.bits,
        .salt = catalog->root->secret.salt,
        .expiry_floor = &catalog->root->expiry_floor,
        .ledger = catalog->ledger,
        .reclaim = reclaim,
        .owner = catalog,
    };
    itemx_init(&catalog->index, index_memory);
    catalog->expiries.earliest = catalog->expiries.earliest_seen = UINT32_MAX;
    catalog->misses = calloc(MISS_COUNT, sizeof *catalog->misses);
    return catalog->misses != NULL;
}

void catalog_free(struct catalog *catalog) {
    free(catalog->misses);
}

bool catalog_find(struct catalog *catalog, struct itemx_key key, struct listing *found) {
    catalog_flush_if_due(catalog);
    struct itemx_slot slot;
    found->miss = STORE_ABSENT;
    found->has_slot = itemx_find(&catalog->index, key, &slot);
    if (!found->has_slot || catalog_peek(catalog, slot, found))
        return found->has_slot;
    found->has_slot = settle(catalog, found, true);
    if (!found->has_slot)
        itemx_clear(&catalog->index, slot);
    return false;
}

bool catalog_find_at(struct catalog *catalog, struct itemx_key key, struct place place,
                     struct listing *found) {
    return catalog_find(catalog, key, found) &&
           found->entry.location == catalog_location(catalog, place);
}

static uint16_t miss_mark(struct itemx_key key) {
    return (uint16_t)(key.tag / MISS_COUNT << 2);
}

static enum interest interest_in_miss(const struct catalog *catalog, struct itemx_key key) {
    uint16_t row = catalog->misses[key.tag % MISS_COUNT];
    return (row & ~INTEREST_MASK) == miss_mark(key) ? row & INTEREST_MASK : INTEREST_NONE;
}

void catalog_note_miss(struct catalog *catalog, struct itemx_key key,
                       const struct listing *missed) {
    enum interest interest = INTEREST_ASKED;
    if (missed->has_slot) {
        const struct slabs *slabs = catalog->slabs;
        policy_note_return(catalog->policy, (uint16_t)missed->place.number,
                           slabs->live_bytes / max_u64(slabs->item_count, 1));
        itemx_clear(&catalog->index, missed->slot);
        interest = INTEREST_RETURNED;
    }
    if (interest > interest_in_miss(catalog, key))
        catalog->misses[key.tag % MISS_COUNT] = miss_mark(key) | interest;
}

enum interest catalog_take_interest(struct catalog *catalog, struct itemx_key key,
                                    const struct listing *old) {
    size_t length;
    if (!old) {
        enum interest interest = interest_in_miss(catalog, key);
        if (interest != INTEREST_NONE)
            catalog->misses[key.tag % MISS_COUNT] = 0;
        return interest;
    }
    if (old->place.home != HOME_SLAB)
        return notes_of(catalog_memory(catalog, old->place, &length))->interest;
    bool is_proven = catalog->slabs->table[old->place.spot.slab_id].queue == QUEUE_MAIN;
    return is_proven || old->entry.was_read ? INTEREST_ASKED : INTEREST_NONE;
}

static void enter(struct catalog *catalog, struct itemx_key key, struct listing *listing,
                  struct place place, struct itemx_entry entry) {
    listing->place = place;
    listing->entry = entry;
    listing->entry.location = catalog_location(catalog, place);
    itemx_write(&catalog->index, listing->slot, key.tag, &listing->entry);
    count(catalog, key, listing);
}

void catalog_add(struct catalog *catalog, struct itemx_key key, struct listing *missed,
                 struct place place, struct itemx_entry entry) {
    /* A search that fails has left only live entries in the key's buckets. Below the index's
     * capacity that all but never happens. */
    while (!missed->has_slot && !itemx_claim(&catalog->index, key, &missed->slot)) {
        struct listing other;
        if (catalog_peek(catalog, itemx_slot_at(&catalog->index, key.bucket, 0), &other))
            catalog_evict(catalog, &other, 0);
    }
    enter(catalog, key, missed, place, entry);
}

void catalog_replace(struct catalog *catalog, struct itemx_key key, struct listing *listing,
                     struct place place, struct itemx_entry entry) {
    struct listing old = *listing;
    enter(catalog, key, listing, place, entry);
    release(catalog, &old);
}

void catalog_update(struct catalog *catalog, struct listing *listing, struct itemx_entry entry) {
    if (entry.expiry == listing->entry.expiry && entry.heat == listing->entry.heat &&
        entry.was_read == listing->entry.was_read)
        return;
    entry.location = listing->entry.location;
    if (listing->place.home == HOME_SLAB)
        slab_recount_item(catalog->slabs, listing->place.spot, &listing->entry, &entry);
    itemx_write(&catalog->index, listing->slot, itemx_key_at(&catalog->index, listing->slot).tag,
                &entry);
    note_expiry(catalog, entry.expiry);
    listing->entry = entry;
}

void catalog_remove(struct catalog *catalog, const struct listing *listing) {
    itemx_clear(&catalog->index, listing->slot);
    release(catalog, listing);
}

void catalog_evict(struct catalog *catalog, const struct listing *listing, uint16_t ghost) {
    catalog->context->metrics.evictions++;
    catalog->context->metrics.evicted_unfetched += listing->entry.heat == 0;
    count_class_eviction(catalog, listing->place);
    if (ghost)
        write_ghost(catalog, &(struct listing){.slot = listing->slot}, ghost);
    else
        itemx_clear(&catalog->index, listing->slot);
    release(catalog, listing);
}

void catalog_adopt(struct catalog *catalog, struct itemx_slot slot,
                   const struct itemx_entry *entry) {
    struct listing listing = {slot, *entry, .place = catalog_place(catalog, entry->location)};
    count(catalog, itemx_key_at(&catalog->index, slot), &listing);
}

static void flush_now(struct catalog *catalog) {
    struct root *root = catalog->root;
    ledger_note(catalog->ledger, &root->flushed_below, sizeof root->flushed_below);
    ledger_note(catalog->ledger, &root->flush_at, sizeof root->flush_at);
    root->flushed_below = root->next_sequence;
    root->flush_at = 0;
    ledger_commit(catalog->ledger);

    frames_flush(catalog->frames);
    slabs_flush(catalog->slabs);
    catalog->memory_items = catalog->memory_bytes = catalog->memory_packed_bytes = 0;
    for (unsigned class_id = 0; class_id < catalog->plan->classes.count; class_id++)
        catalog->classes[class_id].memory_items = catalog->classes[class_id].device_items = 0;
}

void catalog_flush_if_due(struct catalog *catalog) {
    if (context_has_passed(catalog->context, catalog->root->flush_at))
        flush_now(catalog);
}

void catalog_flush(struct catalog *catalog, uint32_t when) {
    catalog_flush_if_due(catalog);
    LEDGER_SET(catalog->ledger, catalog->root->flush_at,
               (uint32_t)max_u64(when, catalog->context->clock->now));
    catalog_flush_if_due(catalog);
}
