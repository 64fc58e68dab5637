/* What the index's entries mean. Every change to an entry goes through here, which keeps the usage
 * counters of the memory slabs and the slabs in step with it.
 *
 * An entry is live, or dead and not yet swept, or a ghost: what is left of a key that was dropped
 * lately. Ghosts tell the policy what it should have kept, and give way to any live key. */
#ifndef FC_ENTRIES_H
#define FC_ENTRIES_H

#include "store/memory/fc_memory_balance.h"
#include "store/memory/fc_oversized.h"
#include "store/policy/fc_policy.h"
#include "store/sizing/fc_store_layout.h"

enum location_kind {
    LOCATION_DEVICE,
    LOCATION_GHOST,
    LOCATION_OVERSIZED,
    LOCATION_CHUNK,
};

struct location {
    enum location_kind kind;
    union {
        _Alignas(
            8) struct device_location on_device; /* so that it is passed in a register of its own */
        struct chunk chunk;
        uint32_t number; /* of an oversized item; or the ghost */
    };
};

/* An entry, as found. It holds until the next index_add(), or a change to that entry. */
struct index_entry {
    struct itemx_cell cell;
    struct itemx_entry stored;
    struct location location;
    bool has_cell;        /* of a key that is not live: it has a ghost there */
    enum store_miss miss; /* why it is not */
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

struct index {
    const struct layout *layout;
    struct image *image;
    struct image_header *header;
    struct undo_log *undo_log;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct slabs *slabs;
    struct policy *policy;
    struct context *context;

    struct itemx table;
    uint16_t *misses; /* keys that gets have missed lately, by a part of their tag */
    struct expiries expiries;
    uint64_t max_capacity;
    uint32_t write_count;   /* wraps */
    uint64_t drained_bytes; /* ever */
    struct use_after_drain after_drain;
    uint64_t memory_items, memory_bytes;
    uint64_t
        memory_packed_bytes; /* the most that they will take on the device; kept only for a save */
    struct class_usage classes[CLASS_MAX_COUNT];
};

/* The modules whose usage counters the index keeps in step. */
struct index_parts {
    const struct layout *layout;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct slabs *slabs;
    struct policy *policy;
};

bool index_init(struct index *index, const struct index_parts *parts, struct image *image);

/* Makes these buckets resident now, so that no request pays for the page faults. */
void index_make_resident(struct index *index, uint32_t from, uint32_t to);
void index_free(struct index *index);

/* Works out max_capacity. Call it again if the layout's limit has changed. */
void index_note_limit(struct index *index);

static inline uint64_t index_item_count(const struct index *index) {
    return index->memory_items + index->slabs->item_count;
}

/* How many more items the index takes. */
static inline uint64_t index_free_entries(const struct index *index) {
    uint64_t capacity = itemx_capacity(&index->table);
    return capacity - min_u64(index_item_count(index), capacity);
}

struct location index_location_of(const struct index *index, uint64_t address);
uint64_t index_address_of(const struct index *index, struct location location);

/* Looking. */

/* True if the key is live. Clears a dead entry on the way. */
bool index_find(struct index *index, struct itemx_key key, struct index_entry *found);

/* The same, if its item is the one at `location`. */
bool index_find_at(struct index *index, struct itemx_key key, struct location location,
                   struct index_entry *found);

/* Whether the entry in the cell is live. Changes nothing. */
bool index_peek(const struct index *index, struct itemx_cell cell, struct index_entry *found);

/* Of a live item: its bytes if it lies in a chunk or is oversized, and else NULL. */
uint8_t *index_memory(const struct index *index, struct location location, size_t *length);
uint64_t index_sequence_of(const struct index *index, struct location location); /* of its slab */
uint32_t index_written_at(const struct index *index, struct location location);
unsigned index_class(const struct index *index, struct location location);

/* Sets all of *view but the item and the tier. */
void index_describe(const struct index *index, const struct index_entry *entry,
                    struct store_view *view);

/* Interest. */

/* A get has missed the key, for which index_find() gave `missed`. */
void index_note_miss(struct index *index, struct itemx_key key, const struct index_entry *missed);

/* For a key that is being written. `old` is its live entry, or NULL. */
enum interest index_take_interest(struct index *index, struct itemx_key key,
                                  const struct index_entry *old);

/* What an item in memory keeps where its checksum will be. */
struct __attribute__((packed, may_alias)) item_notes {
    uint32_t write_number; /* index->write_count as it was written */
    uint8_t interest;
};

static inline struct item_notes *notes_of(uint8_t *item_bytes) {
    return (struct item_notes *)item_bytes;
}

/* Values that are being sent from the item's memory can be read from the device from now on.
 * index_replace() does this for a live item. */
void index_tell_pins(struct index *index, struct location from, struct device_location to);

/* Changing. */

/* Lists an item for a key that index_find() has just not found. The index must have room. */
void index_add(struct index *index, struct itemx_key key, struct index_entry *missed,
               struct location location, struct itemx_entry stored);

/* Points a live key at another item, or a moved one, and gives up the place that it had. */
void index_replace(struct index *index, struct itemx_key key, struct index_entry *entry,
                   struct location location, struct itemx_entry stored);

/* An item that is written over in its chunk is taken off the usage counters (-1), and then put on
 * (1). */
void index_count_in_memory(struct index *index, struct location location, int sign);

/* Changes the expiry, the heat or whether it was read. Heat that does not fall counts as a hit. */
void index_update(struct index *index, struct index_entry *entry, struct itemx_entry stored);
void index_remove(struct index *index, const struct index_entry *entry);

/* The same, counted as an eviction. `ghost` may be zero. */
void index_evict(struct index *index, const struct index_entry *entry, uint16_t ghost);

/* For a restart: counts an entry that is in the index, and names a device location that its slab
 * holds. */
void index_adopt(struct index *index, struct itemx_cell cell, const struct itemx_entry *stored);

/* Drops, at `when`, every item stored until then. Replaces a flush that is still to come. */
void index_flush(struct index *index, uint32_t when);
void index_flush_if_due(struct index *index);

#endif
