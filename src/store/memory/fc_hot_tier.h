/* The hot tier: copies, in memory, of items that are read from the device again and again.
 *
 * A copy is looked up by the device location that it was read from, whose bytes never change. A
 * change to the key points the index elsewhere, so nothing can reach the copy any more and there is
 * nothing to invalidate.
 *
 * Small copies lie back to back in segments of one slab, and a large one has a segment of its own.
 * A clock hand ahead of the write position keeps those that were used since it last passed and
 * drops the rest. An item gets in only on its second read within a pool's worth of device reads, so
 * a scan gets nothing in. */
#ifndef FC_HOT_TIER_H
#define FC_HOT_TIER_H

#include "store/memory/fc_slab_pool.h"
#include "util/fc_list.h"

enum {
    HOT_BYTES_PER_TABLE_ROW = 1024, /* of the pool */
    HOT_TABLE_ROW_BYTES = 12,
};

struct hot_id {
    uint64_t slab_sequence;
    uint32_t position;
};

struct hot_segment {
    struct list link;
    struct pool_run run;
    uint32_t used_bytes;
    bool is_single; /* it holds one large copy */
    bool was_used;
};

struct hot {
    struct slab_pool *pool;
    uint32_t target_units; /* it grows while it has less; the owner sets this */

    struct hot_segment *segments;
    uint32_t never_used;
    struct list ring; /* oldest first, without the current segment */
    struct list spare;
    struct hot_segment *current; /* that `write_at` and `hand` are offsets into; may be NULL */
    size_t write_at, hand;       /* the gap between them is free */

    size_t table_size;
    struct hot_copy **chains;
    struct hot_sighting *sightings;
    uint64_t bytes_offered;
    uint64_t reread_bytes; /* ever, from the device: what a larger tier would have saved */
    uint64_t copy_count, copy_bytes;
};

bool hot_init(struct hot *hot, struct slab_pool *pool);
void hot_free(struct hot *hot);

/* The memory that the hot tier's tables take for each slab of the pool. */
static inline uint64_t hot_table_bytes(uint64_t slab_bytes) {
    return slab_bytes / HOT_BYTES_PER_TABLE_ROW * HOT_TABLE_ROW_BYTES +
           UNITS_PER_SLAB / LEAST_RUN_UNITS * sizeof(struct hot_segment);
}

static inline uint32_t hot_units(const struct hot *hot) {
    return hot->pool->used_units[POOL_HOT_SEGMENT];
}

/* Warms the processor's cache for hot_offer(). */
void hot_prefetch(const struct hot *hot, struct hot_id id);

/* The copy, or NULL. It stays in place until the next call that admits or drops. */
const uint8_t *hot_find(const struct hot *hot, struct hot_id id, size_t *length);

/* Spares a copy from the hand's next pass. */
void hot_mark_used(struct hot *hot, struct hot_id id);

/* Notes a read from the device, and says whether the item has earned a copy. */
bool hot_offer(struct hot *hot, struct hot_id id, size_t length);

/* False if the item has a copy already, or there is no room after a bounded amount of work. */
bool hot_admit(struct hot *hot, struct hot_id id, const uint8_t *item, size_t length);

/* These give a segment back to the pool: the one with this number there, or the oldest, whose
 * first unit is returned. */
void hot_drop_segment(struct hot *hot, uint32_t number);
uint32_t hot_drop_oldest(struct hot *hot);

#endif
