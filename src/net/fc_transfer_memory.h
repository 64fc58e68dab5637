/* Shares out the memory that clients' transfers take, and takes it back when it is short.
 *
 * Each use has a quota of its own, and fc_memory_quota.h says who is served first.
 *
 * A reader whose socket is full is asked to let go of its values, which loses it nothing: they are
 * read again when it has room. So it does not matter whether it is slow or dead. If it stays full,
 * the store takes its long get line too.
 *
 * What cannot be had again, such as a request that has partly arrived, is reclaimed only from a
 * holder that has stalled: for TRANSFER_STALL_MS it could have moved and has not moved
 * TRANSFER_PROGRESS_BYTES. A handshake is reclaimed only if no other has completed either, because
 * a client with thousands of them may take long to come round to each.
 *
 * The slots for dumps are given out elsewhere, and have no queue. They count as short for a while
 * after someone has been refused one, and a holder that has stalled is then reclaimed likewise. */
#ifndef FC_TRANSFER_MEMORY_H
#define FC_TRANSFER_MEMORY_H

#include "net/fc_memory_quota.h"
#include "util/fc_clock.h"

enum {
    TRANSFER_STALL_MS = 4000,
    TRANSFER_HANDSHAKE_MS = 3000, /* in its place, for a TLS handshake */
    /* A client that opens thousands of connections sends all their hellos before it reads any
     * answer. So while hellos come this close together, a handshake has the second figure. */
    TRANSFER_HELLO_GAP_MS = 1000,
    TRANSFER_HELLOS_MS = 20000,
    TRANSFER_PROGRESS_BYTES = 16384,
    TRANSFER_SPOOL_MS = 250, /* in its place, before a reader has its request spooled */
    STALL_CHECK_MS = 250,    /* how often a holder is looked at */
    /* How long a socket must have been full before its reader lets go. The second is for while the
     * device is overloaded, when a read made twice costs more than a wait. */
    TRANSFER_FULL_MS = 10,
    TRANSFER_OVERLOADED_FULL_MS = 250,
};

enum quota_use {
    FOR_HANDSHAKE,
    FOR_INPUT, /* middling requests, and the beginnings of large ones */
    FOR_LARGE, /* large values and long lines that are arriving */
    FOR_REPLY, /* device reads, and values that are being sent */
    FOR_SPEED, /* looking ahead, and roomy buffers: no one waits for this */
    QUOTA_COUNT,
};

/* What one client holds of the transfer memory, and what it waits for. */
struct account {
    struct transfer_memory *memory;
    struct list stall_check_link, full_link;
    struct holding holdings[QUOTA_COUNT];
    size_t total_bytes;
    struct claim claim;
    enum quota_use wanted_use;
    size_t granted_bytes; /* of what it holds, set aside when it was woken and not yet taken */
    uint64_t stall_checked_ns, progressed_ns, full_ns;
    int64_t progress_mark;
    bool has_slot; /* set by account_note_slot(); `inspect` clears it */
};

struct progress {
    int64_t moved_bytes; /* rises by the bytes which the client itself moves */
    bool could_move;
    bool is_reading;  /* it is for the client to make room for its replies */
    bool is_our_move; /* what it holds is waiting for the device, or for a turn */
};

struct transfer_memory_calls {
    void (*wake)(struct account *account);
    void (*let_go)(struct account *account);
    /* True if a reader has begun to move its request to the store, and so to give back its memory.
     */
    bool (*spool)(struct account *account);
    struct progress (*inspect)(struct account *account);
    /* Takes a stalled client's memory. It may free the account. */
    void (*reclaim)(struct account *account);
};

struct transfer_memory {
    const struct transfer_memory_calls *calls;
    const struct clock *clock;
    struct memory_quota quotas[QUOTA_COUNT];
    struct list
        stall_checks; /* those who have lately held or wanted memory, the longest unseen first */
    uint64_t *waits;  /* counts the times that a client is queued */
    struct list full; /* holders whose sockets are full, the longest so first */
    uint64_t slots_short_until_ns;
    uint64_t handshake_completed_ns; /* the owner sets it */
    uint64_t hello_ns;               /* when a handshake last had to queue */
    bool is_device_overloaded;
};

/* What --transfer-memory is if it is not given. */
static inline uint64_t transfer_memory_default_bytes(uint64_t slab_memory_bytes) {
    return 48 * MB + slab_memory_bytes / 4;
}

void transfer_memory_init(struct transfer_memory *memory, const struct transfer_memory_calls *calls,
                          const struct clock *clock, size_t transfer_bytes, bool has_tls,
                          uint64_t *waits);
size_t transfer_memory_used_bytes(const struct transfer_memory *memory);

void transfer_memory_note_slot_refused(struct transfer_memory *memory);

/* Reclaims and wakes. Call it every turn, and within transfer_memory_idle_ms(), which is -1 for any
 * time. */
void transfer_memory_settle(struct transfer_memory *memory, bool is_device_overloaded);
int transfer_memory_idle_ms(const struct transfer_memory *memory);

void account_open(struct account *account, struct transfer_memory *memory);

/* All that it took must have been given back. */
void account_close(struct account *account);

/* If this refuses, the account is queued. Once woken, it has until account_end_turn() to ask again.
 */
bool account_take(struct account *account, enum quota_use use, size_t bytes);

/* For memory that it can do without: never queues or overdraws, and takes only where it finds
 * plenty. Of FOR_SPEED it gives no client more than an eighth of what is free, instead. */
bool account_take_spare(struct account *account, enum quota_use use, size_t bytes);
void account_give_back(struct account *account, enum quota_use use, size_t bytes);

/* Gives back what was set aside for it and not taken. */
void account_end_turn(struct account *account);
void account_leave_queue(struct account *account);

/* Its socket is too full to take its replies; and it has taken some more of them. */
void account_note_full(struct account *account);

static inline void account_note_sent(struct account *account) {
    list_remove(&account->full_link);
}

/* Has it watched for stalling even if it holds no memory. */
void account_note_slot(struct account *account);

static inline bool account_is_queued(const struct account *account) {
    return list_is_linked(&account->claim.queue_link);
}

/* Call it for each request, or a client that always had another would stay ahead in the queues. */
static inline void account_begin_request(struct account *account) {
    account->claim.began_ns = account->memory->clock->now_ns;
}

/* For progress that is not a matter of bytes. */
static inline void account_note_progress(struct account *account) {
    account->progressed_ns = account->memory->clock->now_ns;
}

#endif
