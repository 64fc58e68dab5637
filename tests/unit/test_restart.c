#include "unit/unit.h"

static void start_warm(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.keeps_room_to_save = true;
    unit_start();
}

/* Odd runs change the index's size: first down, so that the keys have to be found in the slabs, and
 * then up. */
static void restart(int run, uint32_t seconds_down) {
    unit_stop();
    world_pass_seconds(&world, seconds_down);
    static bool has_shrunk;
    if (run % 2)
        world.cache.config.index_bytes += has_shrunk ? 32 * KB : -(uint64_t)ITEMX_BUCKET_BYTES;
    has_shrunk = true;
    unit_start();
}

TEST_RUNS(everything_about_an_item_survives, 2) {
    start_warm(128);
    client_ask(&client, "set a 7 100 1|1|set gone 0 0 1|x|set touched 0 0 1|x|set old 0 0 1|x|");
    unit_drain();
    client_ask(&client,
               "delete gone|touch touched 20|set old 0 0 1|y|set stale 0 0 1|x|md stale I|");
    uint64_t cas = strtoull(client_ask(&client, "mg a c|") + strlen("HD c"), NULL, 10);
    restart(run, 30);
    EXPECT_REPLY("mg a v f t|get gone touched old|mg stale|",
                 "VA 1 f7 t70|1|VALUE old 0 1|y|END|HD X W|");
    ck_assert_str_eq(client_ask(&client, "cas a 0 0 1 %llu|2|cas a 0 0 1 %llu|3|",
                                (unsigned long long)cas, (unsigned long long)cas),
                     "STORED|EXISTS|");
}

TEST_RUNS(flushes_survive_and_so_do_those_to_come, 2) {
    start_warm(128);
    client_ask(&client, "set a 0 0 1|x|flush_all|set b 0 0 1|x|flush_all 100|");
    restart(run, 60);
    EXPECT_REPLY("mg a|mg b|", "EN|HD|");
    restart(run, 40);
    EXPECT_REPLY("mg b|", "EN|");
}

TEST(a_wall_clock_that_went_back_lengthens_no_life) {
    start_warm(128);
    client_ask(&client, "set a 0 100 1|x|");
    unit_stop();
    world.clock.wall_offset = -5000;
    unit_start();
    EXPECT_REPLY("mg a t|", "HD t100|");
}

TEST_RUNS(a_full_device_or_index_loses_nothing_and_keeps_its_order, 4) {
    size_t length = run < 2 ? 900 : 10;
    start_warm(64);
    client_fill(&client, 0, 9000, length);
    unsigned held = (unsigned)world_metrics(&world).curr_items;
    ck_assert_uint_gt(world_metrics(&world).evictions, 0);
    world.cache.config.eviction = STORE_EVICT_FIFO;
    restart(run, 1);
    ck_assert_uint_eq(client_count(&client, 9000 - held, held, length), held);
    client_fill(&client, 9000, held / 2, length);
    unsigned left = (unsigned)world_metrics(&world).curr_items;
    ck_assert_uint_eq(client_count(&client, 9000 + held / 2 - left, left, length), left);
}

TEST(a_smaller_index_keeps_the_newest) {
    unit_prepare(2048);
    world.cache.config.keeps_room_to_save = true;
    world.cache.config.index_bytes = MB;
    unit_start();
    client_fill(&client, 0, 60000, 10); /* more chunks than one window of the scan takes */
    restart(1, 0);
    ck_assert_uint_eq(world_metrics(&world).curr_items, 60000);
    world.cache.config.index_bytes = 64 * KB;
    restart(0, 0);
    unsigned capacity = (unsigned)world_metrics(&world).index_capacity;
    ck_assert_uint_eq(client_count(&client, 60000 - capacity, capacity, 10), capacity);
}

TEST(an_unchanged_start_reads_the_index_and_not_the_data) {
    start_warm(128);
    client_fill(&client, 0, 1000, 900);
    unit_stop();
    device_reset_metrics(&world.device);
    ck_assert(cache_open(&world.cache, &world.error));
    ck_assert_uint_eq(world.device.metrics.device_read_bytes,
                      LABEL_BYTES + (uint64_t)2 * WORLD_SLAB_BYTES);
    ck_assert_uint_eq(world.device.metrics.device_writes, 0);
}

TEST_RUNS(a_kill_or_a_cold_run_leaves_it_empty_and_it_says_why, 2) {
    start_warm(64);
    client_fill(&client, 0, 100, 900);
    unit_stop();
    world.cache.config.keeps_room_to_save = run;
    unit_start();
    uint64_t cas = strtoull(client_ask(&client, "ms a 1 c|x|") + strlen("HD c"), NULL, 10);
    unit_kill();
    world.cache.config.keeps_room_to_save = true;
    world_pass_seconds(&world, 1);
    unit_start();
    ck_assert_uint_eq(client_count(&client, 0, 100, 900), 0);
    ck_assert(world_logged(&world, run ? "did not stop cleanly" : "a run without --warm-restart"));
    ck_assert_uint_gt(strtoull(client_ask(&client, "ms a 1 c|x|") + strlen("HD c"), NULL, 10), cas);
}

static void change_setting(int run) {
    struct class_config *classes = &world.cache.config.classes;
    struct label_record record;
    enum label_owner owner;
    if (run == 0)
        classes->slab_bytes *= 2;
    if (run == 1)
        world.disk.share = (struct share){world.fake.size, 1, 2, MB / 2, world.fake.size - MB / 2};
    if (run == 2)
        world.disk.share.bytes -= WORLD_SLAB_BYTES;
    if (run == 3)
        world.disk.share = (struct share){world.fake.size, 0, 2, 0, world.fake.size - MB / 2};
    if (run == 4) {
        label_inspect(&world.device, &world.disk.share, &owner, &record);
        record.version = LABEL_FORMAT_VERSION + 1;
        label_put(&world.device, &record);
    }
}

TEST_RUNS(other_settings_are_refused_by_name_and_cost_nothing, 5) {
    static const char *const names[] = {"-I 16384", "-s 0/1", "device size of 2097152", "-s 0/1",
                                        "format version 5"};
    start_warm(64);
    client_fill(&client, 0, 100, 900);
    unit_stop();
    change_setting(run);
    uint64_t before = bytes_checksum(world.fake.bytes, world.fake.size, 0);
    EXPECT_REFUSAL(world_start(&world), names[run]);
    ck_assert_ptr_nonnull(strstr(world.error.text, "without --warm-restart, which discards"));
    ck_assert_uint_eq(bytes_checksum(world.fake.bytes, world.fake.size, 0), before);
}

TEST_RUNS(a_damaged_state_is_not_half_trusted, 2) {
    start_warm(64);
    client_fill(&client, 0, 2000, 10);
    unit_stop();
    uint64_t last_index_block = LABEL_BYTES + (uint64_t)(5 + 2) * WORLD_SLAB_BYTES;
    world.fake.bytes[run ? last_index_block + 100 : 4096 + 100] ^= 1;
    unit_start();
    ck_assert_uint_eq(client_count(&client, 0, 2000, 10), 0);
    ck_assert(world_logged(&world, "damaged"));
}

static bool always(void) {
    return true;
}

TEST(a_stop_during_the_load_keeps_the_saved_cache) {
    start_warm(64);
    client_fill(&client, 0, 100, 900);
    unit_stop();
    bool (*never)(void) = world.cache.is_interrupted;
    world.cache.is_interrupted = always;
    ck_assert(!world_start(&world));
    world.cache.is_interrupted = never;
    unit_start();
    ck_assert_uint_eq(client_count(&client, 0, 100, 900), 100);
}

/* The power goes at some point of a start, a change and a stop. Returns whether it lasted. */
static bool live_through_cut(int64_t operations, uint64_t seed, unsigned *whole_count) {
    start_warm(40);
    client_fill(&client, 0, 1500, 10);
    client_ask(&client, "set a 0 0 3|old|");
    unit_stop();

    world.fake.random = seed;
    fake_disk_plan_cut(&world.fake, operations);
    bool has_served = world_start(&world), has_stopped = false;
    if (has_served) {
        client_open(&client, &world);
        client_fill(&client, 1500, 300, 10);
        EXPECT_REPLY("set a 0 0 3|new|", "STORED|");
        has_stopped = cache_end(&world.cache, &world.error);
        unit_kill();
    }
    fake_disk_reboot(&world.fake);

    unit_start();
    unsigned count = client_count(&client, 0, 1800, 10);
    ck_assert(count == (has_served ? 1800 : 1500) || (count == 0 && !has_stopped));
    EXPECT_REPLY("mg a v|", count == 0 ? "EN|" : has_served ? "VA 3|new|" : "VA 3|old|");
    *whole_count += count > 0;
    return has_stopped;
}

TEST_RUNS(a_power_cut_at_any_write_leaves_the_whole_cache_or_none, 8) {
    int64_t operations = 0;
    unsigned whole_count = 0;
    while (!live_through_cut(operations, (uint64_t)run * 1000 + (uint64_t)operations, &whole_count))
        operations++;
    ck_assert_int_ge(operations, 9);
    ck_assert_uint_ge(whole_count, 2);
    ck_assert_uint_lt(whole_count, operations);
}
