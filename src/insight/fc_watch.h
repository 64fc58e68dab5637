/* The events that `watch` shows. They go into one ring, which never waits for a watcher: each
 * watcher has its own place there, and one that the ring overtakes is told how many it has lost. */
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

/* The two strings are literals. */
struct watch_event {
    uint64_t number, unix_us; /* watch_publish() sets these two */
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
    unsigned wanted_types; /* by any watcher */
    const struct clock *clock;
    char *ring;
    size_t ring_bytes;
    uint64_t head, tail; /* in bytes, which do not wrap */
    uint64_t published[WATCH_TYPES], overwritten[WATCH_TYPES];
    uint64_t event_count;
    unsigned watcher_count;
    struct list watchers;
    unsigned awaited_types; /* by a watcher that has read all there is */
};

struct watcher {
    struct watch *watch;
    struct list link;
    unsigned types;
    struct store_waiter *waiter;
    bool is_waiting;
    uint64_t at;
    uint64_t passed[WATCH_TYPES]; /* events before `at` */
};

/* `ring_bytes` is a power of two. */
void watch_init(struct watch *watch, void *ring, size_t ring_bytes, const struct clock *clock);

static inline bool watch_wants(const struct watch *watch, enum watch_type type) {
    return watch->wanted_types & WATCH_BIT(type);
}

/* `text` is cut to the length of a key. */
void watch_publish(struct watch *watch, struct watch_event *event, struct span text);

/* NULL if there are WATCH_MAX_WATCHERS, or there is no memory. */
struct watcher *watcher_open(struct watch *watch, unsigned types, struct store_waiter *waiter);

/* Takes NULL too. */
void watcher_close(struct watcher *watcher);

/* How many events it has lost since the last call. Call this before watcher_next(), with nothing
 * published in between. */
uint64_t watcher_take_lost(struct watcher *watcher);

/* False if it has had them all. Its waiter is then woken when there is another. */
bool watcher_next(struct watcher *watcher, struct watch_event *event);

#endif
