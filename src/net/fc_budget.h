/* Shares the buffer budget out once it runs short.
 *
 * A client that needs more than there is waits its turn. Meanwhile, clients that have sat on their
 * buffers for BUDGET_STALL_MS without real progress lose them, longest first. Turns go to the
 * longest and the latest waiter alternately, so a crowd of idlers cannot keep a newcomer waiting,
 * and newcomers cannot starve anyone. */
#ifndef FC_BUDGET_H
#define FC_BUDGET_H

#include "net/fc_mbuf.h"
#include "util/fc_clock.h"
#include "util/fc_list.h"

enum {
    BUDGET_STALL_MS = 500
};

/* Moving this much, or finishing a request, is progress. */
#define BUDGET_PROGRESS_BYTES (64 * KB)

/* One client's dealings with the budget. */
struct account {
    struct list holder_link, waiter_link;
    size_t held_bytes; /* that count against the budget */
    size_t moved_bytes, wanted_size;
    size_t promised_bytes; /* set aside for it since it was woken */
    uint64_t progressed_ns;
};

struct budget_queue {
    struct list waiters;
    uint64_t moved_ns;
    bool serves_latest;
};

/* Starts zeroed but for the callbacks. */
struct budget {
    void (*wake)(struct account *account);
    /* Frees the client's buffers, unless it is not to blame for holding them. */
    bool (*reclaim)(struct account *account);

    const struct clock *clock;
    struct mbuf_pool pool;
    struct list holders;           /* of more than the small buffers, least recent progress first */
    struct budget_queue queues[2]; /* for requests and for replies */
    size_t promised_bytes;
};

void budget_init(struct budget *budget, const struct clock *clock, size_t largest_item_bytes);
void account_init(struct account *account);

/* Gives up what was set aside for a client that was woken and has not taken it. */
void budget_end_turn(struct budget *budget, struct account *account);

/* The same, and leaves the queue. */
void budget_stop_waiting(struct budget *budget, struct account *account);

static inline bool account_is_waiting(const struct account *account) {
    return list_is_linked(&account->waiter_link);
}

static inline bool budget_has_waiters(const struct budget *budget) {
    return !list_is_empty(&budget->queues[MBUF_FOR_REQUEST].waiters) ||
           !list_is_empty(&budget->queues[MBUF_FOR_REPLY].waiters);
}

/* Gives NULL if the budget or the system refuses. If the budget refuses any purpose but speed, the
 * account is left waiting, and will be woken. */
struct mbuf *budget_take(struct budget *budget, struct account *account, size_t size,
                         enum mbuf_purpose purpose);

/* A smaller buffer in place of a larger one is always allowed. */
struct mbuf *budget_take_instead(struct budget *budget, struct account *account, size_t size);
void budget_give_back(struct budget *budget, struct account *account, struct mbuf *mbuf);
void budget_note_progress(struct budget *budget, struct account *account, size_t bytes);

/* Reclaims and wakes. Call it every turn, and now and then while there are waiters. */
void budget_settle(struct budget *budget);

#endif
