/* An amount of memory that clients share, and why each of them gets its turn.
 *
 * A quota has three parts:
 *
 * - The main part, three quarters of the limit, goes to the clients in the queue. They are served
 *   from its two ends in turn: the oldest, then the newest.
 * - The reserve, the last quarter, goes to clients that have only just asked, and never more than
 *   half of what is left of it to one. So small requests pass large ones, and newcomers pass a
 *   crowd that has long been queued.
 * - The overdraft, beyond the limit, goes to one client at a time: the client whose turn it is, if
 *   the main part has no room for it. That client gets whatever more it asks for, until it has paid
 *   the overdraft back.
 *
 * There is no deadlock, although clients hold some memory and wait for more, because the holder of
 * the overdraft never waits here. It finishes its request, or is made to give its memory up (see
 * fc_transfer_memory.h), and the overdraft passes to the client whose turn it is, whatever the size
 * of its claim. And no one starves, because a turn is never skipped and every other turn is the
 * oldest client's: a client with N older ones in the queue is served within 2N + 2 turns. If the
 * owner makes `turns_per_oldest` K, that bound is K(N + 1) turns. */
#ifndef FC_MEMORY_QUOTA_H
#define FC_MEMORY_QUOTA_H

#include "util/fc_list.h"

enum {
    QUOTA_NEWCOMER_MS = 1000 /* for how long a queued client may still be given the reserve */
};

/* What one client has of one quota. */
struct holding {
    size_t bytes;          /* in all */
    size_t reserved_bytes; /* those of them that are from the reserve */
};

/* A client's request for memory, which waits in the queue if it is refused. */
struct claim {
    struct list link;
    struct holding *holding;
    size_t bytes;
    uint64_t queued_ns;
};

struct quota_part {
    size_t limit_bytes, used_bytes;
};

struct memory_quota {
    struct quota_part main, reserve;
    const struct holding *overdrawer; /* NULL while the overdraft is free */
    size_t overdrawn_bytes;
    struct list queue; /* of claims, the oldest first */
    unsigned turns;
    /* The oldest claim has one turn in this many, and the newest has the rest. It starts at 2, and
     * the owner may change it at any time. */
    unsigned turns_per_oldest;
};

/* A quota that no one will queue for needs no reserve. */
void memory_quota_init(struct memory_quota *quota, size_t limit_bytes, bool has_reserve);

/* Charges the claim to its holding; or queues it, and returns false. */
bool memory_quota_take(struct memory_quota *quota, struct claim *claim, uint64_t now_ns);

/* For memory that a client can do without. It comes only from the main part, and only while the
 * client then holds at most a quarter of what was free there. A refusal queues nothing. */
bool memory_quota_take_spare(struct memory_quota *quota, struct holding *holding, size_t bytes);

void memory_quota_give_back(struct memory_quota *quota, struct holding *holding, size_t bytes);

/* Dequeues and charges the next claim that can be met. NULL if there is none. */
struct claim *memory_quota_grant_next(struct memory_quota *quota, uint64_t now_ns);

static inline bool memory_quota_has_queue(const struct memory_quota *quota) {
    return !list_is_empty(&quota->queue);
}

static inline size_t memory_quota_used_bytes(const struct memory_quota *quota) {
    return quota->main.used_bytes + quota->reserve.used_bytes + quota->overdrawn_bytes;
}

#endif
