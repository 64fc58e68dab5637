/* Visits the live keys: each key that stays live from the walk's beginning to its end exactly once,
 * and no key twice. It heats nothing.
 *
 * The index holds no keys, so they have to be read. The walk keeps a mark for each entry of the
 * index, which moves with the entry, and makes two passes:
 *
 *   1. It reads each device slab that has many items, and marks the entries of those that it finds.
 *   2. It goes through the index, and reads the head of every item that has no mark. Those are
 *      large items, items in memory, and any that the first pass missed because they had moved.
 *
 * The second pass alone keeps the promise; the first only saves reads. As a get would, the walk
 * removes an item whose prefix has been flushed, and one whose head cannot be read. */
#ifndef FC_KEY_WALK_H
#define FC_KEY_WALK_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_item_fetch.h"

enum {
    KEY_WALK_DEPTH = 16, /* keys in hand in the second pass, and so reads in flight */
    /* A walk's work is counted in buckets of the index. A key costs as much as this many. */
    KEY_WALK_KEY_COST = 64,
};

/* The parts that all walks use. */
struct key_walks {
    struct entries *entries;
    struct itemx *index;
    const struct slabs *slabs;
    const struct regions *regions;
    struct fetches *fetches;
    struct read_waits *waits;
    struct context *context;
    uint32_t piece_bytes; /* the most of a slab that one read takes */

    /* These start at zero. */
    uint64_t polite_until_ns;
    unsigned count; /* of the walks that are under way */
};

/* Which keys a walk visits. */
struct key_filter {
    unsigned class_id;        /* CLASS_MAX_COUNT takes every class */
    uint64_t before_sequence; /* items in device slabs from this sequence on are left out */
};

/* Where the first pass is. */
struct slab_pass {
    uint32_t next_slot;
    uint32_t slab_id;
    uint64_t sequence;
    uint32_t at, end;            /* in the slab; no slab is in hand once `at` has reached `end` */
    struct fetch *piece;         /* NULL if none is being read or is in hand */
    uint32_t piece_at, piece_to; /* in the slab */
};

/* An entry that the second pass has come to, and whose key it has yet to give. */
struct due_key {
    struct itemx_key key;
    struct itemx_cell cell;
    struct fetch *fetch;
};

struct key_walk {
    struct key_walks *walks;
    struct store_waiter *waiter;
    struct key_filter filter;
    struct itemx_walk marks;
    uint64_t item_count;   /* that the store held when the walk began */
    uint64_t marked_count; /* of entries */
    uint64_t wait_mark_ns; /* each read has a timeout of its own */

    struct slab_pass slabs;
    struct due_key due[KEY_WALK_DEPTH];
    uint32_t first_due, due_count;
    struct fetch *given; /* the head that the last key lies in */
};

/* Call this for each request of a client. For a while afterwards the walks are polite: they make
 * shorter and fewer reads, so that clients' reads do not wait behind theirs. */
void key_walks_give_way(struct key_walks *walks);

static inline bool key_walks_are_polite(const struct key_walks *walks) {
    return walks->context->clock->now_ns < walks->polite_until_ns;
}

/* False if STORE_MAX_DUMPS walks are under way, or if there is no memory for the marks. The walk
 * must stay in place until key_walk_end(). */
bool key_walk_begin(struct key_walk *walk, struct key_walks *walks, struct store_waiter *waiter,
                    struct key_filter filter);
void key_walk_end(struct key_walk *walk);

/* STORE_OK with the next key, UNFINISHED once *work_left is used up, a wait for the device, or MISS
 * at the end. After TIMED_OUT the walk may go on, and loses no key. Of the value, *found has only
 * the length. */
enum store_result key_walk_next(struct key_walk *walk, uint32_t *work_left,
                                struct store_view *found);

/* About how far the walk has come, from 0 to 99. */
unsigned key_walk_percent(const struct key_walk *walk);

#endif
