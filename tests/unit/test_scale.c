/* Free space at the sizes that users have: many slabs to a region, and a large index. */
#include "unit/unit.h"

enum {
    SLAB_BYTES = 4096,
    SLOTS = 64 * 1024, /* which makes 64 slabs a region */
    VALUE_BYTES = 1000 - 32,
    ITEMS_PER_DEVICE = SLOTS * SLAB_BYTES / 1000,
};

static void prepare(uint64_t index_bytes) {
    unit_prepare(SLOTS / (WORLD_SLAB_BYTES / SLAB_BYTES));
    world.cache.config.classes =
        (struct class_config){SLAB_BYTES, .profile = {3, {128, 1016, 2032}}};
    world.cache.config.memory_bytes = MB;
    world.cache.config.index_bytes = index_bytes;
}

static unsigned percent_of_device(unsigned percent) {
    return ITEMS_PER_DEVICE / 100 * percent;
}

TEST(a_hot_set_outlives_a_lap_of_writes_that_no_one_reads) {
    prepare(8 * MB);
    unit_start();
    unsigned hot = percent_of_device(30);
    caller_fill(&caller, 0, hot, VALUE_BYTES);
    caller_read(&caller, 0, hot);
    uint64_t read_bytes = world.device.metrics.device_read_bytes;
    caller_fill(&caller, 1000000, ITEMS_PER_DEVICE, VALUE_BYTES);
    ck_assert_uint_lt(world.device.metrics.device_read_bytes - read_bytes, 2 * MB);
    ck_assert_uint_eq(caller_count(&caller, 0, hot), hot);
}

TEST(a_hot_set_over_its_queues_share_stays_for_as_long_as_it_is_read) {
    prepare(8 * MB);
    unit_start();
    unsigned hot = percent_of_device(70);
    uint64_t random = 1;
    caller_fill(&caller, 0, hot, VALUE_BYTES);
    caller_read(&caller, 0, hot);
    struct store_view view;
    for (unsigned key = 1000000; key < 1000000 + percent_of_device(60); key++) {
        caller_set(&caller, key, 1, VALUE_BYTES, 0);
        for (int i = 0; i < 12; i++)
            store_touch(world.cache.store,
                        caller_request(&caller, (unsigned)random_below(&random, hot)), 0, &view);
    }
    ck_assert_uint_gt(caller_count(&caller, 0, hot), hot - hot / 20);
}

/* Run 0 deletes three fifths. Run 1 lets them expire, in an index that is nearly empty. */
TEST_RUNS(an_eviction_that_was_begun_stops_once_little_is_live, 2) {
    prepare(run ? 256 * MB : 8 * MB);
    unit_start();
    unsigned count = percent_of_device(105);
    for (unsigned key = 0; key < count; key++)
        caller_set(&caller, key, 1, VALUE_BYTES, run && key % 5 < 3 ? 100 : 100000);
    for (unsigned key = 0; key < count && !run; key++)
        if (key % 5 < 3)
            caller_delete(&caller, key);
    world_pass_seconds(&world, 100);
    uint64_t evictions = world_metrics(&world).evictions;
    caller_fill(&caller, 1000000, percent_of_device(5), VALUE_BYTES);
    ck_assert(evictions > 0 && world_metrics(&world).compacted_items > 0);
    ck_assert_uint_eq(world_metrics(&world).evictions, evictions);
}

TEST_RUNS(the_first_set_after_a_restart_does_not_wait, 2) {
    prepare(8 * MB);
    world.cache.config.keeps_room_to_save = true;
    world.cache.survives_kills = run;
    unit_start();
    for (unsigned key = 0; key < percent_of_device(150); key++) {
        if (key % 7 == 0)
            caller_get(&caller, key);
        caller_set(&caller, key, 1, VALUE_BYTES, 0);
        if (key % 2 && key > 5000)
            caller_delete(&caller, key - 5000);
    }
    for (unsigned life = 1; life <= 3; life++) {
        world_settle(&world);
        (run ? unit_kill : unit_stop)();
        unit_start();
        caller_set(&caller, 0, 1, 1, 0);
        ck_assert_uint_eq(world_metrics(&world).writer_waits, 0);
        caller_fill(&caller, life * 1000000, 3000, VALUE_BYTES);
    }
    ck_assert_uint_eq(world_metrics(&world).checksum_errors, 0);
}

/* The first half of each region stays live, so compacting that half frees nothing. */
TEST(a_writer_does_not_wait_for_the_full_half_of_a_region) {
    prepare(8 * MB);
    unit_start();
    const unsigned per_region = 64 * SLAB_BYTES / 1024, count = 950 * per_region;
    caller_fill(&caller, 1000000, count, 1024 - item_size(8, 0));
    for (unsigned key = 0; key < count; key++)
        if (key % per_region >= per_region / 2)
            caller_delete(&caller, 1000000 + key);
    for (unsigned key = 0; key < percent_of_device(15); key++) {
        uint64_t before = world.device.metrics.device_reads;
        caller_set(&caller, key, 1, VALUE_BYTES, 0);
        EXPECT(world.device.metrics.device_reads - before <= 12);
    }
    ck_assert(world_metrics(&world).regions_reclaimed > 100 && !world_metrics(&world).evictions);
}

TEST(values_that_grow_within_their_chunks_leave_room_for_a_save) {
    unit_prepare(256);
    world.cache.config.classes.profile = (struct chunk_sizes){1, {4096}};
    world.cache.config.memory_bytes = 4 * MB;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    caller_fill(&caller, 0, 2000, 3000);
    for (unsigned key = 0; key < 2000; key++)
        if (key % 5 < 3)
            caller_delete(&caller, key);
    caller_fill(&caller, 5000, 300, 1);
    world_settle(&world);
    uint64_t evictions = world_metrics(&world).evictions;
    caller_fill(&caller, 5000, 300, 3000);
    struct store_metrics metrics = world_metrics(&world);
    unit_stop();
    unit_start();
    ck_assert_uint_eq(metrics.evictions, evictions);
    ck_assert_uint_eq(caller_count(&caller, 0, 6000), metrics.curr_items);
}

/* In run 1 a client keeps touching every key. */
TEST_RUNS(an_index_full_of_keys_in_use_takes_new_ones_without_reading, 2) {
    unit_prepare(8192);
    unit_start();
    unsigned capacity = (unsigned)world_metrics(&world).index_capacity;
    caller_fill(&caller, 0, capacity, 4000);
    caller_read(&caller, 0, capacity);
    uint64_t reads = world.device.metrics.device_reads;
    struct store_view view;
    for (unsigned key = capacity; key < capacity + 200; key++) {
        caller_set(&caller, key, 1, 4000, 0);
        for (unsigned other = 0; run && other < capacity; other++)
            store_touch(world.cache.store, caller_request(&caller, other), 0, &view);
    }
    ck_assert_uint_eq(world.device.metrics.device_reads, reads);
    ck_assert_uint_gt(world_metrics(&world).curr_items, capacity - capacity / 16);
    ck_assert_uint_gt(caller_count(&caller, capacity, 200), 150);
}

TEST(the_clock_hand_evicts_old_unread_keys_and_keeps_those_that_are_read) {
    unit_prepare(8192);
    unit_start();
    unsigned capacity = (unsigned)world_metrics(&world).index_capacity;
    for (unsigned key = 0; key < 2 * capacity; key++) {
        caller_set(&caller, key, 1, 4000, 0);
        for (unsigned hot = 0; key % 1000 == 0 && hot < min_u64(key, capacity); hot += 3)
            EXPECT(caller_get(&caller, hot));
    }
    ck_assert_uint_eq(caller_count(&caller, 2 * capacity - capacity / 4, capacity), capacity / 4);
}

TEST(the_evictions_of_a_class_never_fall_or_pass_the_total) {
    uint64_t last[3] = {0};
    unit_prepare(64);
    world.cache.config.index_bytes = 4 * MB;
    unit_start();
    for (unsigned step = 0; step < 60; step++) {
        caller_fill(&caller, step * 1000, 200, (size_t[]){900, 4000, 10}[step % 3]);
        uint64_t sum = 0;
        for (unsigned class_id = 0; class_id < 3; class_id++) {
            struct store_class_metrics class;
            store_read_class_metrics(world.cache.store, class_id, &class);
            EXPECT(class.evicted_items >= last[class_id]);
            sum += last[class_id] = class.evicted_items;
        }
        uint64_t total = world_metrics(&world).evictions;
        EXPECT(sum <= total && sum + 3 >= total);
    }
}

/* --request-timeout, for writers. Runs 1 and 3 keep room for a save, and runs 2 and 3 fill the
 * index. */
TEST_RUNS(no_writer_waits_past_the_timeout_for_a_hung_device_and_nothing_old_returns, 4) {
    unit_prepare(run < 2 ? 64 : 1024);
    world.cache.config.request_timeout_ms = 100;
    world.cache.config.keeps_room_to_save = run % 2;
    unit_start();
    size_t length = run < 2 ? 900 : 10;
    caller_fill(&caller, 0, 5000, length);
    for (unsigned key = 0; key < 5000; key += 3)
        caller_get(&caller, key);
    world.fake.holds_reads = world.fake.holds_writes = true;
    uint64_t began_ns = world.clock.now_ns;
    for (unsigned key = 4000; key < 9000; key++) {
        uint64_t before_ns = world.clock.now_ns;
        caller_set(&caller, key, 2, length, 0);
        EXPECT(world.clock.now_ns - before_ns < 100 * NS_PER_MS);
    }
    ck_assert_uint_lt(world.clock.now_ns - began_ns, NS_PER_SECOND);
    ck_assert_uint_gt(world_metrics(&world).timeout_dropped_items, 0);
    world.fake.holds_reads = world.fake.holds_writes = false;
    for (unsigned key = 4000; key < 9000; key++)
        EXPECT(caller_peek(&caller, key) != 1);
    ck_assert_uint_eq(caller_peek(&caller, 8999), 2);
}

TEST(a_slow_device_gets_the_items_that_were_read_and_drops_others) {
    unit_prepare(1024);
    world.cache.config.request_timeout_ms = 100;
    unit_start();
    for (unsigned key = 0; key < 6000; key++) {

        struct store_write write = {.value = caller_value(key, 1, 900), .flags = 1};
        struct store_request *request = caller_request(&caller, key);
        struct store_view view;
        do {
            world.fake.holds_writes = world.clock.now_ns / NS_PER_MS % 40 != 0;
            if (key % 2 || request->has_ticket)
                world_turn(&world);
        } while (store_must_wait(store_write(world.cache.store, request, &write, &view)));
        if (key % 10 == 0)
            caller_get(&caller, key);
    }
    world.fake.holds_writes = false;
    for (unsigned key = 1000; key < 6000; key += 10)
        EXPECT(caller_peek(&caller, key));
    ck_assert_uint_gt(world_metrics(&world).timeout_dropped_items, 100);
}

/* Each memory slab holds several steps' worth. */
TEST_RUNS(a_step_of_the_drain_copies_at_most_1_mb_or_2048_items, 2) {
    size_t length = run ? 10000 : 10;
    unit_prepare(8192);
    world.cache.config.classes = (struct class_config){4 * MB, .profile = {2, {128, 10240}}};
    world.cache.config.index_bytes = 8 * MB;
    unit_start();
    struct store_write write = {.value = caller_value(0, 1, length)};
    struct store_view view;
    for (unsigned key = 0;
         store_write(world.cache.store, caller_request(&caller, key), &write, &view) == STORE_OK;)
        key++;
    store_request_release(&caller.request);
    world_turn(&world);
    uint64_t copied = world_metrics(&world).device_written_items;
    ck_assert_uint_gt(copied, 0);
    ck_assert_uint_le(copied, min_u64(2048, divide_up(MB, length)));
}
