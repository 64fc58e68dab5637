/* The store: items by key, in memory and on the device. This is its one door.
 *
 * Every operation is synchronous and atomic. One that needs bytes from the device, or room that a
 * write has yet to free, answers STORE_PENDING; the caller makes the same call again once its
 * waiter is woken. Times are cache time (util/fc_clock.h), in seconds. */
#ifndef FC_STORE_H
#define FC_STORE_H

#include "device/fc_label.h"
#include "store/fc_class.h"
#include "store/fc_item.h"
#include "store/fc_itemx.h"
#include "store/fc_store_stats.h"
#include "util/fc_log.h"

enum {
    STORE_NEVER_EXPIRES = 0,
    STORE_SLAB_INFO_BYTES = 32,
};

enum store_eviction {
    STORE_EVICT_CLOCK, /* items that were read outlive their slab */
    STORE_EVICT_FIFO,  /* reads never change what is kept */
};

/* Random, and new for every cache that starts empty. */
struct store_secret {
    uint8_t salt[ITEMX_SALT_BYTES];
    uint64_t seal;
};

struct store_config {
    struct class_config classes;
    uint64_t memory_bytes, index_bytes;
    uint64_t max_item_bytes;          /* zero for the largest chunk */
    uint64_t max_write_rate;          /* bytes a second; zero for any */
    uint64_t area_offset, area_bytes; /* the store's part of the device */
    enum store_eviction eviction;
    bool keeps_room_to_save; /* holds no more than store_save() can put on the device */
    struct store_secret secret;
    uint64_t first_cas;
};

enum store_result {
    STORE_OK,
    STORE_MISS,
    STORE_PENDING,    /* The key is unchanged. Call again once the waiter is woken. */
    STORE_NOT_STORED, /* the write's mode rules it out */
    STORE_EXISTS,     /* the cas value differs */
    STORE_TOO_LARGE,
    STORE_NOT_NUMERIC,
};

/* What the store holds a client's memory for. */
enum store_need {
    STORE_FOR_REQUEST, /* a value that is arriving */
    STORE_FOR_REPLY,   /* the item of the command that is running, or a value that is being sent */
    STORE_FOR_AHEAD,   /* the item of a later command; a refusal only ends the looking ahead */
};

/* One client. Its calls must only take note: they may not call into the store.
 *
 * Every read and every lease is paid for through `reserve` first, and given back through `release`
 * with the same need and size. A refusal makes the store's answer STORE_PENDING, and it is then for
 * the refuser to see that the call is made again. With no `reserve`, all is granted. */
struct store_waiter {
    void (*wake)(struct store_waiter *waiter);
    bool (*reserve)(struct store_waiter *waiter, enum store_need need, size_t bytes);
    void (*release)(struct store_waiter *waiter, enum store_need need, size_t bytes);

    struct list link;
    size_t held_bytes; /* in reads for its requests */
    size_t wanted_bytes;
    bool has_turn;
};

/* One command's key, and the read that may be under way for it. It must stay in place, as must the
 * key's bytes, from store_request_init() to store_request_release(). */
struct store_request {
    struct span key;
    struct itemx_key hashed;
    struct store_waiter *waiter;
    struct fetch *fetch;
};

/* A value's bytes, or room for them, lent where they lie. They stay whole until the release,
 * whatever becomes of the item: if the store needs the place, it moves them to the memory that was
 * paid for. So read `bytes` afresh after any call into the store. It is NULL if the system had no
 * memory for such a move. The struct must stay in place, and go before its waiter does. */
struct store_lease {
    char *bytes;
    size_t length;

    struct store_waiter *waiter; /* the rest is the store's */
    enum store_need need;
    struct fetch *fetch;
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
    struct itemx_slot slot; /* the store's */
};

enum store_mode {
    STORE_SET,
    STORE_ADD,
    STORE_REPLACE,
    STORE_APPEND, /* this and the next keep the item's flags and expiry */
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
    /* If set, a filled store_lease_room() stands for `value`. The caller still releases it. */
    struct store_lease *lease;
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

/* The least area that a store with slabs of this size needs. */
uint64_t store_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save);

/* The device, clock and log must outlive the store. */
struct store *store_create(const struct store_config *config, struct device *device,
                           const struct clock *clock, const struct log *log, struct error *error);

/* Waits for the transfers in flight. Every request must have been released. Takes NULL. */
void store_destroy(struct store *store);

/* Does a bounded step of background work and wakes those who can go on. Call it every turn.
 * Returns how many milliseconds it can do without another call, if the device stays quiet. */
int store_maintain(struct store *store);

void store_waiter_init(struct store_waiter *waiter, void (*wake)(struct store_waiter *waiter));
void store_waiter_cancel(struct store_waiter *waiter);

/* The key has 1 to ITEM_MAX_KEY_BYTES bytes. */
void store_request_init(struct store *store, struct store_request *request, struct span key,
                        struct store_waiter *waiter);
void store_request_release(struct store_request *request);

/* Gets ready for a request whose turn is yet to come: pulls its item towards the processor, or, if
 * it `needs_item`, starts reading it. False if the client may look no further ahead for now. */
bool store_prefetch(struct store *store, struct store_request *request, bool needs_item);

/* OK, MISS or PENDING. Has no effect on what is kept. */
enum store_result store_get(struct store *store, struct store_request *request,
                            struct store_view *found);

/* Records that a client was served what store_get() has just found. */
void store_count_hit(struct store *store, const struct store_request *request,
                     const struct store_view *found);

/* These two need only the index, so they are never PENDING and leave found->item unset. */
enum store_result store_touch(struct store *store, struct store_request *request, uint32_t expiry,
                              struct store_view *found);
enum store_result store_delete(struct store *store, struct store_request *request,
                               struct store_view *found);

/* Whether store_write() will have to read the old item. */
static inline bool store_write_needs_item(enum store_mode mode, bool compares_cas) {
    return mode == STORE_APPEND || mode == STORE_PREPEND || (compares_cas && mode != STORE_ADD);
}

/* MISS is for a cas value with no item to compare it to. Of *result, class_id is always set, and
 * item.cas, item.value.length and expiry are on STORE_OK. */
enum store_result store_write(struct store *store, struct store_request *request,
                              const struct store_write *write, struct store_view *result);

/* Adds to, or takes from, a value that is a decimal number. A miss leaves *sum as it was. */
enum store_result store_add_delta(struct store *store, struct store_request *request,
                                  const struct store_delta *delta, struct store_view *result,
                                  struct store_sum *sum);

/* Writes what store_get() has just found back with the marks, cas value and expiry that the caller
 * has put in *view. A cas value of zero asks for a new one. OK or PENDING. */
enum store_result store_amend(struct store *store, struct store_request *request,
                              struct store_view *view);

/* Drops, at `when`, every item stored until then. Replaces a flush that is still to come. */
void store_flush(struct store *store, uint32_t when);

/* The most that item_size() may come to. */
uint64_t store_max_item_bytes(const struct store *store);

/* Both are OK, or PENDING with nothing lent. The first lends the value that store_get() has just
 * found, and leaves *found as it is. The second lends room to receive a value into. */
enum store_result store_lease_value(struct store *store, struct store_request *request,
                                    const struct store_view *found, struct store_lease *lease);
enum store_result store_lease_room(struct store *store, struct store_waiter *waiter,
                                   size_t key_length, size_t value_length,
                                   struct store_lease *lease);
void store_lease_release(struct store_lease *lease);

/* The most that one read or one lease asks of `reserve`. */
size_t store_largest_reservation(const struct store *store);

const struct classes *store_classes(const struct store *store);
void store_read_metrics(const struct store *store, struct store_metrics *metrics);
void store_read_class_metrics(const struct store *store, unsigned class_id,
                              struct store_class_metrics *metrics);
uint64_t store_stored_bytes(const struct store *store); /* that one metric, cheaply */
const struct device_metrics *store_device_metrics(const struct store *store);
void store_reset_metrics(struct store *store);

/* Warm restart. Both block, and neither touches the label: the caller keeps `summary` there. */

/* Writes the memory slabs and the index to the device and syncs it. The store is good only for
 * store_destroy() afterwards. */
bool store_save(struct store *store, uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error);

enum store_load_result {
    STORE_LOADED,
    STORE_LOAD_DAMAGED,
    STORE_LOAD_REFUSED, /* the saved cache may be sound, but these settings cannot open it */
    STORE_LOAD_INTERRUPTED,
};

/* Fills a store that is new, and writes nothing. After any other result than STORE_LOADED, the
 * store is good only for store_destroy(). `is_interrupted` is polled between reads. */
enum store_load_result store_load(struct store *store, const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error);

#endif
