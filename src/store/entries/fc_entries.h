/* What the index's entries mean. Every change to an entry goes through here, which keeps the usage
 * counters of the memory slabs and the slabs in step with it.
 *
 * An entry is live, or dead and not yet swept. Only an item's key can tell whether a flush of a
 * prefix has killed it, so such an entry passes for live until someone who has the key asks. */
#ifndef FC_ENTRIES_H
#define FC_ENTRIES_H

#include "store/entries/fc_location.h"
#include "store/entries/fc_prefix_table.h"
#include "store/index/fc_itemx.h"
#include "store/memory/fc_memory_balance.h"
#include "store/memory/fc_oversized.h"

/* An entry, as found. It holds until the next entries_add(), or a change to that entry. */
struct index_entry {
    struct itemx_cell cell;
    struct itemx_entry stored;
    struct location location;
    enum store_miss miss; /* why the key is not live, if it is not */
};

struct class_usage {
    uint64_t memory_items;
    uint64_t device_items; /* an evicted one counts until the sweep reaches it */
    uint64_t evicted_items, reported_evictions, reclaimed;
    uint32_t oldest_at; /* about when its oldest item was written */
    uint32_t evicted_age;
};

/* What the sweep wants to know of the entries that have been looked at. */
struct expiries {
    uint32_t earliest;      /* no entry expires before this */
    uint32_t earliest_seen; /* since the sweep last cleared it */
};

/* The index, and the modules whose usage counters follow its entries. */
struct entries_parts {
    struct itemx *index;
    struct image_header *header;
    struct undo_log *undo_log;
    const struct slab_pool *slab_pool;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct slabs *slabs;
    const struct prefix_table *prefixes;
    const struct regions *regions;
    struct context *context;
};

struct entries_config {
    const struct classes *classes;
    struct address_map address_map;
    bool counts_packed_bytes; /* for a cache that keeps room to save */
};

/* Other modules may read the counters. The parts are for this module alone. */
struct entries {
    struct itemx *index;
    struct image_header *header;
    struct undo_log *undo_log;
    const struct slab_pool *slab_pool;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct slabs *slabs;
    const struct prefix_table *prefixes;
    struct context *context;
    struct entries_config config;

    struct expiries expiries;
    uint64_t write_count;
    uint64_t drained_bytes; /* ever */
    struct use_after_drain after_drain;
    uint32_t pass_seconds;      /* that the heat sweep last took; that sweep sets it */
    float evicted_idle_seconds; /* a moving mean */
    uint32_t idle_mean_items;   /* how many items that mean is over */
    uint64_t memory_items, memory_bytes;
    uint64_t memory_item_bytes;   /* without the unused ends of their chunks */
    uint64_t memory_packed_bytes; /* the most that they will take on the device; only for a save */
    struct class_usage classes[CLASS_MAX_COUNT];
};

void entries_init(struct entries *entries, const struct entries_parts *parts,
                  const struct entries_config *config);

/* The index's `reclaim` and `evict`. Their `owner` is the struct entries. */
bool entries_reclaim_cell(void *owner, struct itemx_cell cell);
void entries_evict_cell(void *owner, struct itemx_cell cell);

static inline uint64_t entries_item_count(const struct entries *entries) {
    return entries->memory_items + entries->slabs->item_count;
}

/* How many more items the index takes. */
static inline uint64_t entries_free_count(const struct entries *entries) {
    uint64_t capacity = itemx_capacity(entries->index);
    return capacity - min_u64(entries_item_count(entries), capacity);
}

static inline struct location entries_location_of(const struct entries *entries, uint64_t address) {
    return location_of_address(&entries->config.address_map, address);
}

static inline uint64_t entries_address_of(const struct entries *entries, struct location location) {
    return location_address(&entries->config.address_map, location);
}

/* Looking. */

/* True if the key is live. Clears a dead entry on the way. */
bool entries_find(struct entries *entries, struct itemx_key key, struct index_entry *found);

/* True if the key is live, and its item is the one at `location`. */
bool entries_find_at(struct entries *entries, struct itemx_key key, struct location location,
                     struct index_entry *found);

/* Whether the entry in the cell is live. Changes nothing. */
bool entries_peek(const struct entries *entries, struct itemx_cell cell, struct index_entry *found);

/* Of a live item: its bytes if it lies in a chunk or is oversized, and else NULL. */
uint8_t *entries_memory(const struct entries *entries, struct location location, size_t *length);
uint64_t entries_sequence_of(const struct entries *entries,
                             struct location location); /* of its slab */
uint32_t entries_written_at(const struct entries *entries, struct location location);
unsigned entries_class(const struct entries *entries, struct location location);

/* What an item of this size adds to memory_packed_bytes: its bytes, and the most padding that it
 * can have before and after it on the device. */
uint64_t entries_packed_bytes(const struct entries *entries, uint64_t size);

/* Sets all of *view but the item and the tier. */
void entries_describe(const struct entries *entries, const struct index_entry *entry,
                      struct store_view *view);

enum {
    WRITE_NUMBER_BITS = 48
};

/* What an item in memory keeps where its checksum will be. */
struct __attribute__((packed, may_alias)) item_notes {
    uint64_t write_number : WRITE_NUMBER_BITS; /* entries->write_count as it was written */
};

static inline struct item_notes *notes_of(uint8_t *item_bytes) {
    return (struct item_notes *)item_bytes;
}

/* How many items have been written since the one whose bytes these are, itself included. */
static inline uint64_t entries_writes_since(const struct entries *entries, uint8_t *item_bytes) {
    return (entries->write_count - notes_of(item_bytes)->write_number) &
           (((uint64_t)1 << WRITE_NUMBER_BITS) - 1);
}

/* Flushes of prefixes. Whoever serves, lists or moves an item must ask with its key. */

bool entries_ask_prefix_table(const struct entries *entries, struct span key,
                              struct location location);
void entries_remove_flushed(struct entries *entries, struct index_entry *entry);

/* Whether a flush of a prefix has killed the item of a live entry. */
static inline bool entries_is_prefix_flushed(const struct entries *entries, struct span key,
                                             struct location location) {
    return entries->prefixes->length_count && entries_ask_prefix_table(entries, key, location);
}

/* True if the live entry's item has outlived every flush. If not, removes the entry. */
static inline bool entries_keep_unless_flushed(struct entries *entries, struct span key,
                                               struct index_entry *entry) {
    if (!entries_is_prefix_flushed(entries, key, entry->location))
        return true;
    entries_remove_flushed(entries, entry);
    return false;
}

/* As entries_find(), for a request, whose key also tells whether its item has been flushed. */
static inline bool entries_find_requested(struct entries *entries,
                                          const struct store_request *request,
                                          struct index_entry *found) {
    return entries_find(entries, request->hashed, found) &&
           entries_keep_unless_flushed(entries, request->key, found);
}

/* Values that are being sent from the item's memory can be read from the device from now on.
 * entries_replace() does this for a live item. */
void entries_tell_pins(struct entries *entries, struct location from, struct device_location to);

/* Changing. */

/* Lists an item for a key that entries_find() has just not found. The index must have room. */
void entries_add(struct entries *entries, struct itemx_key key, struct index_entry *missed,
                 struct location location, struct itemx_entry stored);

/* Points a live key at another item, or a moved one, and gives up the place that it had. */
void entries_replace(struct entries *entries, struct itemx_key key, struct index_entry *entry,
                     struct location location, struct itemx_entry stored);

/* An item that is written over in its chunk is taken off the usage counters (-1), and then put on
 * (1). */
void entries_count_in_memory(struct entries *entries, struct location location, int sign);

/* Changes the expiry, the heat or whether it was read. */
void entries_update(struct entries *entries, struct index_entry *entry, struct itemx_entry stored);
void entries_remove(struct entries *entries, const struct index_entry *entry);

/* Removes the entry, and counts its item as evicted. */
void entries_evict(struct entries *entries, const struct index_entry *entry);

/* For a restart: counts an entry that is in the index, and names a device location that its slab
 * holds. */
void entries_adopt(struct entries *entries, struct itemx_cell cell,
                   const struct itemx_entry *stored);

/* Drops, at `when`, every item stored until then. Replaces a flush that is still to come. */
void entries_flush(struct entries *entries, uint32_t when);
void entries_flush_if_due(struct entries *entries);

#endif
