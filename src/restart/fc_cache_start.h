/* A store's life on its share of a device: whether it may start there, whether it starts warm, and
 * the marks in the label that keep an outdated cache from ever being used. */
#ifndef FC_CACHE_START_H
#define FC_CACHE_START_H

#include "restart/fc_memory_file.h"
#include "restart/fc_shared_memory.h"
#include "store/fc_store.h"

enum {
    CACHE_MOST_FAULTS = 4 /* crashes in a row, after which the cache is given up */
};

enum warm_restart_mode {
    WARM_RESTART_OFF,
    WARM_RESTART_AFTER_STOP,
    WARM_RESTART_ALWAYS, /* after a kill too */
};

struct cache_config {
    struct store_config store; /* cache_init() adds what depends on the device or on the mode */
    enum warm_restart_mode mode;
    bool force; /* use a device that holds something else */
    /* memcached's -e, or NULL. With one, a saved cache that these settings cannot open is
     * discarded, as memcached would discard it. */
    const char *memory_file;
    bool (*is_interrupted)(void);
};

struct cache {
    const struct disk *disk;
    struct device *device;
    struct clock *clock;
    struct log *log;
    struct store_config config;
    bool survives_kills, force;
    struct memory_file memory_file;
    bool (*is_interrupted)(void);

    struct store *store;
    struct segment segment;
    unsigned fault_count;
};

void cache_init(struct cache *cache, const struct cache_config *config, const struct disk *disk,
                struct device *device, struct clock *clock, struct log *log);

/* Creates the store, and loads or recovers it if it can. A start that fails after this leaves the
 * cache for the next one. */
bool cache_open(struct cache *cache, struct error *error);

/* Durably marks every saved cache on the share as outdated. Must precede the first request. */
bool cache_begin(struct cache *cache, struct error *error);

/* Call it after each turn, so that a recovery knows how the run's time went. */
void cache_note_time(struct cache *cache);

/* With --warm-restart, saves the cache, and marks it saved once all of it is durable. */
bool cache_end(struct cache *cache, struct error *error);

/* Frees the store. Safe on a zeroed cache, and after any of the calls above has failed. */
void cache_close(struct cache *cache);

#endif
