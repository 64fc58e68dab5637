/* Shares out the memory that clients' requests and replies take, so that one client's wait does not
 * become another's. fc_memory_quota.h says who is served first within a quota.
 *
 * 1. Memory that waits for the disk has quotas of its own: one for reads, and one for the values of
 *    commands that must read the old item. Values that wait for free space share theirs only with
 *    other writes.
 * 2. A client is *paused* while its socket is too full to take its replies, or while it waits for
 *    the disk. When others want what a paused client holds, it gives that up and gets it back
 *    later, so it does not matter whether it is slow or dead. It keeps only the reads that it is
 *    waiting for.
 *
 * What cannot be had again, such as a request that has partly arrived, is *reclaimed*. That happens
 * only while others are queued for it, and only to a client that has *stalled*: for
 * TRANSFER_STALL_MS it could have moved bytes, and has moved under TRANSFER_PROGRESS_BYTES. A
 * client that is running a key dump is treated likewise while others are being refused one.
 *
 * The quotas cannot deadlock one another, because a client queues for them only in the order of
 * enum quota_use. Whatever it holds of a later quota is a reply, which is sent or given up whether
 * or not the client is queued. */
#ifndef FC_TRANSFER_MEMORY_H
#define FC_TRANSFER_MEMORY_H

#include "net/fc_memory_quota.h"
#include "util/fc_clock.h"

enum {
    TRANSFER_STALL_MS = 4000,
    TRANSFER_PROGRESS_BYTES = 16384,
    STALL_CHECK_MS = 250, /* how often each holder is looked at */

    /* How long a client must have been paused before it gives up memory for its replies. */
    TRANSFER_BRIEF_PAUSE_MS = 10,
    /* How long before it gives up what is dearer to get back: its requests, and its reads while the
     * device is overloaded. */
    TRANSFER_LONG_PAUSE_MS = 250,

    /* A TLS handshake has stalled when neither it nor any other has moved on for this long, as a
     * client with thousands of them may take long to come round to each. */
    TRANSFER_HANDSHAKE_MS = 3000,
    /* Such a client also sends all its hellos before it reads any answer. So no handshake stalls
     * while hellos come less than this far apart, */
    TRANSFER_HELLO_GAP_MS = 1000,
    /* for up to this long. */
    TRANSFER_HELLOS_MS = 20000,
};

enum quota_use {
    FOR_HANDSHAKE,
    FOR_LINE, /* a command line of over 2 KB */
    /* The value of a cas or an append whose old item is on the device. This quota has no memory of
     * its own, but limits how much of FOR_LARGE_VALUE such values take. */
    FOR_UPDATE,
    FOR_SMALL_VALUE, /* a value of 2 to 32 KB that is arriving, or the beginning of a larger one */
    FOR_LARGE_VALUE, /* a larger value that is arriving */
    FOR_READ,        /* a read of the device, until its value has been sent */
    FOR_REPLY,       /* a value from memory that is being sent */

    /* These two only make clients faster, so no one queues for them. */
    FOR_PIPELINE, /* input buffers that take many requests at once */
    FOR_SPEED,    /* output buffers that take many replies, and commands that are parsed ahead */
    QUOTA_COUNT,
};

/* An account's place among the paused holders of one quota. */
struct pause {
    struct list link;
    uint64_t began_ns;
};

/* What one client holds of the transfer memory, and what it waits for. */
struct account {
    struct transfer_memory *memory;
    struct holding holdings[QUOTA_COUNT];
    struct pause pauses[QUOTA_COUNT];
    size_t total_bytes;
    struct claim claim;
    enum quota_use wanted_use; /* the quota of its last claim */
    bool is_dumping;           /* set by account_note_dump(); `inspect` clears it */
    size_t granted_bytes;      /* of what it holds, set aside when it was woken and not yet taken */
    struct list stall_check_link;
    uint64_t stall_checked_ns, progressed_ns;
    int64_t progress_mark; /* its moved_bytes at progressed_ns */
};

/* What a stall check learns of a client. */
struct client_activity {
    int64_t moved_bytes; /* rises by the bytes that the client itself sends and takes */
    bool could_move;     /* we are waiting for it to send or to read */
    bool is_our_move;    /* what it holds is waiting for the store, or for a turn of the loop */
};

struct transfer_memory_calls {
    /* The account's claim has been met. */
    void (*wake)(struct account *account);
    /* Gives back what it can of one quota without losing anything. */
    void (*give_up)(struct account *account, enum quota_use use);
    struct client_activity (*inspect)(struct account *account);
    /* Takes a stalled client's memory. It may free the account. */
    void (*reclaim)(struct account *account);
};

struct transfer_memory {
    const struct transfer_memory_calls *calls;
    const struct clock *clock;
    uint64_t *waits; /* counts the times that a client is queued */
    struct memory_quota quotas[QUOTA_COUNT];
    struct list paused[QUOTA_COUNT]; /* of each quota's holders, the longest paused first */
    bool lacks_spare[QUOTA_COUNT];   /* spare memory has been refused since it was last half free */
    struct list stall_checks;        /* of accounts, the longest unchecked first */
    uint64_t dumps_wanted_until_ns;
    uint64_t handshake_completed_ns; /* the owner sets it */
    uint64_t handshake_queued_ns, handshake_reclaimed_ns;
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

/* A client has been refused a key dump, because too many are running. */
void transfer_memory_note_dump_refused(struct transfer_memory *memory);

/* Takes memory back, and wakes those who can then have it. Call it every turn. */
void transfer_memory_settle(struct transfer_memory *memory, bool is_device_overloaded);

/* Within how many milliseconds transfer_memory_settle() must be called again; -1 for any time. */
int transfer_memory_idle_ms(const struct transfer_memory *memory);

void account_open(struct account *account, struct transfer_memory *memory);

/* All that the account took must have been given back. */
void account_close(struct account *account);

/* A refusal queues the account. Once woken, it has until account_end_turn() to ask again. */
bool account_take(struct account *account, enum quota_use use, size_t bytes);

/* For memory that the client can do without. A refusal does not queue the account. */
bool account_take_spare(struct account *account, enum quota_use use, size_t bytes);
void account_give_back(struct account *account, enum quota_use use, size_t bytes);

/* For a quota of which the account takes one amount at a time. */
void account_give_back_all(struct account *account, enum quota_use use);

/* Whether it has taken any of a quota. What is only set aside for it does not count. */
static inline bool account_holds(const struct account *account, enum quota_use use) {
    return account->holdings[use].bytes > (account->wanted_use == use ? account->granted_bytes : 0);
}

/* Gives back what was set aside for the account and not taken. */
void account_end_turn(struct account *account);

static inline void account_leave_queue(struct account *account) {
    list_remove(&account->claim.link);
}

static inline bool account_is_queued(const struct account *account) {
    return list_is_linked(&account->claim.link);
}

/* The client is paused, so it may be asked to give up what it now holds. */
void account_note_paused(struct account *account);

/* The client has been sent more, which ends the pause of its replies. Its request stays paused, or
 * a long get that trickled out would keep its line for as long as that took. */
void account_note_sent(struct account *account);

/* The client is running a key dump, so it is checked for stalls even if it holds no memory. */
void account_note_dump(struct account *account);

/* For progress that is not a matter of bytes. */
static inline void account_note_progress(struct account *account) {
    account->progressed_ns = account->memory->clock->now_ns;
}

#endif
