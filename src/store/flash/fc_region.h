/* The device as regions: runs of slots that one stream writes in order, and that are reclaimed as
 * a whole. These are their usage counters and their queues, which decide nothing.
 *
 * A region is free, then taken by a stream, then put in a queue, then taken out of it and cleared
 * slot by slot, and then free again. */
#ifndef FC_REGION_H
#define FC_REGION_H

#include "store/flash/fc_expiry_histogram.h"
#include "util/fc_list.h"

enum queue {
    QUEUE_MAIN,
    QUEUE_PROBATION, /* items that no get has asked for */
    QUEUE_COUNT
};

/* Items that will die together are written together. A small cache has only the first one or two.
 */
enum stream_id {
    STREAM_ASKED,
    STREAM_MOVED,
    STREAM_UNASKED,
    STREAM_MOVED_UNASKED,
    STREAM_BRIEF, /* this and the next expire before they would be evicted */
    STREAM_MORTAL,
    STREAM_COUNT
};

static inline enum queue stream_queue(enum stream_id stream) {
    return stream == STREAM_UNASKED || stream == STREAM_MOVED_UNASKED ? QUEUE_PROBATION
                                                                      : QUEUE_MAIN;
}

/* Bytes of live items. */
struct load {
    uint64_t live, heated;
};

struct region {
    struct list link, empty_link;
    uint32_t first_slot, slot_count;
    uint32_t cleared_count; /* of its slots, from the first on */
    uint32_t cooled_count;  /* likewise, while it is the oldest in its queue */
    uint64_t hit_at;        /* `used_slots` when one of its items was last read */
    struct expiry_histogram expiries;
    struct load inside;
    struct load outside;    /* the rest of the items that reach beyond it */
    uint32_t latest_expiry; /* of any item that it has held; UINT32_MAX for never */
    uint32_t writes_in_flight;
    uint32_t reader_count; /* of values in it, live or dead, that are still being sent */
    uint32_t lap;          /* how many times it has been taken */
    uint64_t
        skipped_until; /* a write has failed, so it is skipped until so many slots have been used */
    bool was_refused;  /* its filesystem had no space for it */
    bool is_queued, was_cooled;
    enum queue queue;
};

struct regions {
    struct region *all;
    struct expiry_bin *expiry_bins;
    uint32_t count, slots_each, slot_count;
    struct list freed, unused, refused; /* the free ones, in the order that they are given out */
    struct list queues[QUEUE_COUNT];    /* oldest first */
    uint64_t queued_slots[QUEUE_COUNT];
    struct list emptied; /* queued regions that have nothing live */
    /* Slots that hold nothing and will be written without more reclaiming: those of free regions,
     * those ahead of a stream, and those that have been cleared. */
    uint64_t spare_slots;
    uint64_t free_slots; /* the first of those */
    uint64_t used_slots; /* ever */
    uint64_t read_slots; /* of the regions that have readers */
};

uint32_t regions_slots_each(uint64_t slot_count);

/* All start free. */
bool regions_init(struct regions *regions, uint32_t slot_count, uint32_t slots_each);
void regions_free(struct regions *regions);

/* The most memory that the regions of so many slots take. */
uint64_t regions_memory_bytes(uint64_t slot_count);

static inline struct region *region_of(const struct regions *regions, uint32_t slot) {
    return &regions->all[slot / regions->slots_each];
}

static inline bool region_can_be_reclaimed(const struct region *region) {
    return region->is_queued && !region->writes_in_flight;
}

/* Whether every item that it has held has expired. */
static inline bool region_has_expired(const struct region *region, uint32_t now) {
    return region->latest_expiry <= now;
}

static inline bool region_is_skipped(const struct regions *regions, const struct region *region) {
    return regions->used_slots < region->skipped_until;
}

/* Writing over a value that is still being sent cuts its client off. So a region with readers is
 * passed over for reclaiming, unless such regions come to more than a quarter of those in use. */
static inline bool region_is_spared(const struct regions *regions, const struct region *region) {
    return region->reader_count &&
           regions->read_slots <=
               (regions->queued_slots[QUEUE_MAIN] + regions->queued_slots[QUEUE_PROBATION]) / 4;
}

/* The first returns what to give the second. A region loses its readers when it is taken. */
uint32_t regions_add_reader(struct regions *regions, struct region *region);
void regions_drop_reader(struct regions *regions, struct region *region, uint32_t lap);

/* NULL if none is free. Its slots stay spare until each is used. */
struct region *regions_take(struct regions *regions, enum queue queue, uint32_t now);
void regions_take_this(struct regions *regions, struct region *region, enum queue queue,
                       uint32_t now);

static inline void regions_use_slots(struct regions *regions, uint32_t count) {
    assert(regions->spare_slots >= count);
    regions->spare_slots -= count;
    regions->used_slots += count;
}

/* For a restart: takes a queued region whose last `count` slots are empty back out of its queue. */
void regions_reopen(struct regions *regions, struct region *region, uint32_t count);

/* Puts a region, none of whose slots are spare, at the back of a queue. */
void regions_enqueue(struct regions *regions, struct region *region, enum queue queue);
void regions_dequeue(struct regions *regions, struct region *region);

/* Counts the next slot of a dequeued region as empty. True if that has freed the region. */
bool regions_clear_slot(struct regions *regions, struct region *region);

/* To be called when a region may have come to hold nothing. */
void regions_review(struct regions *regions, struct region *region);

/* Dequeues a region that holds nothing, or gives NULL. */
struct region *regions_dequeue_empty(struct regions *regions);

/* Every item has died. */
void regions_flush(struct regions *regions);

#endif
