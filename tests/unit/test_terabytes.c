/* A full device of 4 TB takes no longer over a turn, or over a set, than one of 1 GB. */
#include "store/flash/fc_region.h"
#include "store/space/fc_free_space.h"
#include "support/full_cache.h"
#include "unit/unit.h"

#define SLAB_BYTES (4 * MB)

enum {
    VALUE_BYTES = 100000,
    SET_COUNT = 1500,
    REAL_SLOTS = 256,
    MOST_DROPPED_IN_A_TURN = 256, /* slabs, unread, which takes less time than copying one item */
};

struct work {
    uint64_t copied_items, device_bytes, turns;
};

/* The most that there has been. */
struct costs {
    struct work turn, wait;
};

static struct work work_since(struct work then, uint64_t turns) {
    const struct device_metrics *device = &world.device.metrics;
    return (struct work){
        .copied_items = world_metrics(&world).device_written_items - then.copied_items,
        .device_bytes = device->device_read_bytes + device->device_write_bytes - then.device_bytes,
        .turns = turns,
    };
}

static void keep_most(struct work *most, struct work work) {
    most->copied_items = max_u64(most->copied_items, work.copied_items);
    most->device_bytes = max_u64(most->device_bytes, work.device_bytes);
    most->turns = max_u64(most->turns, work.turns);
}

static void measure_turn(struct costs *costs) {
    struct work before = work_since((struct work){0}, 0);
    uint64_t evictions = world_metrics(&world).evictions;
    world_turn(&world);
    keep_most(&costs->turn, work_since(before, 1));
    EXPECT(world_metrics(&world).evictions - evictions <= MOST_DROPPED_IN_A_TURN);
}

/* The cache gets a turn only while the writer waits, so it is never ahead. */
static void measure_set(unsigned key, struct costs *costs) {
    struct store_write write = {.value = caller_value(key, 1, VALUE_BYTES), .flags = 1};
    struct store_request *request = caller_request(&caller, key);
    struct store_view view;
    struct work before = work_since((struct work){0}, 0);
    uint64_t turns = 0;
    while (store_must_wait(store_write(world.cache.store, request, &write, &view))) {
        for (caller.is_woken = false; !caller.is_woken; turns++) {
            EXPECT(turns < WORLD_MOST_TURNS);
            measure_turn(costs);
        }
    }
    keep_most(&costs->wait, work_since(before, turns));
}

static void measure(uint64_t device_bytes, struct full_cache shape, struct costs *costs) {
    unit_prepare(device_bytes / WORLD_SLAB_BYTES);
    struct store_config *config = &world.cache.config;
    config->classes = (struct class_config){SLAB_BYTES, .profile = {2, {102400, 3 * MB}}};
    config->memory_bytes = 32 * SLAB_BYTES;
    config->index_bytes = device_bytes / (256 * KB) + 64 * KB;
    config->keeps_room_to_save = true;
    /* Just the reserve, so that every slab that is drained needs a slot to be freed. */
    uint64_t slot_count = device_bytes / SLAB_BYTES;
    uint32_t region_slots = regions_slots_each(slot_count);
    shape.spare_slots = 8 * (region_slots - 1) + region_slots / 2 + 4 +
                        (uint32_t)divide_up(3 * slot_count, saved_rows_per_block(SLAB_BYTES));
    shape.real_slots = REAL_SLOTS;
    full_cache_start(&world, &shape);
    caller_open(&caller, &world);

    for (unsigned key = 0; key < SET_COUNT; key++)
        measure_set(key, costs);
    struct store_metrics metrics = world_metrics(&world);
    ck_assert(metrics.device_written_items > 0 && metrics.evictions + metrics.compacted_items > 0);
    ck_assert_uint_eq(metrics.checksum_errors + metrics.lost_items, 0);
    ck_assert_uint_eq(caller_count(&caller, 0, SET_COUNT), SET_COUNT);
}

TEST(turns_and_waits_do_not_grow_with_the_device) {
    static const struct full_cache shapes[] = {
        {.item_bytes = 3 * MB, .heated_in_8 = 3},          /* are reinserted */
        {.item_bytes = 3 * MB + MB / 2, .heated_in_8 = 8}, /* are cooled, then evicted unread */
        {.item_bytes = 2 * MB},                            /* are compacted */
    };
    struct costs small = {0}, large = {0};
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        measure(GB, shapes[i], &small);
        measure(4096 * GB, shapes[i], &large);
    }
    /* A step of the drain may happen to share its turn with one item of the reclaimer's. */
    ck_assert_uint_le(large.turn.copied_items, small.turn.copied_items + 1);
    ck_assert_uint_le(large.turn.device_bytes, small.turn.device_bytes);
    ck_assert_uint_le(large.wait.turns, small.wait.turns);
    ck_assert_uint_le(large.wait.device_bytes, small.wait.device_bytes);
}
