/* Any bytes in the label and the saved index, with the checksums made good so that the fields
 * behind them are reached: the start never crashes, and whatever it loads serves and saves. */
#include "fuzz/fuzz.h"
#include "store/fc_snapshot.h"

enum {
    RECORD_BYTES = 4096,
    PAYLOAD_AT = RECORD_BYTES - LABEL_PAYLOAD_BYTES,
    ROWS_BYTES = 1024
};

static void serve(struct world *world, unsigned first_new) {
    struct client client;
    client_open(&client, world);
    client_count(&client, 0, 40, 900);
    client_fill(&client, first_new, 40, 900);
    client_close(&client);
    bool has_saved = world_stop(world);
    assert(has_saved);
}

/* `selector` picks what is edited, and whether it is sealed again. */
static void edit(struct world *world, uint8_t selector, const uint8_t *data, size_t size) {
    uint8_t *record = world->fake.bytes + RECORD_BYTES;
    struct snapshot_summary summary;
    snapshot_decode_summary(record + PAYLOAD_AT, &summary);
    uint8_t *block =
        world->fake.bytes + LABEL_BYTES + (size_t)summary.slab_count * WORLD_SLAB_BYTES;
    if (selector % 4 == 0) {
        fuzz_edit(world->fake.bytes, (size_t)3 * RECORD_BYTES, data, size);
        return;
    }
    if (selector % 4 == 1)
        fuzz_edit(block, ROWS_BYTES, data, size);
    else
        fuzz_edit(record, selector % 4 == 2 ? PAYLOAD_AT + 96 : RECORD_BYTES, data, size);
    bytes_store(record, 8, bytes_checksum(record + 8, RECORD_BYTES - 8, 0x6661746361636865));
    snapshot_decode_summary(record + PAYLOAD_AT, &summary);
    summary.settings.slab_bytes = WORLD_SLAB_BYTES;
    snapshot_seal_block(block, &summary, 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct world world;
    if (size == 0)
        return 0;
    fuzz_init(&world);
    world.cache.config.keeps_room_to_save = true;
    bool has_started = world_start(&world);
    assert(has_started);
    serve(&world, 0);

    edit(&world, data[0], data + 1, size - 1);
    world.cache.config.index_bytes += data[0] & 4 ? 4 * KB : 0;
    if (world_start(&world))
        serve(&world, 100);
    world_free(&world);
    return 0;
}
