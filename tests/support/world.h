/* A whole cache on a fake disk and a fake clock. */
#ifndef TEST_WORLD_H
#define TEST_WORLD_H

#include "proto/fc_server_state.h"
#include "restart/fc_cache_start.h"
#include "support/fake_disk.h"

enum {
    WORLD_SLAB_BYTES = 16384,
    WORLD_MAX_PREFIX_FLUSHES = 64,
    WORLD_START_TIME = 1800000000,
    WORLD_MOST_TURNS = 10000000, /* past this, something is waiting for ever */
};

struct world {
    struct fake_disk fake;
    struct clock clock;
    struct log log; /* to memory: see world_logged() */
    struct disk disk;
    struct device device;
    struct cache cache;
    struct server_state server;
    struct error error;
};

/* A disk with this many 16 KB slabs, three classes (128, 1024 and 4096 bytes), 16 memory slabs and
 * an index for 4710 keys. Change world->cache.config before world_start() for anything else. */
void world_init(struct world *world, size_t device_slabs, uint64_t seed);
void world_free(struct world *world);

/* These follow the daemon's start, its clean stop, and a kill. */
bool world_start(struct world *world);
bool world_stop(struct world *world);
void world_kill(struct world *world);

/* The config, for a store that the test makes itself, behind the label and without one. */
struct store_config world_bare_config(const struct world *world);

/* Serves a store that the test has made itself. */
void world_adopt(struct world *world, struct store *store);

/* The store's and the device's part of one turn of the loop. */
void world_turn(struct world *world);

/* Takes turns until the device is idle and the store has nothing urgent to do. */
void world_settle(struct world *world);
void world_pass_seconds(struct world *world, uint32_t seconds);

struct store_metrics world_metrics(const struct world *world);

/* Aborts, naming the counter, if a usage counter differs from a recount of the index. */
void world_recount(struct world *world);

/* How many slabs' worth the reclaimer has moved. */
uint64_t world_reclaimed_slabs(const struct world *world);
bool world_logged(const struct world *world, const char *text);

#endif
