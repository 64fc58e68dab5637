/* A store's life on its share of a device: whether it may start there, whether it starts warm, and
 * the marks in the label that keep an outdated cache from ever being used. */
#ifndef FC_CACHE_START_H
#define FC_CACHE_START_H

#include "restart/fc_shared_memory.h"
#include "store/fc_store.h"

enum {
    CACHE_MOST_FAULTS = 4 /* in a row, after which what they began with is given up */
};

/* The caller sets the first group, and of `config` all but the area, the secret, first_cas and the
 * image. config.keeps_room_to_save is --warm-restart, and survives_kills its `always`. */
struct cache {
    const struct disk *disk;
    struct device *device;
    struct clock *clock;
    const struct log *log;
    struct store_config config;
    bool survives_kills, force;
    bool (*is_interrupted)(void);

    struct store *store;
    struct segment segment;
    unsigned fault_count;
};

/* Creates the store, and loads or recovers it if it can. A start that fails after this leaves the
 * cache for the next one. */
bool cache_open(struct cache *cache, struct error *error);

/* Durably marks every saved cache on the share as outdated. Must precede the first request. */
bool cache_begin(struct cache *cache, struct error *error);

/* Call it after each turn, so that a recovery knows how the run's time went. */
void cache_note_time(struct cache *cache);

/* With --warm-restart, saves the cache, and marks it saved once all of it is durable. */
bool cache_end(struct cache *cache, struct error *error);

/* Whatever the outcome of the others, and also without them. */
void cache_close(struct cache *cache);

#endif
