/* What the index's entries mean. Every change to an entry goes through here, which keeps the books
 * of the frames and the slabs in step with it.
 *
 * An entry is live, or dead and not yet swept, or a ghost: what is left of a key that was dropped
 * lately. Ghosts tell the policy what it should have kept, and give way to any live key. */
#ifndef FC_INDEX_H
#define FC_INDEX_H

#include "store/index/fc_layout.h"
#include "store/memory/fc_memory_slab.h"
#include "store/memory/fc_oversized.h"
#include "store/space/fc_policy.h"

enum home {
    HOME_SLAB,
    HOME_GHOST,
    HOME_LOOSE,
    HOME_CHUNK,
};

struct place {
    enum home home;
    union {
        _Alignas(8) struct spot spot; /* so that it is passed in a register of its own */
        struct chunk chunk;
        uint32_t number; /* of a loose item; or the ghost */
    };
};

/* An entry, as found. It holds until the next catalog_add(), or a change to that entry. */
struct listing {
    struct itemx_slot slot;
    struct itemx_entry entry;
    struct place place;
    bool has_slot;        /* of a key that is not live: it has a ghost there */
    enum store_miss miss; /* why it is not */
};

struct class_books {
    uint64_t memory_items;
    uint64_t device_items; /* an evicted one counts until the sweep reaches it */
    uint64_t evicted_items, reclaimed;
    uint32_t oldest_at; /* about when its oldest item was written */
    uint32_t evicted_age;
};

/* What the sweep wants to know of the entries that have been looked at. */
struct expiries {
    uint32_t earliest;      /* no entry expires before this */
    uint32_t earliest_seen; /* since the sweep last cleared it */
    uint64_t live_count, expired_count;
};

struct catalog {
    const struct plan *plan;
    struct root *root;
    struct ledger *ledger;
    struct frames *frames;
    struct loose *loose;
    struct slabs *slabs;
    struct policy *policy;
    struct context *context;

    struct itemx index;
    uint16_t *misses; /* keys that gets have missed lately, by a part of their tag */
    struct expiries expiries;
    uint32_t write_count; /* wraps */
    uint64_t memory_items, memory_bytes;
    uint64_t memory_packed_bytes; /* the most that they will take on the device */
    struct class_books classes[CLASS_MAX_COUNT];
};

/* The caller has zeroed the struct and set the first group of fields. */
bool catalog_init(struct catalog *catalog, void *index_memory);
void catalog_free(struct catalog *catalog);

static inline uint64_t catalog_item_count(const struct catalog *catalog) {
    return catalog->memory_items + catalog->slabs->item_count;
}

/* How many more items the index takes. */
static inline uint64_t catalog_room(const struct catalog *catalog) {
    uint64_t capacity = itemx_capacity(&catalog->index);
    return capacity - min_u64(catalog_item_count(catalog), capacity);
}

struct place catalog_place(const struct catalog *catalog, uint64_t location);
uint64_t catalog_location(const struct catalog *catalog, struct place place);

/* Looking. */

/* True if the key is live. Clears a dead entry on the way. */
bool catalog_find(struct catalog *catalog, struct itemx_key key, struct listing *found);

/* The same, if its item is the one at `place`. */
bool catalog_find_at(struct catalog *catalog, struct itemx_key key, struct place place,
                     struct listing *found);

/* Whether the entry in the slot is live. Changes nothing. */
bool catalog_peek(const struct catalog *catalog, struct itemx_slot slot, struct listing *found);

/* Of a live item: its bytes if it lies in a chunk or is loose, and else NULL. */
uint8_t *catalog_memory(const struct catalog *catalog, struct place place, size_t *length);
uint32_t catalog_written_at(const struct catalog *catalog, struct place place);
unsigned catalog_class(const struct catalog *catalog, struct place place);

/* Sets all of *view but the item and the tier. */
void catalog_describe(const struct catalog *catalog, const struct listing *listing,
                      struct store_view *view);

/* Interest. */

/* A get has missed the key, for which catalog_find() gave `missed`. */
void catalog_note_miss(struct catalog *catalog, struct itemx_key key, const struct listing *missed);

/* For a key that is being written. `old` is its live listing, or NULL. */
enum interest catalog_take_interest(struct catalog *catalog, struct itemx_key key,
                                    const struct listing *old);

/* What an item in memory keeps where its checksum will be. */
struct __attribute__((packed, may_alias)) item_notes {
    uint32_t write_number; /* catalog->write_count as it was written */
    uint8_t interest;
};

static inline struct item_notes *notes_of(uint8_t *item_bytes) {
    return (struct item_notes *)item_bytes;
}

/* Changing. */

/* Lists an item for a key that catalog_find() has just not found. The index must have room. */
void catalog_add(struct catalog *catalog, struct itemx_key key, struct listing *missed,
                 struct place place, struct itemx_entry entry);

/* Points a live key at another item, or a moved one, and gives up the place that it had. */
void catalog_replace(struct catalog *catalog, struct itemx_key key, struct listing *listing,
                     struct place place, struct itemx_entry entry);

/* An item that is written over in its chunk is taken off the books (-1), and then put on (1). */
void catalog_book_in_memory(struct catalog *catalog, struct place place, int sign);

/* Changes the expiry, the heat or whether it was read. */
void catalog_update(struct catalog *catalog, struct listing *listing, struct itemx_entry entry);
void catalog_remove(struct catalog *catalog, const struct listing *listing);

/* The same, counted as an eviction. `ghost` may be zero. */
void catalog_evict(struct catalog *catalog, const struct listing *listing, uint16_t ghost);

/* For a restart: counts an entry that is in the index, and names a spot that its slab holds. */
void catalog_adopt(struct catalog *catalog, struct itemx_slot slot,
                   const struct itemx_entry *entry);

/* Drops, at `when`, every item stored until then. Replaces a flush that is still to come. */
void catalog_flush(struct catalog *catalog, uint32_t when);
void catalog_flush_if_due(struct catalog *catalog);

#endif
