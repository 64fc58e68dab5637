#ifndef TEST_FUZZ_H
#define TEST_FUZZ_H

#include <stdlib.h>

#include "support/caller.h"
#include "support/client.h"
#include "support/random.h"
#include "util/fc_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A small world, which is quick to make for every input. */
static inline void fuzz_init(struct world *world) {
    world_init(world, 8, 1);
    world->cache.config.memory_bytes = 0;
    world->cache.config.index_bytes = 4 * KB;
}

/* One that is just large enough to move items, and takes some that are larger than a slab. */
static inline void fuzz_init_warm(struct world *world) {
    world_init(world, 16, 1);
    world->cache.config.memory_bytes = 0;
    world->cache.config.index_bytes = 4 * KB;
    world->cache.config.max_item_bytes = (uint64_t)2 * WORLD_SLAB_BYTES;
    world->cache.config.keeps_room_to_save = true;
}

/* Reads what the first call has set, and sets more: with any other `first_new`, a device's worth.
 */
static inline void fuzz_serve(struct world *world, unsigned first_new) {
    struct caller caller;
    caller_open(&caller, world);
    caller_read(&caller, 0, 41);
    caller_fill(&caller, first_new, 20, 900);
    caller_set(&caller, first_new + 20, 1, 20000, 0);
    caller_fill(&caller, first_new + 21, first_new ? 60 : 16, 4000);
    /* These are still under way at the save or the kill that follows. */
    store_flush_prefix(world->cache.store, text_span("k1"));
    store_flush_prefix(world->cache.store, text_span("k33"));
}

/* Goes straight to the store: the label would take most of the time. */
static inline void fuzz_start_unlabelled(struct world *world) {
    struct store_config config = world_bare_config(world);
    world_adopt(world,
                store_create(&config, &world->device, &world->clock, &world->log, &world->error));
}

/* Sends the input whole if the seed is zero, and else in random pieces. */
static inline void fuzz_send(struct client *client, struct span input, uint64_t split_seed) {
    while (input.length && client->status != RUN_CLOSE) {
        size_t piece = split_seed ? 1 + random_below(&split_seed, 24) : input.length;
        piece = min_u64(piece, input.length);
        client_send(client, (struct span){input.bytes, piece});
        client_finish(client);
        input = (struct span){input.bytes + piece, input.length - piece};
    }
}

/* Reads the input as edits of (offset: 3 bytes, length: 1 byte, bytes), and makes them. */
static inline void fuzz_edit(uint8_t *target, size_t target_size, const uint8_t *data,
                             size_t size) {
    for (size_t at = 0; at + 4 <= size;) {
        size_t offset = bytes_load(data + at, 3) % target_size;
        size_t length =
            min_u64(min_u64(data[at + 3] % 16 + 1, size - at - 4), target_size - offset);
        memcpy(target + offset, data + at + 4, length);
        at += 4 + length;
    }
}

#endif
