#include "support/full_cache.h"

#include <stdio.h>
#include <stdlib.h>

#include "store/saved/fc_format.h"
#include "store/space/fc_free_space.h"
#include "util/fc_bytes.h"

struct maker {
    struct world *world;
    const struct full_cache *shape;
    struct layout layout;
    struct summary summary;
    struct itemx hasher; /* has the salt, and no buckets */
    uint8_t *used_ways;  /* by bucket */
    uint32_t next_bucket;
    uint64_t row_count;
};

static bool never(void) {
    return false;
}

static uint8_t *slot_bytes(const struct maker *maker, uint64_t slot) {
    return maker->world->fake.bytes + LABEL_BYTES + slot * maker->layout.slab_bytes;
}

static uint8_t *next_row(struct maker *maker) {
    uint64_t per_block = saved_rows_per_block(maker->layout.slab_bytes), row = maker->row_count++;
    return slot_bytes(maker, maker->summary.first_slot + row / per_block) +
           SAVED_BLOCK_HEADER_BYTES + row % per_block * SAVED_ROW_BYTES;
}

static uint64_t sequence_of(uint32_t slot) {
    return (uint64_t)slot + 1;
}

static struct itemx_key write_item(struct maker *maker, struct device_location location) {
    char key[16];
    uint8_t *bytes = slot_bytes(maker, location.slab_id);
    uint32_t size = maker->shape->item_bytes;
    struct item item = {.key = {key, (size_t)snprintf(key, sizeof key, "full%u", location.slab_id)},
                        .cas = 1};
    item.value.length = size - item_size(item.key.length, 0);
    item_encode_head(bytes, &item);
    item_stamp(
        bytes, item_digest(bytes, size),
        item_seal(maker->summary.secret.seal, sequence_of(location.slab_id), location.position));
    return itemx_hash(&maker->hasher, item.key);
}

static void add_item(struct maker *maker, uint32_t slot) {
    uint32_t bucket_count = maker->summary.bucket_count;
    bool is_heated = slot % 8 < maker->shape->heated_in_8;
    struct saved_item item = {
        .on_device = {slot, extent_encode(&maker->layout.extents, 0, maker->shape->item_bytes)},
        .heat = is_heated ? HEAT_HOT : HEAT_NONE,
        .was_read = is_heated,
    };
    if (slot < maker->shape->real_slots) {
        struct itemx_key key = write_item(maker, item.on_device);
        item.tag = key.tag;
        item.bucket = (uint32_t)scale_hash(key.row_hash, bucket_count);
    } else {
        item.tag = ((uint64_t)slot + 1) << 2;
        do
            item.bucket = maker->next_bucket++ % bucket_count;
        while (maker->used_ways[item.bucket] == ITEMX_WAYS);
    }
    maker->used_ways[item.bucket]++;
    format_encode_item(next_row(maker), &item, &maker->layout);
}

static void write_rows(struct maker *maker) {
    const struct summary *summary = &maker->summary;
    for (uint32_t slot = 0; slot < summary->slab_count; slot++)
        format_encode_slab(next_row(maker), &(struct slab){.sequence = sequence_of(slot),
                                                           .written_at = summary->saved_at,
                                                           .slot = slot});
    for (uint32_t slot = 0; slot < summary->slab_count; slot++)
        add_item(maker, slot);
    uint64_t blocks = divide_up(maker->row_count, saved_rows_per_block(maker->layout.slab_bytes));
    for (uint32_t number = 0; number < blocks; number++) {
        uint8_t *block = slot_bytes(maker, summary->first_slot + number);
        format_link_block(block, summary->first_slot + number + 1);
        bytes_store(block, 8, summary_block_checksum(summary, block, number));
    }
}

void full_cache_start(struct world *world, const struct full_cache *shape) {
    struct store_config config = world_bare_config(world);
    struct maker maker = {.world = world, .shape = shape};
    bool is_made = layout_make(&maker.layout, &config, false, &world->error);
    assert(is_made);
    uint32_t count = maker.layout.slot_count - shape->spare_slots;
    uint32_t bucket_count = maker.layout.memory.max_buckets;
    maker.summary = (struct summary){
        .sequence = sequence_of(count),
        .next_cas = 2,
        .item_count = count,
        .saved_at = world->clock.now,
        .first_slot = count,
        .slab_count = count,
        .index_scheme = SUMMARY_INDEX_SCHEME,
        .bucket_count = bucket_count,
        .settings = config.classes,
        .index_shape = {.table_count = 1, .tables = {{.rows = bucket_count, .parts = 1}}},
    };
    maker.hasher.config.salt = maker.summary.secret.salt;
    maker.used_ways = calloc(bucket_count, 1);
    assert(maker.used_ways);
    write_rows(&maker);
    free(maker.used_ways);

    uint8_t summary[LABEL_PAYLOAD_BYTES];
    summary_encode(summary, &maker.summary);
    store_prepare_load(&config, summary, config.area_bytes);
    struct store *store =
        store_create(&config, &world->device, &world->clock, &world->log, &world->error);
    assert(store);
    enum store_load_result result =
        store_load(store, LABEL_FORMAT_VERSION, summary, never, &world->error);
    assert(result == STORE_LOADED);
    world_adopt(world, store);
}
