#include "store/entries/fc_entries.h"

enum {
    DRAINED_UNIT_BITS = 12,
    IDLE_MEAN_ITEMS = 1024, /* about how many evictions their mean idle time is over */
};

uint64_t entries_sequence_of(const struct entries *entries, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return entries->slabs->table[location.on_device.slab_id].sequence;
    return location.kind == LOCATION_CHUNK
               ? entries->memory_slabs->all[location.chunk.memory_slab].sequence
               : entries->oversized->items[location.number].sequence;
}

uint32_t entries_written_at(const struct entries *entries, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return entries->slabs->table[location.on_device.slab_id].written_at;
    return location.kind == LOCATION_CHUNK
               ? entries->memory_slabs->all[location.chunk.memory_slab].written_at
               : entries->oversized->items[location.number].written_at;
}

static bool is_flushed(const struct entries *entries, struct location location) {
    return entries_sequence_of(entries, location) < entries->header->flushed_below;
}

static bool has_item(const struct entries *entries, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return slab_holds(entries->slabs, location.on_device);
    return !is_flushed(entries, location);
}

unsigned entries_class(const struct entries *entries, struct location location) {
    const struct classes *classes = entries->config.classes;
    if (location.kind == LOCATION_DEVICE)
        return classes_find(classes, slab_extent(entries->slabs, location.on_device).bytes);
    return location.kind == LOCATION_CHUNK
               ? entries->memory_slabs->all[location.chunk.memory_slab].class_id
               : classes->count - 1;
}

uint8_t *entries_memory(const struct entries *entries, struct location location, size_t *length) {
    if (location.kind == LOCATION_CHUNK) {
        *length = memory_slabs_chunk_bytes(entries->memory_slabs, location.chunk.memory_slab);
        return memory_slabs_chunk(entries->memory_slabs, location.chunk);
    }
    if (location.kind != LOCATION_OVERSIZED)
        return NULL;
    *length = entries->oversized->items[location.number].size;
    return entries->oversized->items[location.number].buffer->bytes;
}

void entries_describe(const struct entries *entries, const struct index_entry *entry,
                      struct store_view *view) {
    struct location location = entry->location;
    view->expiry = entry->stored.expiry;
    view->written_at = entries_written_at(entries, location);
    view->class_id = entries_class(entries, location);
    view->was_read = entry->stored.was_read;
    view->cell = entry->cell;
    view->buffer = location.kind == LOCATION_OVERSIZED
                       ? entries->oversized->items[location.number].buffer
                       : NULL;
}

uint64_t entries_packed_bytes(const struct entries *entries, uint64_t size) {
    if (!entries->config.counts_packed_bytes)
        return 0;
    const struct extents *extents = &entries->slabs->extents;
    uint64_t granule = extent_granule(extents, size);
    return align_up(size, granule) + granule - ((uint64_t)1 << extents->finest_bits);
}

void entries_count_in_memory(struct entries *entries, struct location location, int sign) {
    size_t room = 0;
    const uint8_t *bytes = entries_memory(entries, location, &room);
    assert(sign > 0 || (entries->memory_items > 0 && entries->memory_bytes >= room));
    entries->memory_items += (uint64_t)sign;
    entries->memory_bytes += (uint64_t)sign * room;
    entries->memory_item_bytes += (uint64_t)sign * item_size_at(bytes);
    entries->memory_packed_bytes +=
        (uint64_t)sign * entries_packed_bytes(entries, item_size_at(bytes));
    entries->classes[entries_class(entries, location)].memory_items += (uint64_t)sign;
}

static void note_expiry(struct entries *entries, uint32_t expiry) {
    struct expiries *expiries = &entries->expiries;
    if (expiry == STORE_NEVER_EXPIRES)
        return;
    expiries->earliest = (uint32_t)min_u64(expiries->earliest, expiry);
    expiries->earliest_seen = (uint32_t)min_u64(expiries->earliest_seen, expiry);
}

static void count(struct entries *entries, struct itemx_key key, const struct index_entry *entry) {
    struct class_usage *usage = &entries->classes[entries_class(entries, entry->location)];
    uint32_t at = entries_written_at(entries, entry->location);
    if (usage->memory_items + usage->device_items == 0 || at < usage->oldest_at)
        usage->oldest_at = at;
    note_expiry(entries, entry->stored.expiry);
    if (entry->location.kind == LOCATION_DEVICE) {
        slab_count_item(entries->slabs, entry->location.on_device, key, &entry->stored);

        usage->device_items++;
    } else {
        entries_count_in_memory(entries, entry->location, 1);
    }
}

/* An oversized item's buffer is the drain's to drop. */
static void release(struct entries *entries, const struct index_entry *entry) {
    if (entry->location.kind == LOCATION_DEVICE) {
        entries->classes[entries_class(entries, entry->location)].device_items--;
        slab_uncount_item(entries->slabs, entry->location.on_device, &entry->stored);
        return;
    }
    entries_count_in_memory(entries, entry->location, -1);
    if (entry->location.kind == LOCATION_CHUNK)
        memory_slabs_give_back(entries->memory_slabs, entry->location.chunk);
}

/* An estimate: the index keeps no time of a hit, but heat tells how many passes ago it was. */
static uint32_t idle_seconds(const struct entries *entries, const struct index_entry *entry,
                             uint32_t age) {
    if (!entry->stored.was_read || entry->stored.heat == HEAT_NONE || !entries->pass_seconds)
        return age;
    uint64_t half_passes = heat_passes(entry->stored.heat);
    for (unsigned heat = entry->stored.heat + 1; heat <= HEAT_HOT; heat++)
        half_passes += (uint64_t)2 * heat_passes(heat);
    return (uint32_t)min_u64(age, half_passes * entries->pass_seconds / 2);
}

static void count_eviction(struct entries *entries, const struct index_entry *entry,
                           uint32_t evicted_at) {
    struct class_usage *usage = &entries->classes[entries_class(entries, entry->location)];
    usage->evicted_items++;
    usage->oldest_at = entries_written_at(entries, entry->location);
    usage->evicted_age = evicted_at - (uint32_t)min_u64(evicted_at, usage->oldest_at);
    entries->idle_mean_items += entries->idle_mean_items < IDLE_MEAN_ITEMS;
    entries->evicted_idle_seconds +=
        ((float)idle_seconds(entries, entry, usage->evicted_age) - entries->evicted_idle_seconds) /
        (float)entries->idle_mean_items;
}

static void settle_expired(struct entries *entries, struct index_entry *entry) {
    struct store_metrics *metrics = &entries->context->metrics;
    metrics->reclaimed++;
    metrics->expired_unfetched += !entry->stored.was_read;
    entries->classes[entries_class(entries, entry->location)].reclaimed++;

    release(entries, entry);
}

/* Does the accounting for an entry that is not live, and is about to be cleared. */
static void settle(struct entries *entries, struct index_entry *entry) {
    struct location location = entry->location;
    if (is_flushed(entries, location)) {
        entry->miss = STORE_FLUSHED;
        return;
    }
    bool has_expired = context_has_passed(entries->context, entry->stored.expiry);
    entry->miss = has_expired ? STORE_EXPIRED : STORE_ABSENT;
    if (has_item(entries, location)) {
        settle_expired(entries, entry);
        return;
    }
    /* Its slab counted it when it went, but knows no classes. */
    struct class_usage *usage = &entries->classes[entries_class(entries, location)];
    uint32_t dropped_at = entries->slabs->usage[location.on_device.slab_id].dropped_at;
    assert(usage->device_items > 0);
    usage->device_items--;
    usage->reclaimed += has_expired;
    if (!has_expired) /* a spanning item may have gone with another of its slabs */
        count_eviction(entries, entry, dropped_at ? dropped_at : entries->context->clock->now);
}

INLINE_CALLEES bool entries_peek(const struct entries *entries, struct itemx_cell cell,
                                 struct index_entry *found) {
    found->cell = cell;
    found->stored = itemx_read(entries->index, cell);
    found->location = entries_location_of(entries, found->stored.address);
    return has_item(entries, found->location) &&
           !context_has_passed(entries->context, found->stored.expiry);
}

bool entries_reclaim_cell(void *owner, struct itemx_cell cell) {
    struct entries *entries = owner;
    struct index_entry entry;
    bool is_live = entries_peek(entries, cell, &entry);
    if (is_live)
        note_expiry(entries, entry.stored.expiry);
    else
        settle(entries, &entry);
    return !is_live;
}

NEVER_INLINE static bool clear_dead(struct entries *entries, struct index_entry *entry) {
    settle(entries, entry);
    itemx_clear(entries->index, entry->cell);
    return false;
}

void entries_evict_cell(void *owner, struct itemx_cell cell) {
    struct entries *entries = owner;
    struct index_entry entry;
    if (entries_peek(entries, cell, &entry))
        entries_evict(entries, &entry);
    else
        clear_dead(entries, &entry);
}

void entries_init(struct entries *entries, const struct entries_parts *parts,
                  const struct entries_config *config) {
    *entries = (struct entries){
        .index = parts->index,
        .header = parts->header,
        .undo_log = parts->undo_log,
        .slab_pool = parts->slab_pool,
        .memory_slabs = parts->memory_slabs,
        .oversized = parts->oversized,
        .slabs = parts->slabs,
        .prefixes = parts->prefixes,
        .context = parts->context,
        .config = *config,
        .expiries = {.earliest = UINT32_MAX, .earliest_seen = UINT32_MAX},
        .write_count = UINT32_MAX / 2, /* so that a slab with no write_number is old */
    };
}

INLINE_CALLEES bool entries_find(struct entries *entries, struct itemx_key key,
                                 struct index_entry *found) {
    entries_flush_if_due(entries);
    struct itemx_cell cell;
    found->miss = STORE_ABSENT;
    return itemx_find(entries->index, key, &cell) &&
           (entries_peek(entries, cell, found) || clear_dead(entries, found));
}

bool entries_find_at(struct entries *entries, struct itemx_key key, struct location location,
                     struct index_entry *found) {
    return entries_find(entries, key, found) &&
           found->stored.address == entries_address_of(entries, location);
}

static void enter(struct entries *entries, struct itemx_key key, struct index_entry *entry,
                  struct location location, struct itemx_entry stored) {
    entry->location = location;
    entry->stored = stored;
    entry->stored.address = entries_address_of(entries, location);
    itemx_write(entries->index, entry->cell, key.tag, &entry->stored);
    count(entries, key, entry);
}

void entries_add(struct entries *entries, struct itemx_key key, struct index_entry *missed,
                 struct location location, struct itemx_entry stored) {
    /* A search that fails has left only live entries in the key's buckets. Below the index's
     * capacity that all but never happens. */
    while (!itemx_claim(entries->index, key, &missed->cell))
        entries_evict_cell(entries, itemx_cell_for(entries->index, key));
    enter(entries, key, missed, location, stored);
}

void entries_tell_pins(struct entries *entries, struct location from, struct device_location to) {
    if (from.kind == LOCATION_CHUNK)
        memory_slabs_note_written(entries->memory_slabs, from.chunk, to.slab_id, to.position);
    else if (from.kind == LOCATION_OVERSIZED)
        oversized_note_written(&entries->oversized->items[from.number], to.slab_id, to.position);
}

static void note_drained(struct entries *entries, struct device_location to) {
    entries->slabs->usage[to.slab_id].write_number = (uint32_t)entries->write_count;
    entries->drained_bytes += slab_extent(entries->slabs, to).bytes;
    entries->slabs->usage[to.slab_id].drained_at =
        (uint32_t)(entries->drained_bytes >> DRAINED_UNIT_BITS) | 1;
}

/* With all of the pool for memory slabs, an item that was drained this lately would still be there.
 */
static uint64_t bytes_if_just_drained(const struct entries *entries, struct location location) {
    if (location.kind != LOCATION_DEVICE)
        return 0;
    const struct slab_pool *pool = entries->slab_pool;
    uint32_t then = entries->slabs->usage[location.on_device.slab_id].drained_at;
    uint32_t since = ((uint32_t)(entries->drained_bytes >> DRAINED_UNIT_BITS) | 1) - then;
    bool is_recent = then && since <= (uint64_t)pool->limit * pool->unit_bytes >> DRAINED_UNIT_BITS;
    return is_recent ? slab_extent(entries->slabs, location.on_device).bytes : 0;
}

INLINE_CALLEES void entries_replace(struct entries *entries, struct itemx_key key,
                                    struct index_entry *entry, struct location location,
                                    struct itemx_entry stored) {
    struct index_entry old = *entry;
    enter(entries, key, entry, location, stored);
    if (location.kind != LOCATION_DEVICE) {
        entries->after_drain.rewritten_bytes += bytes_if_just_drained(entries, old.location);
    } else if (old.location.kind != LOCATION_DEVICE) {
        entries_tell_pins(entries, old.location, location.on_device);
        note_drained(entries, location.on_device);
    }
    release(entries, &old);
}

void entries_update(struct entries *entries, struct index_entry *entry, struct itemx_entry stored) {
    if (stored.expiry == entry->stored.expiry && stored.heat == entry->stored.heat &&
        stored.was_read == entry->stored.was_read)
        return;
    stored.address = entry->stored.address;
    if (stored.was_read && !entry->stored.was_read)
        entries->after_drain.first_read_bytes += bytes_if_just_drained(entries, entry->location);
    if (entry->location.kind == LOCATION_DEVICE)
        slab_recount_item(entries->slabs, entry->location.on_device, &entry->stored, &stored);
    itemx_write(entries->index, entry->cell, itemx_tag_at(entry->cell), &stored);
    note_expiry(entries, stored.expiry);
    entry->stored = stored;
}

void entries_remove(struct entries *entries, const struct index_entry *entry) {
    entries->after_drain.rewritten_bytes += bytes_if_just_drained(entries, entry->location);
    itemx_clear(entries->index, entry->cell);
    release(entries, entry);
}

void entries_evict(struct entries *entries, const struct index_entry *entry) {
    entries->context->metrics.evictions++;
    entries->context->metrics.evicted_unfetched += !entry->stored.was_read;
    count_eviction(entries, entry, entries->context->clock->now);
    itemx_clear(entries->index, entry->cell);
    release(entries, entry);
}

static struct item_time time_of(const struct entries *entries, struct location location) {
    size_t length;
    uint8_t *bytes = entries_memory(entries, location, &length);
    if (bytes)
        return (struct item_time){.is_in_memory = true,
                                  .write_number =
                                      entries->write_count - entries_writes_since(entries, bytes)};
    const struct slab *slab = &entries->slabs->table[location.on_device.slab_id];
    return (struct item_time){.sequence = slab->sequence,
                              .slot = slab->slot,
                              .offset = slab_extent(entries->slabs, location.on_device).offset};
}

NEVER_INLINE bool entries_ask_prefix_table(const struct entries *entries, struct span key,
                                           struct location location) {
    struct item_time time = time_of(entries, location);
    return prefix_table_kills(entries->prefixes, key, &time);
}

NEVER_INLINE void entries_remove_flushed(struct entries *entries, struct index_entry *entry) {
    entries->context->metrics.prefix_flushed_items++;
    entry->miss = STORE_FLUSHED;
    itemx_clear(entries->index, entry->cell);
    release(entries, entry);
}

void entries_adopt(struct entries *entries, struct itemx_cell cell,
                   const struct itemx_entry *stored) {
    struct index_entry entry = {
        .cell = cell, .stored = *stored, .location = entries_location_of(entries, stored->address)};
    count(entries, itemx_key_at(entries->index, cell), &entry);
}

NEVER_INLINE static void flush_now(struct entries *entries) {
    struct image_header *header = entries->header;
    undo_log_note(entries->undo_log, &header->flushed_below, sizeof header->flushed_below);
    undo_log_note(entries->undo_log, &header->flush_at, sizeof header->flush_at);
    header->flushed_below = header->next_sequence;
    header->flush_at = 0;
    undo_log_commit(entries->undo_log);

    memory_slabs_flush(entries->memory_slabs);
    slabs_flush(entries->slabs);
    entries->memory_items = entries->memory_bytes = 0;
    entries->memory_item_bytes = entries->memory_packed_bytes = 0;
    for (unsigned class_id = 0; class_id < entries->config.classes->count; class_id++)
        entries->classes[class_id].memory_items = entries->classes[class_id].device_items = 0;
}

void entries_flush_if_due(struct entries *entries) {
    if (context_has_passed(entries->context, entries->header->flush_at))
        flush_now(entries);
}

void entries_flush(struct entries *entries, uint32_t when) {
    entries_flush_if_due(entries);
    UNDO_LOG_SET(entries->undo_log, entries->header->flush_at,
                 (uint32_t)max_u64(when, entries->context->clock->now));
    entries_flush_if_due(entries);
}
