#include "support/world.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    WORLD_INSIGHT_HALVINGS = 4
};

static bool never(void) {
    return false;
}

static void no_settings(const struct server_state *server, struct reply *reply) {
    (void)server, (void)reply;
}

void world_init(struct world *world, size_t device_slabs, uint64_t seed) {
    size_t size = LABEL_BYTES + device_slabs * WORLD_SLAB_BYTES;
    *world = (struct world){
        .log = {.fd = memfd_create("log", 0), .level = LOG_INFO, .path = "memory"},
        .disk = {.name = "the fake disk",
                 .fd = memfd_create("disk", 0),
                 .lock_fd = -1,
                 .is_direct = true,
                 .sector_bytes = 512,
                 .share = {.device_bytes = size, .count = 1, .bytes = size}},
    };
    fake_disk_init(&world->fake, size, seed);
    world_pass_seconds(world, WORLD_START_TIME);
    device_init(&world->device, &world->fake.engine, 512, &world->clock);
    world->cache = (struct cache){
        .disk = &world->disk,
        .device = &world->device,
        .clock = &world->clock,
        .log = &world->log,
        .config.classes = {WORLD_SLAB_BYTES, 84, 1.25, {3, {128, 1024, 4096}}},
        .config.memory_bytes = (uint64_t)16 * WORLD_SLAB_BYTES,
        .config.index_bytes = 64 * KB,
        .config.max_prefix_flushes = WORLD_MAX_PREFIX_FLUSHES,
        .is_interrupted = never,
    };
}

void world_free(struct world *world) {
    world_kill(world);
    if (world->cache.survives_kills)
        segments_remove(&world->disk);
    close(world->disk.fd);
    device_close(&world->device);
    fake_disk_free(&world->fake);
    log_close(&world->log);
}

bool world_start(struct world *world) {
    if (!cache_open(&world->cache, &world->error) || !cache_begin(&world->cache, &world->error)) {
        world_kill(world);
        return false;
    }
    world_adopt(world, world->cache.store);
    return true;
}

struct store_config world_bare_config(const struct world *world) {
    struct store_config config = world->cache.config;
    config.area_offset = LABEL_BYTES;
    config.area_bytes = world->fake.size - LABEL_BYTES;
    return config;
}

void world_adopt(struct world *world, struct store *store) {
    device_reset_metrics(&world->device);
    server_close(&world->server);
    world->cache.store = store;
    world->server = (struct server_state){.store = world->cache.store,
                                          .clock = &world->clock,
                                          .log = &world->log,
                                          .prefix_delimiter = ':',
                                          .base_log_level = LOG_INFO,
                                          .write_settings = no_settings};
    bool is_open = !store || server_open(&world->server, world->fake.size, WORLD_INSIGHT_HALVINGS,
                                         &world->error);
    assert(is_open);
    if (store)
        server_begin(&world->server);
}

bool world_stop(struct world *world) {
    bool is_clean = cache_end(&world->cache, &world->error);
    world_kill(world);
    return is_clean;
}

void world_kill(struct world *world) {
    server_close(&world->server);
    cache_close(&world->cache);
}

static int turn(struct world *world) {
    world->clock.now_ns += NS_PER_MS; /* for pacing; whole seconds pass only when a test says */
    int idle_ms = store_maintain(world->cache.store);
    device_submit(&world->device);
    bool was_busy = !device_is_idle(&world->device);
    device_reap(&world->device);
    return was_busy ? 0 : idle_ms;
}

void world_turn(struct world *world) {
    turn(world);
}

void world_settle(struct world *world) {
    for (int turns = 0; turn(world) < 1000; turns++)
        assert(turns < WORLD_MOST_TURNS);
}

void world_pass_seconds(struct world *world, uint32_t seconds) {
    world->clock.now += seconds;
    world->clock.now_ns += seconds * NS_PER_SECOND;
    if (world->server.insight)
        server_tick(&world->server);
}

struct store_metrics world_metrics(const struct world *world) {
    struct store_metrics metrics;
    store_read_metrics(world->cache.store, &metrics);
    return metrics;
}

void world_recount(struct world *world) {
    if (store_recount(world->cache.store, &world->error))
        return;
    fprintf(stderr, "%s\n", world->error.text);
    abort();
}

uint64_t world_reclaimed_slabs(const struct world *world) {
    struct store_metrics metrics = world_metrics(world);
    uint64_t moved_bytes = metrics.carried_bytes + metrics.compacted_bytes;
    return moved_bytes / world->cache.config.classes.slab_bytes;
}

bool world_logged(const struct world *world, const char *text) {
    char log[65536];
    ssize_t length = pread(world->log.fd, log, sizeof log, 0);
    return length > 0 && memmem(log, (size_t)length, text, strlen(text));
}
