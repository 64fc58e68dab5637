/* The hash table behind the index: a cuckoo table from the salted SHA-1 of a key to where its item
 * lies.
 *
 * A bucket is one cache line of five 102-bit entries: a 34-bit tag cut from the digest, four bits
 * of state, and 64 shared between the location and the expiry time. A key may be in either of two
 * buckets, and each can be worked out from the other and the tag, so entries move without their
 * keys. An expiry too far off for its bits keeps the rest in an overflow table behind the buckets,
 * which takes no memory until then. fc_itemx_shape.h says how the buckets are arranged.
 *
 * The index does not know which entries are still good. Its owner decides that in `reclaim`. */
#ifndef FC_ITEMX_H
#define FC_ITEMX_H

#include "store/common/fc_undo_log.h"
#include "store/index/fc_itemx_shape.h"
#include "util/fc_list.h"

enum {
    ITEMX_OVERFLOW_BYTES = 2 * ITEMX_WAYS, /* for each bucket */
    ITEMX_FULL_PERCENT = 92,
    ITEMX_TAG_BITS = 34,
    ITEMX_MAX_HEAT = 3,
    ITEMX_MIN_ADDRESS_BITS = 32,
    ITEMX_MAX_ADDRESS_BITS = 48,
};

/* Returns true, having done its own accounting, if the index is to drop the entry. It is asked
 * about every entry that is swept, and about every entry before it is moved. */
typedef bool itemx_reclaim_fn(void *owner, struct itemx_cell cell);

struct itemx_config {
    uint32_t max_buckets;
    struct itemx_shape *shape; /* under the undo log */
    unsigned address_bits;
    const uint8_t *salt;
    /* An expiry's low bits are read as lying at or after this time. The owner may advance it to
     * any time before which no entry expires. */
    const uint32_t *expiry_floor;
    struct undo_log *undo_log;
    itemx_reclaim_fn *reclaim;
    void (*evict)(void *owner, struct itemx_cell cell); /* for an entry that has nowhere to go */
    void *owner;
};

struct itemx {
    struct itemx_config config;
    uint32_t bucket_count; /* with those of vacant parts, which read as empty; it never falls */
    struct itemx_bucket *buckets;
    uint16_t *overflow;
    bool has_overflowed; /* some of the overflow table may be resident */
    uint32_t expiry_mask;
    struct list walks;

    bool is_merging;         /* the part that is being resized is being emptied, not filled */
    uint32_t resized_rows;   /* how far the resizing has got */
    uint32_t usable_buckets; /* that the capacity is worked out from */
    /* What a look-up tries: each table as it is to be, and then the one that is being resized as
     * it was before. */
    uint32_t probe_count;
    struct itemx_table probes[ITEMX_MAX_TABLES + 1];
};

/* Visits, once, each entry that is there from its beginning to its end, wherever that moves. */
struct itemx_walk {
    struct list link;
    uint8_t *passed; /* a bit for each way of each bucket */
    uint32_t cursor;
    uint32_t rewind_to; /* the first bucket to which an entry has slipped back */
};

/* `memory` has room for the most buckets and then for their overflow table, and is zeroed or an
 * earlier index's. */
void itemx_init(struct itemx *index, const struct itemx_config *config, void *memory);

/* The most memory that a bucket takes, with its far expiry times and the marks of so many walks. */
static inline uint64_t itemx_bucket_memory_bytes(unsigned walk_count) {
    return ITEMX_BUCKET_BYTES + ITEMX_OVERFLOW_BYTES + walk_count * sizeof(uint8_t);
}

/* The fewest buckets that have the capacity for so many entries. */
static inline uint64_t itemx_buckets_for(uint64_t entry_count) {
    return divide_up(entry_count * 100, (uint64_t)ITEMX_WAYS * ITEMX_FULL_PERCENT);
}

/* How many entries fit while a claim is still quick and all but certain to succeed. */
static inline uint64_t itemx_capacity_of(uint64_t bucket_count) {
    return bucket_count * ITEMX_WAYS * ITEMX_FULL_PERCENT / 100;
}

static inline uint64_t itemx_capacity(const struct itemx *index) {
    return itemx_capacity_of(index->usable_buckets);
}

/* Hashes a key, and starts both of its buckets on their way into the processor's cache. */
struct itemx_key itemx_hash(const struct itemx *index, struct span key);

bool itemx_find(const struct itemx *index, struct itemx_key key, struct itemx_cell *cell);

/* Finds an empty cell for a key that is absent, moving or reclaiming others if it must. */
bool itemx_claim(struct itemx *index, struct itemx_key key, struct itemx_cell *cell);

/* As itemx_claim(), for an entry that is known only by its tag and its row in a table. */
bool itemx_claim_in_row(struct itemx *index, uint32_t table, uint32_t row, uint64_t tag,
                        struct itemx_cell *cell);

/* One of the cells in which the key could be. */
struct itemx_cell itemx_cell_for(const struct itemx *index, struct itemx_key key);

bool itemx_is_empty(struct itemx_cell cell);
struct itemx_entry itemx_read(const struct itemx *index, struct itemx_cell cell);
void itemx_write(struct itemx *index, struct itemx_cell cell, uint64_t tag,
                 const struct itemx_entry *entry);
void itemx_clear(struct itemx *index, struct itemx_cell cell);

struct itemx_cell itemx_cell_at(const struct itemx *index, uint32_t bucket, unsigned way);
uint64_t itemx_tag_at(struct itemx_cell cell);

/* A key that finds the cell's entry for as long as that stays in the index. */
struct itemx_key itemx_key_at(const struct itemx *index, struct itemx_cell cell);

/* The memory that is set aside for the overflow table, for as long as no expiry has needed that. */
static inline uint64_t itemx_spare_bytes(const struct itemx *index) {
    return index->has_overflowed ? 0 : (uint64_t)index->usable_buckets * ITEMX_OVERFLOW_BYTES;
}

/* Lists the cells of `count` buckets whose entries have heat or have been read, and returns how
 * many those are. `cells` has room for all of the buckets' cells. */
uint32_t itemx_find_asked(const struct itemx *index, uint32_t first_bucket, uint32_t count,
                          struct itemx_cell *cells);

/* Offers every entry of `count` buckets to `reclaim`. */
void itemx_sweep(struct itemx *index, uint32_t first_bucket, uint32_t count);

/* Starts a walk. False if there is no memory for its marks. */
bool itemx_walk_begin(struct itemx *index, struct itemx_walk *walk);
void itemx_walk_end(const struct itemx *index, struct itemx_walk *walk);

/* Gives the walk's next entry. False at the end, or once *buckets_left has been used up. */
bool itemx_walk_next(const struct itemx *index, struct itemx_walk *walk, uint32_t *buckets_left,
                     struct itemx_cell *cell);

/* Marks an entry as visited, out of turn. False if it has been visited already. */
bool itemx_walk_mark(const struct itemx *index, struct itemx_walk *walk, struct itemx_cell cell);

static inline bool itemx_walk_is_over(const struct itemx *index, const struct itemx_walk *walk) {
    return walk->cursor == index->bucket_count;
}

/* Resizing. A split fills a table's new last part from the others, and a merge empties the last
 * part into them. Both go a step at a time, and every key can be found throughout. The image does
 * not tell the two apart, so whichever a kill cuts short is finished as a split. */

static inline bool itemx_is_resizing(const struct itemx *index) {
    return index->config.shape->resizing_table != 0;
}

/* Takes a shape that itemx_shape_grow() has made of the index's own, and begins the split if there
 * is one. The capacity rises as that goes on. */
void itemx_grow(struct itemx *index, const struct itemx_shape *shape);

/* Whether a table would still have room to spare with one part fewer. Sweeps a sample of it. */
bool itemx_can_merge(struct itemx *index, uint32_t table);

/* Begins a merge. The capacity falls at once, and the part is vacant when the merge ends. */
void itemx_begin_merge(struct itemx *index, uint32_t table);

/* Turns the merge that is under way into a split, which fills the part again. */
void itemx_cancel_merge(struct itemx *index);

/* Goes on with the split or the merge for about so many buckets. */
void itemx_resize_step(struct itemx *index, uint32_t bucket_count);

/* Makes buckets that are not yet in use resident, so that no request pays for the page faults. */
void itemx_make_resident(const struct itemx *index, struct itemx_range range);

/* Where the room for a table ends: at the next table, or else at max_buckets. */
uint32_t itemx_table_end(const struct itemx *index, uint32_t table);

/* Gives the system the memory of buckets that are not in use, in whole pages. */
void itemx_discard(const struct itemx *index, struct itemx_range range);

#endif
