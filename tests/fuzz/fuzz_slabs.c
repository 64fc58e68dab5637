/* Any bytes in the slabs: gets, appends, dumps and reclaiming give the right value or a miss, also
 * of items that span slabs, and no item outlives a flush of its prefix. */
#include "fuzz/fuzz.h"

static void dump_all(struct caller *caller) {
    struct store_dump *dump =
        store_dump_open(caller->world->cache.store, &caller->waiter, STORE_ANY_CLASS);
    struct store_view view;
    for (enum store_result result; (result = store_dump_next(dump, &view)) != STORE_MISS;)
        if (!caller_waits(caller, result))
            assert(view.item.key.bytes[0] == 'k');
    store_dump_close(dump);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct world world;
    struct client client;
    struct caller caller;
    fuzz_init_warm(&world);
    world.cache.config.keeps_room_to_save = false;
    fuzz_start_unlabelled(&world);
    client_open(&client, &world);
    caller_open(&caller, &world);
    caller_fill(&caller, 0, 30, 900);
    caller_set(&caller, 30, 1, 20000, 0);
    caller_fill(&caller, 31, 30, 4000);
    caller_read(&caller, 20, 14);
    for (unsigned key = 2; size % 2 && key < 60; key += 3)
        caller_delete(&caller, key), caller_delete(&caller, key + 2);

    fuzz_edit(world.fake.bytes + LABEL_BYTES, (size_t)4 * WORLD_SLAB_BYTES, data, size);
    caller_count(&caller, 0, 5);
    client_ask(&client, "append k6 0 0 0||prepend k21 0 0 0||mg k24 R9|");
    dump_all(&caller);
    store_flush_prefix(world.cache.store, text_span("k1"));
    caller_fill(&caller, 200, 60, 4000);
    world_settle(&world);
    unsigned flushed_count = caller_count(&caller, 10, 10);
    assert(flushed_count == 0);
    caller_count(&caller, 0, 61);
    client_close(&client);
    world_free(&world);
    return 0;
}
