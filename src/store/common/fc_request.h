/* What passes through the store's interface: clients, requests, and what comes of them. */
#ifndef FC_REQUEST_H
#define FC_REQUEST_H

#include "device/fc_read_queue.h"
#include "store/common/fc_item.h"
#include "store/common/fc_itemx_types.h"
#include "util/fc_list.h"

enum store_result {
    STORE_OK,
    STORE_MISS,
    STORE_NOT_STORED, /* the write's mode rules it out */
    STORE_EXISTS,     /* the cas value differs */
    STORE_TOO_LARGE,
    STORE_NOT_NUMERIC,
    STORE_TIMED_OUT, /* the item could not be read within --request-timeout, and is unchanged */

    /* A command waits for one of three things. The key is unchanged; make the same call again. */
    STORE_AWAITS_DEVICE, /* a read, or its turn to make one; the store then wakes the waiter */
    STORE_AWAITS_SPACE,  /* free space for what it writes; the store then wakes the waiter */
    STORE_AWAITS_MEMORY, /* transfer memory that `reserve` refused; the store wakes no one */

    STORE_UNFINISHED, /* a dump has done a turn's work and found no key; call again next turn */
};

static inline bool store_must_wait(enum store_result result) {
    return result >= STORE_AWAITS_DEVICE && result <= STORE_AWAITS_MEMORY;
}

/* What a client is asked to pay transfer memory for. A refusal of memory that is ahead of need only
 * ends the looking ahead. */
enum store_need {
    STORE_FOR_REQUEST,     /* a value that is arriving */
    STORE_FOR_REPLY,       /* a value that is being sent, and was found in memory */
    STORE_FOR_READ,        /* the read for the command that is running, until its value is sent */
    STORE_FOR_RESEND,      /* the read of more of a value that was let go while it was being sent */
    STORE_FOR_READ_AHEAD,  /* the read for a later command */
    STORE_FOR_PARSE_AHEAD, /* later commands; it is their session that asks for this */
};

/* A writer's place in the queue for room, and then the room that is kept for it. */
struct store_ticket {
    struct list link;
    struct write_queue *queue; /* NULL if it is not in use */
    uint64_t item_bytes;
    bool needs_entry, needs_memory, is_granted;
    uint32_t memory_slab, chunk;
    uint64_t since_ns; /* when it was queued, or granted */
};

/* Memory that a client has paid for. */
struct store_charge {
    struct store_waiter *payer; /* NULL for none */
    size_t bytes;
    enum store_need need;
};

/* How long a client has waited for the device, in all. It runs only under --request-timeout. */
struct store_stopwatch {
    struct list link; /* linked while it runs */
    uint64_t waited_ns, started_ns, deadline_ns;
};

/* One client. Its calls must only take note: they may not call into the store.
 *
 * Every read and every pin is paid for through `reserve` first, and given back through `release`
 * with the same need and size. A refusal makes the store's answer STORE_AWAITS_MEMORY, and it is
 * then for the refuser to see that the call is made again. With no `reserve`, all is granted. */
struct store_waiter {
    void (*wake)(struct store_waiter *waiter);
    bool (*reserve)(struct store_waiter *waiter, enum store_need need, size_t bytes);
    void (*release)(struct store_waiter *waiter, enum store_need need, size_t bytes);

    /* Set while the client has probably given up: its reads are then made last. */
    bool is_last;

    struct list link; /* the rest is the store's */
    struct store_ticket ticket;
    struct read_client reads;
    struct store_stopwatch stopwatch;
    bool has_last_turn; /* though it is last, its next read may be queued */
};

static inline void store_waiter_init(struct store_waiter *waiter,
                                     void (*wake)(struct store_waiter *waiter)) {
    *waiter = (struct store_waiter){.wake = wake};
    list_init(&waiter->link);
    list_init(&waiter->stopwatch.link);
    read_client_init(&waiter->reads);
}

/* One command's key, and the read that may be under way for it. It must stay in place, as must the
 * key's bytes, from store_request_init() to store_request_release(). A zeroed one may be released.
 */
struct store_request {
    struct span key;
    struct itemx_key hashed;
    struct store_waiter *waiter;
    struct fetch *fetch;
    bool has_ticket; /* the waiter's is for this request */
    bool has_timed_out;
    /* The stopwatch's reading from which its timeout counts. Requests that are to time out together
     * may all be given the earliest reading. */
    uint64_t wait_mark_ns;
};

/* Whether a read is under way for the request, or has been made. */
static inline bool store_request_has_read(const struct store_request *request) {
    return request->fetch != NULL;
}

/* Room to receive a value into, or within the store a value that is being sent, pinned where it
 * lies. The bytes stay whole until the release: if the store needs the place, it moves them to the
 * memory that was paid for. So read `bytes` afresh after any call into the store. It is NULL if the
 * system had no memory for such a move. The struct must stay in place, and go before its waiter
 * does. */
struct store_pin {
    char *bytes;
    size_t length;

    struct store_charge charge;   /* the rest is the store's */
    struct shared_buffer *buffer; /* that the bytes lie in, or else: */
    struct memory_slabs *memory_slabs;
    struct list link;
    bool owns_chunk; /* which holds no item, and goes back when the pin is released */
    /* If set, hears where on the device the item has been written. It may unpin. */
    void (*on_written)(struct store_pin *pin, uint32_t slab_id, uint32_t position);
    /* If set, is called in place of the move, and must unpin. */
    void (*on_displaced)(struct store_pin *pin);
};

/* Part of a request that waits in the store. */
struct store_spool;

enum {
    STORE_SPOOL_WINDOW_BYTES = 2048
};

enum store_tier {
    STORE_FROM_MEMORY,
    STORE_FROM_HOT_TIER,
    STORE_FROM_DEVICE,
};

enum store_miss {
    STORE_ABSENT,
    STORE_EXPIRED,
    STORE_FLUSHED,
};

/* What an operation found or left. The spans hold until the next call that takes a request,
 * store_count_hit() aside. After STORE_MISS only `miss` is set. */
struct store_view {
    struct item item;
    uint32_t expiry;
    uint32_t written_at; /* when its slab last took an item */
    unsigned class_id;
    bool was_read;
    enum store_tier tier;
    enum store_miss miss;

    /* For the store's own use: */
    struct itemx_cell cell;
    struct shared_buffer *buffer;
};

enum store_mode {
    STORE_SET,
    STORE_ADD,
    STORE_REPLACE,
    /* Appending and prepending keep the item's flags and expiry. */
    STORE_APPEND,
    STORE_PREPEND,
};

struct store_write {
    enum store_mode mode;
    struct span value;
    uint32_t flags, expiry;
    uint8_t marks;
    bool compares_cas;
    bool accepts_older_cas; /* stores even so, as stale and with the old expiry */
    uint64_t cas;
    uint64_t new_cas; /* for the stored item; zero asks for a fresh one */
    bool creates;     /* an append or a prepend that finds no item stores as a set does */
    /* If set, a filled store_pin_room() stands for `value`. The caller still releases it. */
    struct store_pin *pin;
};

struct store_delta {
    uint64_t amount;
    bool is_decrement; /* stops at zero; an increment wraps at 2^64, as the protocol says */
    bool compares_cas, sets_expiry;
    uint64_t cas;
    uint64_t new_cas; /* as in a write */
    uint32_t expiry;
};

struct store_sum {
    uint64_t number;
    uint32_t old_expiry;
};

/* Whether store_write() will have to read the old item. */
static inline bool store_write_needs_item(enum store_mode mode, bool compares_cas) {
    return mode == STORE_APPEND || mode == STORE_PREPEND || (compares_cas && mode != STORE_ADD);
}

#endif
