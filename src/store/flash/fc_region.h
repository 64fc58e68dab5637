/* The device as regions: runs of slots that one stream writes in order, and that are reclaimed as
 * a whole. These are their usage counters and their queue, which decide nothing.
 *
 * A region is free, then taken by a stream, then put in the queue, then taken out of it and cleared
 * slot by slot, and then free again. */
#ifndef FC_REGION_H
#define FC_REGION_H

#include "store/flash/fc_expiry_histogram.h"
#include "util/fc_list.h"

enum {
    REGIONS_LEAST = 1024, /* where there are that many slots */
    REGIONS_MOST = 2 * REGIONS_LEAST,
};

/* Items that will die together are written together. A small cache has only the first one or two.
 */
enum stream_id {
    STREAM_ASKED,   /* new items that a get has asked for */
    STREAM_MOVED,   /* items from a region that is being reclaimed */
    STREAM_UNASKED, /* other new items */
    STREAM_MORTAL,  /* new items that expire within a lap */
    STREAM_COUNT
};

/* Bytes of live items, and of those among them that a get has asked for. */
struct load {
    uint64_t live, asked;
};

struct region {
    struct list link, empty_link;
    uint32_t first_slot, slot_count;
    uint32_t cleared_count; /* of its slots, from the first on */
    struct expiry_histogram expiries;
    struct load inside;
    struct load outside;    /* the rest of the items that reach beyond it */
    uint32_t latest_expiry; /* of any item that it has held; UINT32_MAX for never */
    uint32_t writes_in_flight;
    /* The places of items in it, live or dead, that are still being sent; see fc_item_place.h. */
    struct list readers;
    uint64_t reader_bytes; /* of those items, once for each reader */
    uint32_t lap;          /* how many times it has been taken */
    uint64_t
        skipped_until; /* a write has failed, so it is skipped until so many slots have been used */
    bool was_refused;  /* its filesystem had no space for it */
    bool is_queued;
};

struct regions {
    struct region *all;
    struct expiry_bin *expiry_bins;
    uint32_t count, slots_each, slot_count;
    struct list freed, unused, refused; /* the free ones, in the order that they are given out */
    struct list queue;                  /* the full ones, oldest first */
    struct list emptied;                /* queued regions that have nothing live */
    /* Slots that hold nothing and will be written without more reclaiming: those of free regions,
     * those ahead of a stream, and those that have been cleared. */
    uint64_t spare_slots;
    uint64_t free_slots; /* of the free regions alone */
    uint64_t used_slots; /* ever */
    /* Of the items that are being sent from any region: their bytes, once for each reader, and the
     * largest since there were none. */
    uint64_t reader_bytes, largest_reader_bytes;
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

/* The bytes of its items, less an estimate of those that have expired unnoticed. Items that expired
 * at `swept_until` or before are known to have been taken out. */
uint64_t region_live_bytes(const struct region *region, uint32_t swept_until, uint32_t now);

/* NULL if none is free. Its slots stay spare until each is used, and it loses its readers. */
struct region *regions_take(struct regions *regions, uint32_t now);
void regions_take_this(struct regions *regions, struct region *region, uint32_t now);

static inline void regions_use_slots(struct regions *regions, uint32_t count) {
    assert(regions->spare_slots >= count);
    regions->spare_slots -= count;
    regions->used_slots += count;
}

/* For a restart: takes a queued region whose last `count` slots are empty back out of the queue. */
void regions_reopen(struct regions *regions, struct region *region, uint32_t count);

/* Puts a region, none of whose slots are spare, at the back of the queue. */
void regions_enqueue(struct regions *regions, struct region *region);
void regions_dequeue(struct region *region);

/* Counts the next slot of a dequeued region as empty. True if that has freed the region. */
bool regions_clear_slot(struct regions *regions, struct region *region);

/* To be called when a region may have come to hold nothing. */
void regions_review(struct regions *regions, struct region *region);

/* Dequeues a region that holds nothing, or gives NULL. */
struct region *regions_dequeue_empty(struct regions *regions);

/* Every item has died. */
void regions_flush(struct regions *regions);

#endif
