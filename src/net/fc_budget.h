/* Shares out the memory that clients' transfers take, and says why each client gets its turn.
 *
 * Each use has an allowance of its own. A client gets memory at once if that leaves a margin free,
 * and the margin grows with the size asked for, so large transfers never use up what smaller ones
 * need. Otherwise it queues with those who want about as much, and the oldest and the newest of a
 * queue are served alternately: idlers cannot bury a newcomer, nor newcomers starve anyone. One
 * client at a time may overdraw an allowance until its command is done, and the queues take turns
 * at that, so every size is served and those who hold some and want more cannot deadlock. While an
 * allowance is short, a holder loses its memory if it has stalled: if for BUDGET_STALL_MS it could
 * have moved and has not moved BUDGET_PROGRESS_BYTES. One that is queued loses nothing, unless it
 * is sitting on an earlier reply whose memory others need. A slow reader can look stalled, because
 * its own kernel hides its pace, so stalled readers may keep half of an allowance between them. The
 * other half and the overdraft, which they may not keep, still serve everyone else.
 *
 * The slots for dumps are given out elsewhere, and have no queue. They count as short for a while
 * after someone has been refused one, and a holder that has stalled is then reclaimed likewise. */
#ifndef FC_BUDGET_H
#define FC_BUDGET_H

#include "util/fc_clock.h"
#include "util/fc_list.h"

enum {
    BUDGET_STALL_MS = 4000,
    BUDGET_HANDSHAKE_MS = 1000, /* in its place, for a TLS handshake */
    BUDGET_PROGRESS_BYTES = 16384,
    BUDGET_PATROL_MS = 250, /* how often a holder is looked at */
    BUDGET_QUEUE_COUNT = 16,
};

enum allowance_use {
    FOR_HANDSHAKE,
    FOR_INPUT, /* middling requests, and the beginnings of large ones */
    FOR_LARGE, /* large values and long lines that are arriving */
    FOR_REPLY, /* device reads, and values that are being sent */
    FOR_SPEED, /* looking ahead, and roomy buffers: no one waits for this */
    ALLOWANCE_COUNT,
};

/* One client's dealings with the budget. */
struct account {
    struct budget *budget;
    struct list patrol_link, queue_link;
    size_t held_bytes[ALLOWANCE_COUNT], total_bytes;
    enum allowance_use wanted_use;
    size_t wanted_bytes;
    size_t granted_bytes; /* of what it holds, set aside when it was woken and not yet taken */
    uint64_t patrolled_ns, progressed_ns;
    int64_t progress_mark;
    bool is_doubtful; /* it looked stalled, as a reader, when it was last seen */
    bool has_slot;    /* set by account_note_slot(); `inspect` clears it */
};

struct budget_queue {
    struct list waiters;
    bool serves_newest;
};

struct allowance {
    size_t limit_bytes, used_bytes;
    struct budget_queue queues[BUDGET_QUEUE_COUNT]; /* one for each doubling of size */
    size_t waiter_count;
    struct account *overdrawer;
    size_t overdrawn_bytes; /* which used_bytes leaves out */
    size_t doubtful_bytes;  /* what the doubtful hold */
    unsigned turn;          /* the queue that overdraws */
    uint64_t turn_began_ns;
};

struct progress {
    int64_t moved_bytes; /* rises by the bytes which the client itself moves */
    bool could_move;
    bool is_reading; /* it is for the client to make room for its replies */
};

struct budget_calls {
    void (*wake)(struct account *account);
    struct progress (*inspect)(struct account *account);
    /* Takes a stalled client's memory, unless the next move is ours. It may free the account. */
    void (*reclaim)(struct account *account);
};

struct budget {
    const struct budget_calls *calls;
    const struct clock *clock;
    struct allowance allowances[ALLOWANCE_COUNT];
    struct list patrol; /* those who have lately held or wanted memory, the longest unseen first */
    uint64_t *waits;    /* counts the times that a client is queued */
    uint64_t slots_short_until_ns;
};

/* What --transfer-memory is if it is not given. */
static inline uint64_t budget_default_bytes(uint64_t slab_memory_bytes) {
    return 48 * MB + slab_memory_bytes / 4;
}

/* FOR_HANDSHAKE is as much again, on top of `transfer_bytes`. */
void budget_init(struct budget *budget, const struct budget_calls *calls, const struct clock *clock,
                 size_t transfer_bytes, uint64_t *waits);
size_t budget_used_bytes(const struct budget *budget);

/* Whether taking `bytes` would leave half of the allowance free. */
bool budget_is_plentiful(const struct budget *budget, enum allowance_use use, size_t bytes);

void budget_note_slot_refused(struct budget *budget);

/* Reclaims and wakes. Call it every turn, and within budget_idle_ms(), which is -1 for any time. */
void budget_settle(struct budget *budget);
int budget_idle_ms(const struct budget *budget);

void account_open(struct account *account, struct budget *budget);

/* All that it took must have been given back. */
void account_close(struct account *account);

/* If this refuses, the account is queued. Once woken, it has until account_end_turn() to ask again.
 */
bool account_take(struct account *account, enum allowance_use use, size_t bytes);

/* For memory that it can do without: never queues, overdraws, or leaves less than half free. Of
 * FOR_SPEED it gives no client more than an eighth of what is free, instead. */
bool account_take_spare(struct account *account, enum allowance_use use, size_t bytes);
void account_give_back(struct account *account, enum allowance_use use, size_t bytes);

/* Gives back what was set aside for it and not taken. */
void account_end_turn(struct account *account);
void account_leave_queue(struct account *account);

/* Has it watched for stalling even if it holds no memory. */
void account_note_slot(struct account *account);

static inline bool account_is_queued(const struct account *account) {
    return list_is_linked(&account->queue_link);
}

/* For progress that is not a matter of bytes. */
static inline void account_note_progress(struct account *account) {
    account->progressed_ns = account->budget->clock->now_ns;
}

#endif
