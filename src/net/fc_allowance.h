/* An amount of memory that clients share, and why each of them gets its turn.
 *
 * A client gets memory at once if that leaves a margin free, and the margin grows with the size
 * asked for, so large transfers never use up what smaller ones need. Otherwise it queues with those
 * who want about as much, and the oldest and the newest of a queue are served alternately: idlers
 * cannot bury a newcomer, nor newcomers starve anyone. One client at a time may overdraw until its
 * command is done, and the queues take turns at that, so every size is served and those who hold
 * some and want more cannot deadlock.
 *
 * Clients tend to stall together. So when a holder has stalled, all who are queued become suspects,
 * with one queue for all sizes. They are served first, but share only five eighths, and the rest is
 * free for those who come later. */
#ifndef FC_ALLOWANCE_H
#define FC_ALLOWANCE_H

#include "util/fc_list.h"

enum {
    ALLOWANCE_QUEUE_COUNT = 17 /* one for each doubling of size, and a last for suspects */
};

/* What one client has of one allowance. */
struct holding {
    size_t bytes;
    bool is_suspect;  /* from a suspect's grant until it holds nothing */
    bool is_doubtful; /* it looks stalled, but may only be slow */
};

/* A client's place in a queue. */
struct claim {
    struct list queue_link, arrival_link;
    struct holding *holding;
    size_t bytes;
    uint64_t began_ns; /* of its request, which says how old it is */
};

struct claim_queue {
    struct list claims;
    bool serves_newest;
};

struct allowance {
    size_t limit_bytes, used_bytes;
    struct claim_queue queues[ALLOWANCE_QUEUE_COUNT];
    struct list arrivals; /* the claims that have come since suspects were last named */
    size_t claim_count;
    const struct holding *overdrawer;
    size_t overdrawn_bytes;               /* which used_bytes leaves out */
    size_t doubtful_bytes, suspect_bytes; /* what each of those kinds holds */
    unsigned turn;                        /* the queue that overdraws */
    uint64_t turn_began_ns, suspected_ns;
};

static inline void claim_init(struct claim *claim) {
    list_init(&claim->queue_link);
    list_init(&claim->arrival_link);
}

void allowance_init(struct allowance *allowance, size_t limit_bytes);

/* Returns false, with nothing taken, if the client has to queue. */
bool allowance_take(struct allowance *allowance, struct holding *holding, size_t bytes,
                    uint64_t now_ns);

/* Whether taking `bytes` would leave half free: half of what suspects have left, for others. */
bool allowance_has_plenty(const struct allowance *allowance, const struct holding *holding,
                          size_t bytes);

/* Takes without asking. */
void allowance_charge(struct allowance *allowance, struct holding *holding, size_t bytes);
void allowance_give_back(struct allowance *allowance, struct holding *holding, size_t bytes);

void allowance_enqueue(struct allowance *allowance, struct claim *claim);
void allowance_dequeue(struct allowance *allowance, struct claim *claim);

/* Dequeues and charges the claim whose turn it is. NULL if none can be met now. */
struct claim *allowance_grant_next(struct allowance *allowance, uint64_t now_ns);

/* For a holder that has not moved since `stopped_ns`, and is about to lose its memory. */
void allowance_note_stall(struct allowance *allowance, const struct holding *holding,
                          uint64_t stopped_ns, uint64_t now_ns);

void allowance_set_doubtful(struct allowance *allowance, struct holding *holding, bool is_doubtful);

/* While there are no suspects, the doubtful may keep half between them, but not the overdraft. */
bool allowance_spares(const struct allowance *allowance, const struct holding *holding);

#endif
