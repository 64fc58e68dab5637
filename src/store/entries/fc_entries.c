#include "store/entries/fc_entries.h"

#include <stdlib.h>

#include "util/fc_memory.h"

enum {
    DRAINED_UNIT_BITS = 12,
    MISS_COUNT = 1 << 16,
    INTEREST_MASK = 3, /* of a row of `misses`; the rest is more of the tag */
};

struct location index_location_of(const struct index *index, uint64_t address) {
    const struct address_map *address_map = &index->layout->address_map;
    if (address < address_map->ghosts_from) {
        uint64_t position = address & (((uint64_t)1 << address_map->position_bits) - 1);
        struct device_location on_device = {(uint32_t)(address >> address_map->position_bits),
                                            (uint32_t)position};
        return (struct location){LOCATION_DEVICE, .on_device = on_device};
    }
    if (address >= address_map->chunks_from) {
        address -= address_map->chunks_from;
        struct chunk chunk = {(uint32_t)(address >> address_map->chunk_bits),
                              (uint32_t)address & ((1U << address_map->chunk_bits) - 1)};
        return (struct location){LOCATION_CHUNK, .chunk = chunk};
    }
    if (address >= address_map->oversized_from)
        return (struct location){LOCATION_OVERSIZED,
                                 .number = (uint32_t)(address - address_map->oversized_from)};
    return (struct location){LOCATION_GHOST,
                             .number = (uint32_t)(address - address_map->ghosts_from)};
}

uint64_t index_address_of(const struct index *index, struct location location) {
    const struct address_map *address_map = &index->layout->address_map;
    if (location.kind == LOCATION_DEVICE)
        return (uint64_t)location.on_device.slab_id << address_map->position_bits |
               location.on_device.position;
    if (location.kind == LOCATION_CHUNK)
        return address_map->chunks_from +
               ((uint64_t)location.chunk.memory_slab << address_map->chunk_bits |
                location.chunk.number);
    return (location.kind == LOCATION_OVERSIZED ? address_map->oversized_from
                                                : address_map->ghosts_from) +
           location.number;
}

uint64_t index_sequence_of(const struct index *index, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return index->slabs->table[location.on_device.slab_id].sequence;
    return location.kind == LOCATION_CHUNK
               ? index->memory_slabs->all[location.chunk.memory_slab].sequence
               : index->oversized->items[location.number].sequence;
}

uint32_t index_written_at(const struct index *index, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return index->slabs->table[location.on_device.slab_id].written_at;
    return location.kind == LOCATION_CHUNK
               ? index->memory_slabs->all[location.chunk.memory_slab].written_at
               : index->oversized->items[location.number].written_at;
}

static bool is_flushed(const struct index *index, struct location location) {
    return index_sequence_of(index, location) < index->header->flushed_below;
}

static bool has_item(const struct index *index, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return slab_holds(index->slabs, location.on_device);
    return location.kind != LOCATION_GHOST && !is_flushed(index, location);
}

unsigned index_class(const struct index *index, struct location location) {
    const struct classes *classes = &index->layout->classes;
    if (location.kind == LOCATION_DEVICE)
        return classes_find(classes, slab_extent(index->slabs, location.on_device).bytes);
    return location.kind == LOCATION_CHUNK
               ? index->memory_slabs->all[location.chunk.memory_slab].class_id
               : classes->count - 1;
}

uint8_t *index_memory(const struct index *index, struct location location, size_t *length) {
    if (location.kind == LOCATION_CHUNK) {
        *length = memory_slabs_chunk_bytes(index->memory_slabs, location.chunk.memory_slab);
        return memory_slabs_chunk(index->memory_slabs, location.chunk);
    }
    if (location.kind != LOCATION_OVERSIZED)
        return NULL;
    *length = index->oversized->items[location.number].size;
    return index->oversized->items[location.number].buffer->bytes;
}

void index_describe(const struct index *index, const struct index_entry *entry,
                    struct store_view *view) {
    struct location location = entry->location;
    view->expiry = entry->stored.expiry;
    view->written_at = index_written_at(index, location);
    view->class_id = index_class(index, location);
    view->was_read = entry->stored.was_read;
    view->cell = entry->cell;
    view->buffer = location.kind == LOCATION_OVERSIZED
                       ? index->oversized->items[location.number].buffer
                       : NULL;
}

/* The item, and the padding before and after it. */
static uint64_t packed_size(const struct index *index, uint64_t size) {
    const struct extents *extents = &index->layout->extents;
    uint64_t granule = extent_granule(extents, size);
    return align_up(size, granule) + granule - ((uint64_t)1 << extents->finest_bits);
}

void index_count_in_memory(struct index *index, struct location location, int sign) {
    size_t room = 0;
    const uint8_t *bytes = index_memory(index, location, &room);
    index->memory_items += (uint64_t)sign;
    index->memory_bytes += (uint64_t)sign * room;
    if (index->layout->keeps_room_to_save)
        index->memory_packed_bytes += (uint64_t)sign * packed_size(index, item_size_at(bytes));
    index->classes[index_class(index, location)].memory_items += (uint64_t)sign;
}

static void note_expiry(struct index *index, uint32_t expiry) {
    struct expiries *expiries = &index->expiries;
    if (expiry == STORE_NEVER_EXPIRES)
        return;
    expiries->earliest = (uint32_t)min_u64(expiries->earliest, expiry);
    expiries->earliest_seen = (uint32_t)min_u64(expiries->earliest_seen, expiry);
}

static void count(struct index *index, struct itemx_key key, const struct index_entry *entry) {
    struct class_usage *usage = &index->classes[index_class(index, entry->location)];
    uint32_t at = index_written_at(index, entry->location);
    if (usage->memory_items + usage->device_items == 0 || at < usage->oldest_at)
        usage->oldest_at = at;
    note_expiry(index, entry->stored.expiry);
    if (entry->location.kind == LOCATION_DEVICE) {
        slab_count_item(index->slabs, entry->location.on_device, key, &entry->stored);

        usage->device_items++;
    } else {
        index_count_in_memory(index, entry->location, 1);
    }
}

/* An oversized item's buffer is the drain's to drop. */
static void release(struct index *index, const struct index_entry *entry) {
    if (entry->location.kind == LOCATION_DEVICE) {
        index->classes[index_class(index, entry->location)].device_items--;
        slab_uncount_item(index->slabs, entry->location.on_device, &entry->stored);
        return;
    }
    index_count_in_memory(index, entry->location, -1);
    if (entry->location.kind == LOCATION_CHUNK)
        memory_slabs_give_back(index->memory_slabs, entry->location.chunk);
}

static void count_class_eviction(struct index *index, struct location location) {
    struct class_usage *usage = &index->classes[index_class(index, location)];
    usage->evicted_items++;
    usage->oldest_at = index_written_at(index, location);
    usage->evicted_age = index->context->clock->now - usage->oldest_at;
}

static void write_ghost(struct index *index, struct index_entry *entry, uint16_t ghost) {
    entry->location = (struct location){LOCATION_GHOST, .number = ghost};
    entry->stored = (struct itemx_entry){.address = index_address_of(index, entry->location)};
    itemx_write(&index->table, entry->cell, itemx_tag_at(entry->cell), &entry->stored);
}

static void settle_expired(struct index *index, struct index_entry *entry) {
    struct store_metrics *metrics = &index->context->metrics;
    metrics->reclaimed++;
    metrics->expired_unfetched += !entry->stored.was_read;
    index->classes[index_class(index, entry->location)].reclaimed++;

    release(index, entry);
}

/* Does the accounting for an entry that is not live. True if it is to stay, as a ghost. */
static bool settle(struct index *index, struct index_entry *entry, bool may_stay) {
    struct location location = entry->location;
    entry->miss = STORE_ABSENT;
    if (location.kind == LOCATION_GHOST)
        return may_stay && policy_is_recent(index->policy, (uint16_t)location.number);
    if (is_flushed(index, location)) {
        entry->miss = STORE_FLUSHED;
        return false;
    }
    bool has_expired = context_has_passed(index->context, entry->stored.expiry);
    entry->miss = has_expired ? STORE_EXPIRED : STORE_ABSENT;
    if (has_item(index, location)) {
        settle_expired(index, entry);
        return false;
    }
    /* Its slab counted it when it went, but knows no classes. */
    struct class_usage *usage = &index->classes[index_class(index, location)];
    usage->device_items--;
    usage->reclaimed += has_expired;
    if (has_expired)
        return false;
    count_class_eviction(index, location);
    uint16_t ghost = index->slabs->usage[location.on_device.slab_id].ghost;
    if (!may_stay || !policy_is_recent(index->policy, ghost))
        return false;
    write_ghost(index, entry, ghost);
    return true;
}

INLINE_CALLEES bool index_peek(const struct index *index, struct itemx_cell cell,
                               struct index_entry *found) {
    found->cell = cell;
    found->stored = itemx_read(&index->table, cell);
    found->location = index_location_of(index, found->stored.address);
    return has_item(index, found->location) &&
           !context_has_passed(index->context, found->stored.expiry);
}

static bool reclaim(void *owner, struct itemx_cell cell, bool is_in_the_way) {
    struct index *index = owner;
    struct index_entry entry;
    if (!index_peek(index, cell, &entry))
        return !settle(index, &entry, !is_in_the_way);
    note_expiry(index, entry.stored.expiry);

    return false;
}

/* For an entry that is in the way of a search that has failed. */
static void evict_cell(void *owner, struct itemx_cell cell) {
    struct index *index = owner;
    struct index_entry entry;
    if (index_peek(index, cell, &entry))
        index_evict(index, &entry, 0);
    else if (!settle(index, &entry, false))
        itemx_clear(&index->table, cell);
}

void index_make_resident(struct index *index, uint32_t from, uint32_t to) {
    uint8_t *buckets = (uint8_t *)index->table.buckets;
    size_t start = (size_t)from * ITEMX_BUCKET_BYTES, end = (size_t)to * ITEMX_BUCKET_BYTES;
    memory_touch(buckets + start, end - start);
    start -= min_u64(start, MEMORY_HUGE_PAGE_BYTES); /* the last call may have ended within one */
    if (index->undo_log)
        memory_make_huge(buckets + start, end - start);
}

void index_note_limit(struct index *index) {
    struct itemx_shape largest = index->image->index_shape;
    while (itemx_shape_grow(&largest, index->layout->index_limit))
        continue;
    index->max_capacity = itemx_capacity_of(itemx_shape_buckets(&largest));
}

bool index_init(struct index *index, const struct index_parts *parts, struct image *image) {
    const struct layout *layout = parts->layout;
    *index = (struct index){
        .layout = layout,
        .image = image,
        .header = &image->header,
        .undo_log = parts->slabs->undo_log,
        .memory_slabs = parts->memory_slabs,
        .oversized = parts->oversized,
        .slabs = parts->slabs,
        .policy = parts->policy,
        .context = parts->slabs->context,
        .write_count = UINT32_MAX / 2, /* so that a slab with no write_number is old */
    };
    struct itemx_config table = {
        .max_buckets = layout->memory.max_buckets,
        .shape = &image->index_shape,
        .address_bits = layout->address_map.bits,
        .salt = index->header->secret.salt,
        .expiry_floor = &index->header->expiry_floor,
        .undo_log = index->undo_log,
        .reclaim = reclaim,
        .evict = evict_cell,
        .owner = index,
    };
    itemx_init(&index->table, &table, (uint8_t *)image + layout->index_at);
    index_note_limit(index);
    index->expiries.earliest = index->expiries.earliest_seen = UINT32_MAX;
    index->misses = calloc(MISS_COUNT, sizeof *index->misses);
    return index->misses != NULL;
}

void index_free(struct index *index) {
    free(index->misses);
}

NEVER_INLINE static bool settle_found(struct index *index, struct index_entry *found) {
    found->has_cell = settle(index, found, true);
    if (!found->has_cell)
        itemx_clear(&index->table, found->cell);
    return false;
}

INLINE_CALLEES bool index_find(struct index *index, struct itemx_key key,
                               struct index_entry *found) {
    index_flush_if_due(index);
    struct itemx_cell cell;
    found->miss = STORE_ABSENT;
    found->has_cell = itemx_find(&index->table, key, &cell);
    return found->has_cell && (index_peek(index, cell, found) || settle_found(index, found));
}

bool index_find_at(struct index *index, struct itemx_key key, struct location location,
                   struct index_entry *found) {
    return index_find(index, key, found) &&
           found->stored.address == index_address_of(index, location);
}

static uint16_t miss_mark(struct itemx_key key) {
    return (uint16_t)(key.tag / MISS_COUNT << 2);
}

static enum interest interest_in_miss(const struct index *index, struct itemx_key key) {
    uint16_t row = index->misses[key.tag % MISS_COUNT];
    return (row & ~INTEREST_MASK) == miss_mark(key) ? row & INTEREST_MASK : INTEREST_NONE;
}

void index_note_miss(struct index *index, struct itemx_key key, const struct index_entry *missed) {
    enum interest interest = INTEREST_ASKED;
    if (missed->has_cell) {
        const struct slabs *slabs = index->slabs;
        policy_note_return(index->policy, (uint16_t)missed->location.number,
                           slabs->live_bytes / max_u64(slabs->item_count, 1));
        itemx_clear(&index->table, missed->cell);
        interest = INTEREST_RETURNED;
    }
    if (interest > interest_in_miss(index, key))
        index->misses[key.tag % MISS_COUNT] = miss_mark(key) | interest;
}

enum interest index_take_interest(struct index *index, struct itemx_key key,
                                  const struct index_entry *old) {
    size_t length;
    if (!old) {
        enum interest interest = interest_in_miss(index, key);
        if (interest != INTEREST_NONE)
            index->misses[key.tag % MISS_COUNT] = 0;
        return interest;
    }
    if (old->location.kind != LOCATION_DEVICE)
        return notes_of(index_memory(index, old->location, &length))->interest;
    bool is_proven =
        region_of_slab(index->slabs, old->location.on_device.slab_id)->queue == QUEUE_MAIN;
    return is_proven || old->stored.was_read ? INTEREST_ASKED : INTEREST_NONE;
}

static void enter(struct index *index, struct itemx_key key, struct index_entry *entry,
                  struct location location, struct itemx_entry stored) {
    entry->location = location;
    entry->stored = stored;
    entry->stored.address = index_address_of(index, location);
    itemx_write(&index->table, entry->cell, key.tag, &entry->stored);
    count(index, key, entry);
}

void index_add(struct index *index, struct itemx_key key, struct index_entry *missed,
               struct location location, struct itemx_entry stored) {
    /* A search that fails has left only live entries in the key's buckets. Below the index's
     * capacity that all but never happens. */
    while (!missed->has_cell && !itemx_claim(&index->table, key, &missed->cell))
        evict_cell(index, itemx_cell_for(&index->table, key));
    enter(index, key, missed, location, stored);
}

void index_tell_pins(struct index *index, struct location from, struct device_location to) {
    if (from.kind == LOCATION_CHUNK)
        memory_slabs_note_written(index->memory_slabs, from.chunk, to.slab_id, to.position);
    else if (from.kind == LOCATION_OVERSIZED)
        oversized_note_written(&index->oversized->items[from.number], to.slab_id, to.position);
}

static void note_drained(struct index *index, struct device_location to) {
    index->slabs->usage[to.slab_id].write_number = index->write_count;
    index->drained_bytes += slab_extent(index->slabs, to).bytes;
    index->slabs->usage[to.slab_id].drained_at =
        (uint32_t)(index->drained_bytes >> DRAINED_UNIT_BITS) | 1;
}

/* With all of the pool for memory slabs, an item that was drained this lately would still be there.
 */
static uint64_t bytes_if_just_drained(const struct index *index, struct location location) {
    if (location.kind != LOCATION_DEVICE)
        return 0;
    const struct slab_pool *pool = index->memory_slabs->slab_pool;
    uint32_t then = index->slabs->usage[location.on_device.slab_id].drained_at;
    uint32_t since = ((uint32_t)(index->drained_bytes >> DRAINED_UNIT_BITS) | 1) - then;
    bool is_recent = then && since <= (uint64_t)pool->limit * pool->unit_bytes >> DRAINED_UNIT_BITS;
    return is_recent ? slab_extent(index->slabs, location.on_device).bytes : 0;
}

INLINE_CALLEES void index_replace(struct index *index, struct itemx_key key,
                                  struct index_entry *entry, struct location location,
                                  struct itemx_entry stored) {
    struct index_entry old = *entry;
    enter(index, key, entry, location, stored);
    if (location.kind != LOCATION_DEVICE) {
        index->after_drain.rewritten_bytes += bytes_if_just_drained(index, old.location);
    } else if (old.location.kind != LOCATION_DEVICE) {
        index_tell_pins(index, old.location, location.on_device);
        note_drained(index, location.on_device);
    }
    release(index, &old);
}

void index_update(struct index *index, struct index_entry *entry, struct itemx_entry stored) {
    if (entry->location.kind == LOCATION_DEVICE && stored.heat && stored.heat >= entry->stored.heat)
        region_of_slab(index->slabs, entry->location.on_device.slab_id)->hit_at =
            index->slabs->regions->used_slots;
    if (stored.expiry == entry->stored.expiry && stored.heat == entry->stored.heat &&
        stored.was_read == entry->stored.was_read)
        return;
    stored.address = entry->stored.address;
    if (stored.was_read && !entry->stored.was_read)
        index->after_drain.first_read_bytes += bytes_if_just_drained(index, entry->location);
    if (entry->location.kind == LOCATION_DEVICE)
        slab_recount_item(index->slabs, entry->location.on_device, &entry->stored, &stored);
    itemx_write(&index->table, entry->cell, itemx_tag_at(entry->cell), &stored);
    note_expiry(index, stored.expiry);
    entry->stored = stored;
}

void index_remove(struct index *index, const struct index_entry *entry) {
    index->after_drain.rewritten_bytes += bytes_if_just_drained(index, entry->location);
    itemx_clear(&index->table, entry->cell);
    release(index, entry);
}

void index_evict(struct index *index, const struct index_entry *entry, uint16_t ghost) {
    index->context->metrics.evictions++;
    index->context->metrics.evicted_unfetched += entry->stored.heat == 0;
    count_class_eviction(index, entry->location);
    if (ghost)
        write_ghost(index, &(struct index_entry){.cell = entry->cell}, ghost);
    else
        itemx_clear(&index->table, entry->cell);
    release(index, entry);
}

void index_adopt(struct index *index, struct itemx_cell cell, const struct itemx_entry *stored) {
    struct index_entry entry = {
        .cell = cell, .stored = *stored, .location = index_location_of(index, stored->address)};
    count(index, itemx_key_at(&index->table, cell), &entry);
}

NEVER_INLINE static void flush_now(struct index *index) {
    struct image_header *header = index->header;
    undo_log_note(index->undo_log, &header->flushed_below, sizeof header->flushed_below);
    undo_log_note(index->undo_log, &header->flush_at, sizeof header->flush_at);
    header->flushed_below = header->next_sequence;
    header->flush_at = 0;
    undo_log_commit(index->undo_log);

    memory_slabs_flush(index->memory_slabs);
    slabs_flush(index->slabs);
    index->memory_items = index->memory_bytes = index->memory_packed_bytes = 0;
    for (unsigned class_id = 0; class_id < index->layout->classes.count; class_id++)
        index->classes[class_id].memory_items = index->classes[class_id].device_items = 0;
}

void index_flush_if_due(struct index *index) {
    if (context_has_passed(index->context, index->header->flush_at))
        flush_now(index);
}

void index_flush(struct index *index, uint32_t when) {
    index_flush_if_due(index);
    UNDO_LOG_SET(index->undo_log, index->header->flush_at,
                 (uint32_t)max_u64(when, index->context->clock->now));
    index_flush_if_due(index);
}
