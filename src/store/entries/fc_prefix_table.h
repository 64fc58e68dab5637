/* The flushes of prefixes that are under way. Given a key and the time at which its item was
 * stored, the table says whether one of them has killed the item, with no read.
 *
 * A flush stays here until a walk that began after it has taken its items out of the index. Flushes
 * are numbered as they come, and lie in a ring under the undo log. The hash table that finds them
 * is made afresh at each start. Its chains run from the newest flush to the oldest, so forgetting
 * the oldest flushes takes no work.
 *
 * A prefix is kept only as its fingerprint: its length, and 56 bits of a salted hash. A key that
 * matches by chance is dropped, which is a miss and never a wrong value. */
#ifndef FC_PREFIX_TABLE_H
#define FC_PREFIX_TABLE_H

#include "store/common/fc_image_header.h"
#include "store/common/fc_item.h"

enum {
    FLUSH_MAX_OPEN_SLABS = 5 /* part of the saved format */
};

/* A slab that was being filled at the time of a flush, and how far. The offset is zero if a stream
 * had no such slab. */
struct open_slab {
    uint32_t slot, offset;
};

/* One flush. On the device, it kills what lies in a slab of a lower sequence, but for what an open
 * slab has taken since. */
struct prefix_flush {
    uint64_t fingerprint;
    uint64_t sequence;
    struct open_slab open_slabs[FLUSH_MAX_OPEN_SLABS];
};

/* What lies in the image. Flush number n is at n modulo the capacity. */
struct flush_ring {
    uint64_t first, next;
    struct prefix_flush flushes[];
};

/* When an item was stored. An item that moves takes the time of its move, so whoever moves one must
 * ask the table first. */
struct item_time {
    bool is_in_memory;
    uint64_t write_number; /* of an item in memory: how many writes came before it */
    uint64_t sequence;     /* of its slab, for an item on the device */
    uint32_t slot, offset; /* of an item on the device */
};

struct prefix_table {
    struct flush_ring *ring;
    uint32_t capacity; /* a power of two */
    const struct image_header *header;
    struct undo_log *undo_log;

    /* A flush is named here by its number plus one. Those up to ring->first are forgotten. */
    uint64_t *chains;
    struct flush_link *links;
    uint64_t newest_of_length[UINT8_MAX + 1];
    uint64_t walked_until; /* the walk that is under way is for the flushes below this number */

    unsigned length_count;          /* zero unless a flush is under way */
    uint8_t lengths[UINT8_MAX + 1]; /* of the prefixes, in ascending order */
};

static inline size_t flush_ring_bytes(uint32_t capacity) {
    return sizeof(struct flush_ring) + capacity * sizeof(struct prefix_flush);
}

/* The most memory that a table takes, with its ring. */
uint64_t prefix_table_memory_bytes(uint32_t capacity);

/* `ring` is zeroed, or is an earlier run's and is then taken up by prefix_table_recover(). False if
 * there is no memory. */
bool prefix_table_init(struct prefix_table *table, struct flush_ring *ring, uint32_t capacity,
                       const struct image_header *header, struct undo_log *undo_log);
void prefix_table_free(struct prefix_table *table);

/* False if the ring cannot be right. */
bool prefix_table_recover(struct prefix_table *table);

static inline uint32_t prefix_table_count(const struct prefix_table *table) {
    return (uint32_t)(table->ring->next - table->ring->first);
}

/* For a save. `index` counts from the oldest flush. */
const struct prefix_flush *prefix_table_at(const struct prefix_table *table, uint32_t index);

/* The prefix has 1 to ITEM_MAX_KEY_BYTES bytes. */
uint64_t prefix_table_fingerprint(const struct prefix_table *table, struct span prefix);

/* Adds a flush, which also kills the items in memory whose write number is below `write_count`. It
 * takes the place of an earlier flush of its prefix that is still waiting for a walk. False, with
 * nothing changed, if the table is full. */
bool prefix_table_add(struct prefix_table *table, const struct prefix_flush *flush,
                      uint64_t write_count);

bool prefix_table_kills(const struct prefix_table *table, struct span key,
                        const struct item_time *time);

/* A walk is for the flushes that came before its beginning, and its end forgets them. */
void prefix_table_begin_walk(struct prefix_table *table);
void prefix_table_end_walk(struct prefix_table *table);

#endif
