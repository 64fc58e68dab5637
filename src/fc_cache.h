/* A store's life on its share of a device: whether it may start there, whether it starts warm, and
 * the marks in the label that keep an outdated cache from ever being loaded. */
#ifndef FC_CACHE_H
#define FC_CACHE_H

#include "device/fc_disk.h"
#include "store/fc_store.h"

/* The caller sets all but `store`, and of `config` all but the area, the secret and first_cas.
 * config.keeps_room_to_save is --warm-restart. */
struct cache {
    const struct disk *disk;
    struct device *device;
    const struct clock *clock;
    const struct log *log;
    struct store_config config;
    bool survives_kills, force;
    bool (*is_interrupted)(void);

    struct store *store; /* the caller destroys it, whatever the outcome */
};

/* Creates the store, and loads it if it can. Writes nothing, so a start that fails after this
 * leaves a saved cache as it was. */
bool cache_open(struct cache *cache, struct error *error);

/* Durably marks every saved cache on the share as outdated. Must precede the first request. */
bool cache_begin(struct cache *cache, struct error *error);

/* With --warm-restart, saves the cache, and marks it saved once all of it is durable. */
bool cache_end(struct cache *cache, struct error *error);

#endif
