/* A whole cache on a fake disk and a fake clock, with clients that talk to it without sockets. */
#ifndef TEST_WORLD_H
#define TEST_WORLD_H

#include "fc_cache.h"
#include "proto/fc_session.h"
#include "support/fake_disk.h"

enum {
    WORLD_SLAB_BYTES = 16384,
    WORLD_START_TIME = 1800000000,
};

struct world {
    struct fake_disk fake;
    struct clock clock;
    struct log log; /* to memory: see world_logged() */
    struct disk disk;
    struct device device;
    struct cache cache;
    struct service service;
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

/* Serves a store that the test has made itself. */
void world_adopt(struct world *world, struct store *store);

/* The store's and the device's part of one turn of the loop. */
void world_turn(struct world *world);

/* Takes turns until the device is idle and the store has nothing urgent to do. */
void world_settle(struct world *world);
void world_pass_seconds(struct world *world, uint32_t seconds);

struct store_metrics world_metrics(const struct world *world);
bool world_logged(const struct world *world, const char *text);

struct client {
    struct world *world;
    struct session session;
    struct reply reply;
    char *input, *output;
    size_t input_length, input_size, output_size;
    enum session_status status;
    bool refuses_room;
};

void client_open(struct client *client, struct world *world);
void client_close(struct client *client);

/* The input may grow past 64 KB only while the session is idle. */
void client_send(struct client *client, struct span bytes);

/* Runs the session once, unless it is waiting to be woken. */
void client_step(struct client *client);

/* Steps, and turns the world, until the session needs input or has ended. */
void client_finish(struct client *client);

/* The output so far, which it then forgets. Valid, and NUL-terminated, until the next step. */
struct span client_take_output(struct client *client);

/* Sends, finishes and takes the output. In both, "|" stands for CRLF. */
PRINTF_LIKE(2) const char *client_ask(struct client *client, const char *format, ...);

/* Items "k<number>" whose values, of this length, depend on the number. */
void client_fill(struct client *client, unsigned first, unsigned count, size_t length);

/* How many of those are there. Aborts on a wrong value. */
unsigned client_count(struct client *client, unsigned first, unsigned count, size_t length);

#endif
