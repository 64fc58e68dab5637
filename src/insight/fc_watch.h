/* The events that `watch` shows. They go into one ring, which never waits for a watcher: each
 * watcher has its own place there. A watcher that the ring overtakes is told how many events it
 * lost. */
#ifndef FC_WATCH_H
#define FC_WATCH_H

#include "store/fc_store.h"

enum {
    WATCH_MAX_WATCHERS = 20 /* as in memcached */
};

enum watch_type {
    WATCH_ITEM_GET,
    WATCH_ITEM_STORE,
    WATCH_DELETED,
    WATCH_CONN_NEW,
    WATCH_CONN_CLOSE,
    WATCH_TYPES,
};

#define WATCH_BIT(type) (1U << (type))

/* The ring keeps only pointers to `status` and `command`, so those must be string literals. */
struct watch_event {
    uint64_t number, unix_us; /* set by watch_publish() */
    const char *status;       /* or the reason for a close */
    const char *command;
    uint32_t value_bytes, ttl;
    int client;
    uint16_t class_number; /* from 1; zero for none */
    uint8_t type;
    uint8_t text_length;
    char text[ITEM_MAX_KEY_BYTES]; /* the key, or the client's address */
};

struct watch {
    unsigned wanted_types; /* the WATCH_BIT()s that any watcher wants */
    const struct clock *clock;
    char *ring;
    size_t ring_bytes;
    uint64_t head, tail; /* bytes ever written, and ever overwritten */
    uint64_t published[WATCH_TYPES], overwritten[WATCH_TYPES];
    uint64_t event_count;
    unsigned watcher_count;
    struct list watchers;
    unsigned awaited_types; /* the WATCH_BIT()s for which a watcher waits to be woken */
};

struct watcher {
    struct watch *watch;
    struct list link;
    unsigned types;
    struct store_waiter *waiter;
    bool is_waiting;
    uint64_t at;                  /* where its next event begins, counted as `head` is */
    uint64_t passed[WATCH_TYPES]; /* events before `at` */
};

/* `ring_bytes` is a power of two. */
void watch_init(struct watch *watch, void *ring, size_t ring_bytes, const struct clock *clock);

static inline bool watch_wants(const struct watch *watch, enum watch_type type) {
    return watch->wanted_types & WATCH_BIT(type);
}

/* Adds an event to the ring. `text` is cut to the length of the longest key. */
void watch_publish(struct watch *watch, struct watch_event *event, struct span text);

/* Returns NULL if there are WATCH_MAX_WATCHERS already, or there is no memory. */
struct watcher *watcher_open(struct watch *watch, unsigned types, struct store_waiter *waiter);

/* `watcher` may be NULL. */
void watcher_close(struct watcher *watcher);

/* How many events the watcher has lost since the last call. Call this before watcher_next(), with
 * nothing published in between. */
uint64_t watcher_take_lost(struct watcher *watcher);

/* Copies the watcher's next event, or returns false if there is none yet. The watcher's waiter is
 * then woken when one is published. */
bool watcher_next(struct watcher *watcher, struct watch_event *event);

#endif
