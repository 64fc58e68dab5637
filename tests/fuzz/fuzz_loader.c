/* Any bytes in the label and the saved index, with the checksums made good so that the fields
 * behind them are reached, and read as either format: the start never crashes, and whatever it
 * loads serves and saves. */
#include "fuzz/fuzz.h"
#include "store/saved/fc_summary.h"

enum {
    RECORD_BYTES = 4096,
    RECORD_VERSION_AT = 8,
    PAYLOAD_AT = RECORD_BYTES - LABEL_PAYLOAD_BYTES,
    ROWS_BYTES = 1024,
    FORMAT_1_ROW_BYTES = 20,
};

/* One slab and one item in it, which format 1 keeps in the slot after the slab. */
static void lay_out_format_1(struct world *world, uint8_t *record, struct summary *summary) {
    summary->slab_count = summary->item_count = 1;
    summary->first_slot = summary->flush_count = 0;
    summary_encode(record + PAYLOAD_AT, summary);
    bytes_store(record + RECORD_VERSION_AT, 4, 1);
    uint8_t *row = memset(world->fake.bytes + LABEL_BYTES + WORLD_SLAB_BYTES + 8, 0, ROWS_BYTES);
    bytes_store(row, 8, 1);
    row[13] = 1;
    bytes_store(row + FORMAT_1_ROW_BYTES + 15, 5, 77);
}

/* `selector` picks what is edited, and whether it is sealed again. */
static void edit(struct world *world, uint8_t selector, const uint8_t *data, size_t size) {
    uint8_t *record = world->fake.bytes + RECORD_BYTES;
    struct summary summary;
    summary_decode(record + PAYLOAD_AT, &summary);
    size_t slot = selector & 8 ? 1 : summary.first_slot;
    uint8_t *block = world->fake.bytes + LABEL_BYTES + slot * WORLD_SLAB_BYTES;
    if (selector & 8)
        lay_out_format_1(world, record, &summary);
    if (selector % 4 == 0) {
        fuzz_edit(world->fake.bytes, (size_t)3 * RECORD_BYTES, data, size);
        return;
    }
    if (selector % 4 == 1)
        fuzz_edit(block, ROWS_BYTES, data, size);
    else
        fuzz_edit(record, selector % 4 == 2 ? PAYLOAD_AT + 132 : RECORD_BYTES, data, size);
    bytes_store(record, 8, bytes_checksum(record + 8, RECORD_BYTES - 8, 0x6661746361636865));
    summary_decode(record + PAYLOAD_AT, &summary);
    summary.settings.slab_bytes = WORLD_SLAB_BYTES;
    bytes_store(block, 8, summary_block_checksum(&summary, block, 0));
}

static void serve_and_stop(struct world *world, unsigned first_new) {
    fuzz_serve(world, first_new);
    bool has_saved = world_stop(world);
    assert(has_saved);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct world world;
    if (size == 0)
        return 0;
    fuzz_init_warm(&world);
    bool has_started = world_start(&world);
    assert(has_started);
    serve_and_stop(&world, 0);

    edit(&world, data[0], data + 1, size - 1);
    world.cache.config.index_bytes += data[0] & 4 ? 4 * KB : 0;
    if (world_start(&world))
        serve_and_stop(&world, 100);
    world_free(&world);
    return 0;
}
