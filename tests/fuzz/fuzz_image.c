/* Any bytes in the image that a dead process has left, with the undo log's sum made good or not:
 * recovery never crashes, and whatever it brings back serves and saves. */
#include "fuzz/fuzz.h"
#include "store/entries/fc_prefix_table.h"
#include "store/sizing/fc_store_layout.h"
#include "util/fc_memory.h"

/* `selector` picks the head, the flushes, the slab table or the index, and whether the sum is made
 * good. */
static void edit(const struct store_config *config, uint8_t selector, const uint8_t *data,
                 size_t size) {
    struct layout layout;
    struct error error;
    layout_make(&layout, config, true, &error);
    const size_t parts[][2] = {
        {0, offsetof(struct image, format_1_chunks) + 16},
        {offsetof(struct image, index_shape), sizeof(struct image)},
        {layout.flushes_at, layout.flushes_at + flush_ring_bytes(2)},
        {layout.table_at, layout.table_at + 8 * sizeof(struct slab)},
        {layout.index_at, layout.buffers_at},
    };
    const size_t *part = parts[selector % COUNT_OF(parts)];
    fuzz_edit((uint8_t *)config->image + part[0], part[1] - part[0], data, size);
    struct undo_log *undo_log = config->image;
    if (selector & 12)
        undo_log_restate(undo_log, layout.overflow_at, layout.buffers_at);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct world world;
    if (size == 0)
        return 0;
    fuzz_init_warm(&world);
    struct store_config config = world_bare_config(&world);
    config.image_bytes = store_image_bytes(&config, &world.error);
    config.image = memory_map(config.image_bytes);
    world_adopt(&world,
                store_create(&config, &world.device, &world.clock, &world.log, &world.error));
    fuzz_serve(&world, 0);
    world_kill(&world);

    edit(&config, data[0], data + 1, size - 1);
    config.index_bytes += data[0] & 16 ? 4 * KB : 0;
    bool is_reshaped;
    if (store_recover(&config, &world.device, &world.clock, &world.log, &world.cache.store,
                      &is_reshaped, &world.error) == STORE_LOADED) {
        world_adopt(&world, world.cache.store);
        if (!is_reshaped)
            fuzz_serve(&world, 100);
        uint8_t summary[LABEL_PAYLOAD_BYTES];
        bool has_saved = store_save(world.cache.store, summary, &world.error);
        assert(has_saved);
    }
    world_free(&world);
    memory_unmap(config.image, config.image_bytes);
    return 0;
}
