/* Any bytes in the slabs: gets, appends and carries give the right value or a miss. */
#include "fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct item item;
    if (item_decode(data, size, &item))
        item_is_intact(data, &item, 0);

    static struct world world;
    struct client client;
    fuzz_init(&world);
    fuzz_start_unlabelled(&world);
    client_open(&client, &world);
    client_fill(&client, 0, 30, 900);
    client_count(&client, 0, 20, 900);
    client_fill(&client, 100, 24, 4000);

    fuzz_edit(world.fake.bytes + LABEL_BYTES, (size_t)2 * WORLD_SLAB_BYTES, data, size);
    client_count(&client, 0, 5, 900);
    client_ask(&client, "append k6 0 0 0||prepend k20 0 0 0||mg k21 R9|");
    client_fill(&client, 200, 15, 4000);
    client_count(&client, 0, 30, 900);
    client_close(&client);
    world_free(&world);
    return 0;
}
