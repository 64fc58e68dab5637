/* Regions at work: what is kept, what is moved, and how the device is written. */

#include "unit/unit.h"

/* With memory enough for all the streams. */
static void prepare(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.memory_bytes = (uint64_t)32 * WORLD_SLAB_BYTES;
    world.cache.config.index_bytes = MB;
}

static uint64_t device_bytes(void) {
    return world.fake.size - LABEL_BYTES;
}

enum churn {
    OVERWRITTEN,
    DELETED,
    EXPIRED,
    EXPIRED_BY_TOUCH,
    CHURN_COUNT
};

static void churn(enum churn kind, unsigned step, unsigned ring, size_t length) {
    unsigned key = 1000000 + (kind == OVERWRITTEN ? step % ring : step);
    caller_set(&caller, key, 1, length, kind == EXPIRED);
    if (kind == DELETED)
        caller_delete(&caller, key - ring);
    struct store_view view;
    if (kind == EXPIRED_BY_TOUCH)
        store_touch(world.cache.store, caller_request(&caller, key), world.clock.now + 1, &view);
    if (step % ring == ring - 1)
        world_pass_seconds(&world, 1);
}

/* Quiet items are 40% of the device, and the churn's up to 19%. The largest span three slabs. */
TEST_RUNS(nothing_is_evicted_while_live_data_is_under_60_percent, CHURN_COUNT * 4) {
    size_t length = (size_t[]){100, 2000, 9000, 40000}[run / CHURN_COUNT];
    prepare(256);
    world.cache.config.max_item_bytes = 64 * KB;
    unit_start();
    unsigned per_device = (unsigned)(device_bytes() / (length + 40)), quiet = per_device * 2 / 5;
    for (unsigned step = 0; step < 6 * per_device; step++) {
        if (step % 2 == 0 && step / 2 < quiet)
            caller_set(&caller, step / 2, 1, length, 0);
        churn((enum churn)(run % CHURN_COUNT), step, per_device * 19 / 100, length);
    }
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    ck_assert_uint_eq(caller_count(&caller, 0, quiet), quiet);
    ck_assert_uint_gt(world.device.metrics.device_write_bytes, 3 * device_bytes());
}

TEST_RUNS(random_overwrites_of_59_percent_of_the_device_evict_nothing, 8) {
    size_t longest = (size_t[]){300, 4000, 16000, 50000}[run / 2];
    prepare(run % 2 ? 256 : 4096); /* regions of one slot, and of four */
    world.cache.config.max_item_bytes = 64 * KB;
    world.cache.config.index_bytes = 4 * MB;
    world.cache.config.keeps_room_to_save = run == 3;
    unit_start();
    uint64_t random = 1;
    unsigned count = (unsigned)(device_bytes() * 59 / 100 / (longest * 3 / 4 + 40));
    for (unsigned step = 0; step < 3 * count; step++) {
        unsigned key = step < count ? step : (unsigned)random_below(&random, count);
        caller_set(&caller, key, 1, longest / 2 + key * 7919ULL % (longest / 2), 0);
    }
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    ck_assert_uint_gt(world.device.metrics.device_write_bytes, device_bytes());
}

TEST(chunks_that_are_mostly_padding_do_not_count_against_a_saved_cache) {
    prepare(32);
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    uint64_t random = 1;
    for (unsigned step = 0; step < 5000; step++)
        caller_set(&caller, (unsigned)random_below(&random, 279), 1, 1000, 0);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
}

/* Format 1 leaves few, and so does fifo. */
TEST(a_loaded_cache_with_few_slots_spare_builds_its_reserve_by_compaction) {
    prepare(8192);
    world.cache.config.keeps_room_to_save = true;
    world.cache.config.eviction = STORE_EVICT_FIFO;
    unit_start();
    caller_fill(&caller, 0, 36000, 4000);
    for (unsigned key = 0; key < 36000; key++)
        if (key % 4)
            caller_delete(&caller, key);
    unit_stop();
    world.cache.config.eviction = STORE_EVICT_CLOCK;
    unit_start();
    caller_fill(&caller, 40000, 100, 4000);
    ck_assert(world_metrics(&world).compacted_items > 0 && world_metrics(&world).evictions == 0);
}

TEST_RUNS(items_that_expired_all_at_once_make_room_before_the_sweep_would_find_them, 20) {
    unit_secret_seed = (uint64_t)run;
    prepare(256);
    world.cache.config.index_bytes = 64 * MB;
    unit_start();
    caller_fill(&caller, 0, 4000, 900);
    struct store_view view;
    for (unsigned key = 0; key < 4000; key += 3)
        for (unsigned other = 1; other < 3; other++)
            store_touch(world.cache.store, caller_request(&caller, key + other),
                        world.clock.now + 1, &view);
    world_pass_seconds(&world, 1);
    caller_fill(&caller, 5000, 1200, 900);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
}

TEST(live_and_dead_bytes_add_up) {
    prepare(256);
    unit_start();
    caller_fill(&caller, 1000, 3000, 1024 - item_size(5, 0));
    struct store_metrics before = world_metrics(&world);
    for (unsigned key = 1000; key < 2000; key += 2)
        caller_delete(&caller, key);
    struct store_metrics after = world_metrics(&world);
    ck_assert_uint_eq(before.device_dead_bytes, 0);
    ck_assert_uint_eq(after.device_dead_bytes, 500 * KB);
    ck_assert_uint_eq(after.device_live_bytes, before.device_live_bytes - 500 * KB);
    ck_assert_uint_eq(after.bytes, 2500 * KB);
}

/* Some are asked for and some are read; of those under 3000 bytes, some expire. */
static void write_to_streams(unsigned first, unsigned count, size_t length) {
    uint64_t random = 1;
    for (unsigned key = first; key < first + count; key++) {
        if (key % 3 == 0)
            caller_get(&caller, key);
        caller_set(&caller, key, 1, length, key % 3 == 1 && length < 3000);
        if (key % 4 == 0)
            caller_get(&caller, key - (unsigned)random_below(&random, key - first + 1));
    }
}

/* Run 0 begins on a terabyte. Run 1 laps a device whose regions are an eighth as long. */
TEST_RUNS(writes_are_whole_slabs_and_99_percent_follow_their_streams_last, 2) {
    uint64_t slab_bytes = run ? 4 * KB : MB;
    unit_prepare((run ? 512 * MB : TB) / WORLD_SLAB_BYTES);
    world.cache.config.classes = (struct class_config){slab_bytes, .profile = {1, {4064}}};
    world.cache.config.memory_bytes = 64 * slab_bytes;
    world.cache.config.index_bytes = 4 * MB;
    unit_start();
    write_to_streams(0, run ? 230000 : 160000, run ? 3000 : 2999);
    const struct device_metrics *device = &world.device.metrics;
    world_settle(&world);
    ck_assert_uint_eq(device->device_write_bytes, device->device_writes * slab_bytes);
    ck_assert_uint_ge(world.fake.following_writes * 100, device->device_writes * 99);
    ck_assert_uint_gt(device->device_writes, run ? 160000 : 400);
    ck_assert(!run || world_metrics(&world).carried_items > 1000);
}

/* Another client heats every item again at every turn, and overwrites one of its own. Writers are
 * given a tenth of each slab that is moved, and this one may need two slots. */
TEST(a_new_key_waits_for_a_bounded_amount_of_reclaiming_whatever_others_do) {
    struct caller other;
    prepare(256);
    unit_start();
    caller_open(&other, &world);
    caller_fill(&caller, 0, 1200, 4000);
    struct store_write write = {.value = caller_value(0, 1, 4000)}, small = {.value = {"x", 1}};
    struct store_view view;
    for (unsigned key = 1200; key < 1300; key++) {
        uint64_t before = world.device.metrics.device_reads;
        struct store_request *request = caller_request(&caller, key);
        while (store_must_wait(store_write(world.cache.store, request, &write, &view))) {
            for (unsigned touched = 0; touched < key; touched++)
                store_touch(world.cache.store, caller_request(&other, touched), 0, &view);
            store_write(world.cache.store, caller_request(&other, 9999), &small, &view);
            world_turn(&world);
            EXPECT(world.device.metrics.device_reads - before <= 32);
        }
    }
    store_request_release(&other.request);
    store_request_release(&caller.request);
    ck_assert_uint_gt(world_metrics(&world).evictions, 200);
}

TEST(a_woken_writer_that_never_comes_back_holds_no_one_up_for_long) {
    struct caller absent;
    struct store_write write = {.value = caller_value(0, 1, 4000)};
    struct store_view view;
    unit_prepare(64);
    world.cache.config.memory_bytes = 0;
    unit_start();
    caller_open(&absent, &world);
    unsigned key = 0;
    while (store_write(world.cache.store, caller_request(&absent, key), &write, &view) == STORE_OK)
        key++;
    caller_waits(&absent, STORE_AWAITS_SPACE);
    caller_fill(&caller, 1000, 100, 900);
    world_pass_seconds(&world, 1);
    world_turn(&world);
    ck_assert_ptr_null(absent.waiter.ticket.queue);
    store_request_release(&absent.request);
    ck_assert_uint_eq(caller_count(&caller, 1000, 100), 100);
}

TEST(writes_that_no_one_reads_do_not_push_out_what_is_asked_for) {
    prepare(256);
    unit_start();
    for (unsigned key = 0; key < 1500; key++) {
        caller_get(&caller, key);
        caller_set(&caller, key, 1, 900, 0);
    }
    caller_fill(&caller, 10000, 20000, 900);
    ck_assert_uint_eq(caller_count(&caller, 0, 1500), 1500);
    ck_assert_uint_eq(world_metrics(&world).carried_items, 0);
}

TEST_RUNS(the_limit_on_writes_holds_and_slows_no_writer, 2) {
    prepare(128);
    world.cache.config.max_write_rate = 100 * KB;
    world.cache.config.eviction = (enum store_eviction)run;
    unit_start();
    world_pass_seconds(&world, 1000); /* which saves up no more than a device's worth */
    uint64_t began_ns = world.clock.now_ns;
    for (unsigned key = 0; key < 20000; key++) {
        caller_set(&caller, key, 1, 900, 0);
        world_turn(&world);
        uint64_t earned = (world.clock.now_ns - began_ns) / NS_PER_MS * 100 * KB / 1000;
        EXPECT(world.device.metrics.device_write_bytes <= device_bytes() + earned);
    }
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_uint_gt(world.device.metrics.device_write_bytes, device_bytes() + 18 * (100 * KB));
    ck_assert_uint_gt(metrics.not_admitted_items, 14000);
    ck_assert_uint_eq(metrics.curr_items + metrics.evictions, 20000);
    ck_assert_uint_eq(metrics.writer_waits, 0);
}

TEST(under_the_limit_on_writes_what_was_read_or_missed_again_gets_in) {
    prepare(128);
    world.cache.config.max_write_rate = 1;
    unit_start();
    caller_fill(&caller, 0, 3000, 900);
    ck_assert_uint_eq(caller_peek(&caller, 2400), 0);
    caller_fill(&caller, 2400, 1, 900);
    caller_fill(&caller, 5000, 2, 900);
    caller_get(&caller, 5000);
    caller_fill(&caller, 6000, 600, 900);
    ck_assert(caller_peek(&caller, 2400) && caller_peek(&caller, 5000) &&
              !caller_peek(&caller, 5001));
}

TEST(a_dump_gives_each_lasting_key_once_while_items_move_and_heats_none) {
    static uint8_t seen[2000];
    prepare(192);
    unit_start();
    caller_fill(&caller, 0, 2000, 900);
    struct caller dumper;
    struct store_view view;
    caller_open(&dumper, &world);
    struct store_dump *dump = store_dump_open(world.cache.store, &dumper.waiter, STORE_ANY_CLASS);
    uint64_t random = 1;
    for (unsigned key; caller_dump_next(&dumper, dump, &key, &view);) {
        EXPECT(view.item.value.length == 900 && !view.was_read && seen[key]++ == 0);
        for (int i = 0; i < 8; i++)
            caller_set(&caller, (unsigned)random_below(&random, 1000) * 2, 2, 900, 0);
    }
    store_dump_close(dump);
    ck_assert_ptr_null(memchr(seen, 0, sizeof seen));
    ck_assert_uint_gt(world_metrics(&world).compacted_items, 0);
    EXPECT_REPLY("mg k1 h|", "HD h0|");
}
