/* What goes where on the device, and what leaves it. The policy reads the regions' usage counters
 * and is told what has happened; it does no I/O, and knows no key.
 *
 * Room comes from compacting a region that is mostly dead, and only failing that from evicting the
 * oldest region of one of two queues. Items that no get has asked for are on probation. That
 * queue's share grows when a miss finds that it has dropped the key lately, and shrinks when the
 * main one has. docs/architecture.md gives the reasons. */
#ifndef FC_POLICY_H
#define FC_POLICY_H

#include "store/flash/fc_region.h"
#include "util/fc_clock.h"

/* What is known of a key when its item is written. */
enum interest {
    INTEREST_NONE,
    INTEREST_ASKED,    /* a get has asked for it */
    INTEREST_RETURNED, /* and did so soon after it was dropped */
};

/* A ghost tells when a key was dropped, and from where: a queue, or this. Zero is no ghost. */
enum {
    ORIGIN_MEMORY = QUEUE_COUNT,
    ORIGIN_COUNT,
    GHOST_BITS = 14,
};

enum action {
    ACTION_NONE,     /* no region can be reclaimed now */
    ACTION_EXPIRE,   /* all of its items have expired */
    ACTION_COMPACT,  /* move all of them */
    ACTION_COOL,     /* lower their heat; the region then becomes the youngest in its queue */
    ACTION_PROMOTE,  /* move the region from probation to the main queue, unread */
    ACTION_EVICT,    /* all of them */
    ACTION_REINSERT, /* move those that have heat, as far as the credit goes, and evict the rest */
};

struct decision {
    enum action action;
    struct region *region;
};

struct device_usage {
    uint64_t live_bytes;  /* as counted, on the device and in what a save must write to it */
    uint32_t swept_until; /* no item that had expired by then is among them */
    uint64_t
        movable_bytes[QUEUE_COUNT]; /* the room that there is for compacting a region of each */
};

struct policy {
    const struct regions *regions;
    const struct clock *clock;
    uint64_t slab_bytes;
    unsigned stream_count;
    bool is_fifo;
    uint64_t write_rate; /* bytes a second; zero for any */

    uint64_t device_bytes;
    uint64_t credit_bytes, max_credit_bytes;   /* for reinserting */
    uint64_t cooling_bytes, max_cooling_bytes; /* the credit for reading hot regions to cool them */
    uint64_t moved_in_a_row;                   /* bytes, since an item last came from memory */
    uint64_t expired_bytes;                    /* an estimate, over all regions */
    uint32_t estimated_at;
    uint64_t probation_bytes; /* its share */
    uint64_t dropped_bytes[ORIGIN_COUNT];
    int64_t quota_bytes;   /* what --max-write-rate still lets through */
    uint64_t allowance_ns; /* when that was worked out */
    uint64_t noted_slots;  /* the regions' used_slots, as of policy_note_slabs() */
    uint64_t recent_slabs, recent_ns, last_slab_ns;
    uint64_t lap_seconds; /* to write a device's worth, at the recent rate */
};

struct policy_config {
    uint64_t slab_bytes;
    unsigned stream_count;
    bool is_fifo;
    uint64_t write_rate; /* bytes a second; zero for any */
};

void policy_init(struct policy *policy, const struct policy_config *config,
                 const struct regions *regions, const struct clock *clock);

/* Where compaction puts the items of a region. */
static inline enum stream_id policy_moved_stream(const struct policy *policy, enum queue queue) {
    return queue == QUEUE_PROBATION && policy->stream_count == STREAM_COUNT ? STREAM_MOVED_UNASKED
                                                                            : STREAM_MOVED;
}

static inline bool policy_is_promising(enum interest interest, uint8_t heat) {
    return heat || interest == INTEREST_RETURNED;
}

/* For an item that leaves memory: whether it is written at all, and where. */
bool policy_admits(struct policy *policy, enum interest interest, uint8_t heat, uint64_t bytes);
enum stream_id policy_stream(const struct policy *policy, enum interest interest, uint8_t heat,
                             uint32_t expiry);

/* The three ways to go on when slots are wanted, the best first. Each may answer ACTION_NONE. The
 * first and the last look at every region. */
struct decision policy_choose_compaction(struct policy *policy, const struct device_usage *usage);
struct decision policy_choose_cooling(const struct policy *policy);
struct decision policy_choose_eviction(const struct policy *policy);

/* Whether the cache holds so little that nothing may be evicted. */
bool policy_must_keep(struct policy *policy, const struct device_usage *usage);

/* The bytes of a region's items, less an estimate of those that have expired unnoticed. */
uint64_t policy_live_bytes(const struct policy *policy, const struct region *region,
                           uint32_t swept_until);

/* Whether moving this much out of so many slots frees enough to be worth it. */
bool policy_is_worth_compacting(const struct policy *policy, uint64_t bytes, uint32_t slots);
bool policy_frees_little(const struct policy *policy, uint64_t bytes, uint32_t slots);

/* Whether there is the credit, and the allowance, to reinsert this much. */
bool policy_may_reinsert(struct policy *policy, uint64_t bytes);

/* The heat that an item has left once that has saved it. */
uint8_t policy_cool(uint8_t heat);

/* Slabs may have been begun; an item has come from memory; one has been moved; a slab has been
 * cooled.
 */
void policy_note_slabs(struct policy *policy);
void policy_note_drained(struct policy *policy, uint64_t bytes);
void policy_note_moved(struct policy *policy, uint64_t bytes);
void policy_note_cooled(struct policy *policy);

/* Returns the ghost for the keys that are dropped. */
uint16_t policy_note_dropped(struct policy *policy, unsigned origin, uint64_t bytes);
bool policy_is_recent(const struct policy *policy, uint16_t ghost);

/* A get has missed a key whose ghost is recent. */
void policy_note_return(struct policy *policy, uint16_t ghost, uint64_t item_bytes);

#endif
