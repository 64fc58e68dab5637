/* Plays a workload or a trace to the real store, on the tests' fake disk and clock, as a client
 * that sets what it missed. An ideal LRU cache with as much memory as the store has memory and
 * device gets the same operations. The first third of them warms both, and is not counted. */
#include <inttypes.h>
#include <stdlib.h>

#include "lru.h"
#include "settings.h"
#include "support/world.h"
#include "trace.h"
#include "util/fc_bytes.h"
#include "util/fc_number.h"

enum {
    KEY_BYTES = 20,
    OPERATIONS_PER_TURN = 128,
    USUAL_RATE = 50000, /* operations a second, before scaling */
};

struct tally {
    uint64_t misses, missed_bytes;
};

struct simulation {
    struct settings settings;
    struct world world;
    struct store *store;
    struct store_waiter waiter;
    bool is_woken;
    struct lru lru;
    uint64_t gets;
    struct tally ours, ideal;
};

static void wake(struct store_waiter *waiter) {
    CONTAINER_OF(waiter, struct simulation, waiter)->is_woken = true;
}

static void run_device(struct simulation *simulation) {
    device_submit(&simulation->world.device);
    device_reap(&simulation->world.device);
}

/* Returns whether the result was a wait, which is then over. */
static bool has_waited(struct simulation *simulation, enum store_result result) {
    if (!store_must_wait(result))
        return false;
    simulation->is_woken = false;
    for (run_device(simulation); !simulation->is_woken; run_device(simulation))
        store_maintain(simulation->store);
    return true;
}

static uint32_t expiry_of(const struct simulation *simulation, struct operation operation) {
    return operation.ttl ? simulation->world.clock.now + operation.ttl : 0;
}

/* Returns whether it was a get that missed. */
static bool play_to_store(struct simulation *simulation, struct operation operation) {
    static const char zeros[MB];
    char key[KEY_BYTES] = {0};
    number_format(key, operation.key);
    struct store *store = simulation->store;
    struct store_request request;
    struct store_view view;
    enum store_result result = STORE_OK;
    store_request_init(store, &request, (struct span){key, sizeof key}, &simulation->waiter);
    if (operation.kind == COMMAND_DELETE)
        store_delete(store, &request, &view);
    if (operation.kind == COMMAND_GET) {
        while (has_waited(simulation, result = store_get(store, &request, &view)))
            continue;
        if (result == STORE_OK)
            store_count_hit(store, &view);
    }
    if (operation.kind == COMMAND_SET || result == STORE_MISS) {
        struct store_write write = {.value = {zeros, operation.size},
                                    .expiry = expiry_of(simulation, operation)};
        while (has_waited(simulation, store_write(store, &request, &write, &view)))
            continue;
    }
    store_request_release(&request);
    return result == STORE_MISS;
}

static bool play_to_lru(struct simulation *simulation, struct operation operation) {
    struct lru *lru = &simulation->lru;
    bool is_miss =
        operation.kind == COMMAND_GET && !lru_get(lru, operation.key, simulation->world.clock.now);
    if (operation.kind == COMMAND_DELETE)
        lru_delete(lru, operation.key);
    if (operation.kind == COMMAND_SET || is_miss)
        lru_set(lru, operation.key, (uint32_t)item_size(KEY_BYTES, operation.size),
                expiry_of(simulation, operation));
    return is_miss;
}

static void count(struct tally *tally, bool is_miss, uint32_t size) {
    tally->misses += is_miss;
    tally->missed_bytes += is_miss ? size : 0;
}

static void play(struct simulation *simulation, struct operation operation, uint64_t number) {
    const struct settings *settings = &simulation->settings;
    struct clock *clock = &simulation->world.clock;
    clock->now_ns += NS_PER_SECOND /
                     (settings->shape.rate ? settings->shape.rate : USUAL_RATE / settings->scale);
    clock->now = (uint32_t)(clock->now_ns / NS_PER_SECOND);
    bool is_counted = number >= settings->operations / 3;
    simulation->gets += is_counted && operation.kind == COMMAND_GET;
    count(&simulation->ours, play_to_store(simulation, operation) && is_counted, operation.size);
    count(&simulation->ideal, play_to_lru(simulation, operation) && is_counted, operation.size);
    if (number % max_u64(OPERATIONS_PER_TURN / settings->scale, 1) == 0) {
        store_maintain(simulation->store);
        run_device(simulation);
    }
}

static void start(struct simulation *simulation, uint64_t key_bound) {
    const struct settings *settings = &simulation->settings;
    struct world *world = &simulation->world;
    uint64_t device_bytes = settings->device_mb * MB / settings->scale,
             slab_bytes = settings->slab_kb * KB / settings->scale;
    if (slab_bytes < 4 * KB || slab_bytes % (4 * KB) ||
        device_bytes < store_least_area_bytes(slab_bytes, false))
        die("a slab is a multiple of 4 KB, and the device has at least two");
    world_init(world, device_bytes / WORLD_SLAB_BYTES, settings->seed);
    struct store_config config = world_bare_config(world);
    config.classes =
        (struct class_config){.slab_bytes = slab_bytes, .min_chunk_bytes = 84, .factor = 1.25};
    config.memory_bytes = settings->memory_mb * MB / settings->scale;
    config.index_bytes = max_u64(settings->index_kb * KB / settings->scale, 4 * KB);
    config.max_item_bytes = max_u64(item_size(KEY_BYTES, settings->shape.largest), slab_bytes / 2);
    config.max_write_rate = settings->write_kb * KB / settings->scale;
    config.eviction = settings->fifo ? STORE_EVICT_FIFO : STORE_EVICT_CLOCK;
    bytes_store(config.secret.salt, sizeof settings->seed, settings->seed);
    simulation->store =
        store_create(&config, &world->device, &world->clock, &world->log, &world->error);
    if (!simulation->store)
        die(world->error.text);
    store_waiter_init(&simulation->waiter, wake);
    if (!lru_init(&simulation->lru, key_bound, device_bytes + config.memory_bytes))
        die("out of memory");
}

static double ratio(uint64_t part, uint64_t whole) {
    return (double)part / (double)max_u64(whole, 1);
}

static void report(const struct simulation *simulation) {
    const struct device_metrics *device = store_device_metrics(simulation->store);
    printf("%s: miss ratio %.4f; times LRU's: misses %.3f, missed bytes %.3f; %" PRIu64
           " MB written, %" PRIu64 " MB read\n",
           simulation->settings.shape.name, ratio(simulation->ours.misses, simulation->gets),
           ratio(simulation->ours.misses, simulation->ideal.misses),
           ratio(simulation->ours.missed_bytes, simulation->ideal.missed_bytes),
           device->device_write_bytes * simulation->settings.scale / MB,
           device->device_read_bytes * simulation->settings.scale / MB);
}

int main(int argc, char **argv) {
    static struct simulation simulation;
    static struct trace trace;
    struct settings *settings = &simulation.settings;
    settings_init(settings, argc, argv);
    if (settings->is_trace) {
        if (!trace_read(&trace, stdin, settings->operations) || !trace.length)
            die("the trace is empty, or too long for the memory");
        settings->operations = trace.length;
    }
    start(&simulation, shape_key_bound(&settings->shape, settings->operations));

    struct shape_cursor cursor = {.shape = &settings->shape, .random = bytes_mix(settings->seed)};
    for (uint64_t number = 0; number < settings->operations; number++) {
        struct operation operation = {.kind = COMMAND_GET};
        if (settings->is_trace) {
            operation.key = trace.keys[number];
            operation.size = shape_size_of(&settings->shape, operation.key);
        } else {
            operation = shape_next(&cursor);
        }
        play(&simulation, operation, number);
    }
    report(&simulation);
    return EXIT_SUCCESS;
}
