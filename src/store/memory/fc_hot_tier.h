/* The hot tier: copies, in memory, of items that are read from the device again and again.
 *
 * A copy is looked up by the device location that it was read from, whose bytes never change. A
 * change to the key points the index elsewhere, so nothing can reach the copy any more and there is
 * nothing to invalidate.
 *
 * Copies lie back to back in a ring of segments. A clock hand ahead of the write position keeps
 * those that were used since it last passed and drops the rest. An item gets in only on its second
 * read within a tier's worth of device reads, so a scan gets nothing in. */
#ifndef FC_HOT_TIER_H
#define FC_HOT_TIER_H

#include "util/fc_base.h"

struct hot_id {
    uint64_t slab_sequence;
    uint32_t position;
};

struct hot {
    size_t segment_bytes;
    uint32_t segment_count;
    uint8_t *memory;
    size_t *used;          /* of each segment */
    uint32_t current;      /* the segment that the next two offsets are in */
    size_t write_at, hand; /* the gap between them is free */

    size_t table_size;
    struct hot_copy **chains;
    struct hot_sighting *sightings;
    uint64_t bytes_offered;

    uint64_t copy_count, copy_bytes;
};

/* With no segments, the tier is off. */
bool hot_init(struct hot *hot, uint32_t segment_count, size_t segment_bytes);
void hot_free(struct hot *hot);

/* Warms the processor's cache for hot_offer(). */
void hot_prefetch(const struct hot *hot, struct hot_id id);

/* The copy, or NULL. It stays in place until the next hot_admit(). */
const uint8_t *hot_find(const struct hot *hot, struct hot_id id, size_t *length);

/* Spares a copy from the hand's next pass. */
void hot_mark_used(struct hot *hot, struct hot_id id);

/* Notes a read from the device, and says whether the item has earned a copy. */
bool hot_offer(struct hot *hot, struct hot_id id, size_t length);

/* Gives up, quietly, if there is no room after a bounded amount of work. */
void hot_admit(struct hot *hot, struct hot_id id, const uint8_t *item, size_t length);

#endif
