/* An amount of memory that clients share, and why each of them gets its turn.
 *
 * A client gets memory at once if that leaves a margin free, and the margin grows with the size
 * asked for, so large transfers never use up what smaller ones need. Otherwise it queues with those
 * who want about as much, and the oldest and the newest of a queue are served alternately: idlers
 * cannot bury a newcomer, nor newcomers starve anyone. One client at a time may overdraw until its
 * command is done, and the queues take turns at that, so every size is served and those who hold
 * some and want more cannot deadlock.
 *
 * When a holder is found stalled, the requests that have begun are *left over*, and may take only
 * three quarters of what is freed from then on. So a crowd that has stalled holds up those who come
 * after it only once. */
#ifndef FC_MEMORY_QUOTA_H
#define FC_MEMORY_QUOTA_H

#include "util/fc_list.h"

enum {
    QUOTA_QUEUE_COUNT = 16 /* one for each doubling of size */
};

/* What one client has of one quota. */
struct holding {
    size_t bytes;
};

/* A client's place in a queue. */
struct claim {
    struct list queue_link;
    struct holding *holding;
    size_t bytes;
    uint64_t began_ns; /* of its request, which says how old it is */
};

struct claim_queue {
    struct list claims;
    unsigned grants;
};

struct memory_quota {
    size_t limit_bytes, used_bytes;
    struct claim_queue queues[QUOTA_QUEUE_COUNT];
    unsigned oldest_share; /* the oldest has one grant in this many, and the newest the rest */
    size_t claim_count;
    const struct holding *overdrawer;
    size_t overdrawn_bytes; /* which used_bytes leaves out */
    unsigned turn;          /* the queue that overdraws */
    uint64_t turn_began_ns;
    bool serves_newest_left_over;
    uint64_t stall_found_ns, freed_bytes; /* since then */
};

static inline void claim_init(struct claim *claim) {
    list_init(&claim->queue_link);
}

/* The oldest_share is then 2. */
void memory_quota_init(struct memory_quota *quota, size_t limit_bytes);

/* Returns false, with nothing taken, if the client has to queue. */
bool memory_quota_take(struct memory_quota *quota, struct holding *holding, size_t bytes,
                       uint64_t now_ns);

/* Whether taking `bytes` would leave half free. */
static inline bool memory_quota_has_plenty(const struct memory_quota *quota, size_t bytes) {
    return quota->used_bytes + bytes <= quota->limit_bytes / 2;
}

/* Takes without asking. */
void memory_quota_charge(struct memory_quota *quota, struct holding *holding, size_t bytes);
void memory_quota_give_back(struct memory_quota *quota, struct holding *holding, size_t bytes);

void memory_quota_enqueue(struct memory_quota *quota, struct claim *claim);
void memory_quota_dequeue(struct memory_quota *quota, struct claim *claim);

/* Dequeues and charges the claim whose turn it is. NULL if none can be met now. */
struct claim *memory_quota_grant_next(struct memory_quota *quota, uint64_t now_ns);

/* For a holder that is about to lose its memory, and whose request began at `began_ns`. */
void memory_quota_note_stall(struct memory_quota *quota, uint64_t began_ns, uint64_t now_ns);

#endif
