/* Reads, writes and time, in memory and on the device. */
#include "unit/unit.h"

/* Odd runs put what has been set so far on the device. */
static void start_with(const char *sets, int run) {
    unit_prepare(128);
    unit_start();
    client_ask(&client, "%s", sets);
    if (run % 2)
        unit_drain();
}

TEST(a_hit_is_one_read_and_a_miss_is_none) {
    start_with("set a 0 0 1|x|set b 0 0 1|y|set c 0 1 1|z|", 1);
    world_pass_seconds(&world, 1);
    EXPECT_REPLY("get none c|add b 0 0 1|x|touch b 9|mn|delete b|get b|",
                 "END|NOT_STORED|TOUCHED|MN|DELETED|END|");
    ck_assert_uint_eq(world.device.metrics.device_reads, 0);
    EXPECT_REPLY("get a|", "VALUE a 0 1|x|END|");
    ck_assert_uint_eq(world.device.metrics.device_reads, 1);
    ck_assert_uint_eq(world.device.metrics.device_read_bytes, 512);
}

TEST_RUNS(an_expired_item_is_absent_to_every_command, 2) {
    start_with("set a 0 5 1|1|set b 0 5 1|1|set c 0 5 1|1|set d 0 5 1|1|set e 0 5 1|1|", run);
    world_pass_seconds(&world, 4);
    EXPECT_REPLY("mg a t|", "HD t1|");
    world_pass_seconds(&world, 1);
    EXPECT_REPLY("add a 0 0 1|x|replace b 0 0 1|x|incr c 1|touch d 9|append e 0 0 1|x|",
                 "STORED|NOT_STORED|NOT_FOUND|NOT_FOUND|NOT_STORED|");
}

TEST(only_absolute_times_look_at_the_wall_clock) {
    start_with("set relative 0 100 1|x|", 0);
    world.clock.wall_offset = 5000;
    ck_assert_str_eq(client_ask(&client, "set absolute 0 %d 1|x|mg absolute t|mg relative t|",
                                WORLD_START_TIME + 5050),
                     "STORED|HD t50|HD t100|");
}

TEST_RUNS(a_delayed_flush_takes_all_that_was_stored_before_its_time, 2) {
    start_with("set a 0 0 1|x|", run);
    EXPECT_REPLY("flush_all 10|set b 0 0 1|x|mg a|", "OK|STORED|HD|");
    world_pass_seconds(&world, 10);
    EXPECT_REPLY("set c 0 0 1|x|mg a|mg b|mg c|", "STORED|EN|EN|HD|");
    world_settle(&world);
    ck_assert_uint_eq(world_metrics(&world).curr_items, 1);
    ck_assert_uint_eq(world_metrics(&world).full_disk_slab, 0);
}

TEST(a_read_is_not_used_once_its_key_has_changed) {
    start_with("set a 0 0 3|old|", 1);
    struct client reader;
    client_open(&reader, &world);
    world.fake.holds_reads = true;
    client_send(&reader, text_span("get a\r\n"));
    client_step(&reader);
    EXPECT_REPLY("set a 0 0 3|new|", "STORED|");
    client_fill(&client, 0, 127, 10);
    client_fill(&client, 200, 60, 4000);
    world.fake.holds_reads = false;
    ck_assert_str_eq(client_ask(&reader, "mn|"), "VALUE a 0 3|new|END|MN|");
    client_close(&reader);
}

TEST(writers_wait_for_a_slow_device_and_lose_nothing) {
    start_with("", 0);
    world.fake.delay_per_mille = 990;
    client_fill(&client, 0, 300, 4000);
    ck_assert_uint_gt(world_metrics(&world).writer_waits, 0);
    ck_assert_uint_eq(client_count(&client, 0, 300, 4000), 300);
}

TEST(overwriting_a_set_that_fits_in_memory_writes_nothing) {
    start_with("", 0);
    for (int round = 0; round < 50; round++)
        client_fill(&client, 0, 40, round % 2 ? 900 : 50);
    ck_assert_uint_eq(world.device.metrics.device_writes, 0);
}

TEST_RUNS(damage_and_errors_are_misses_on_every_path, 2) {
    start_with("set a 0 0 1|1|set b 0 0 1|1|set c 0 0 1|1|", 1);
    if (run)
        memset(world.fake.bytes + LABEL_BYTES, 0x7f, world.fake.size - LABEL_BYTES);
    else
        world.fake.read_error_per_mille = 1000;
    EXPECT_REPLY("get a|append b 0 0 1|x|incr c 1|add a 0 0 1|x|",
                 "END|NOT_STORED|NOT_FOUND|STORED|");
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_uint_eq(run ? metrics.checksum_errors : metrics.lost_items, 3);
    ck_assert(world_logged(&world, run ? "fails its checksum" : "reading the device"));
}

static void start_with_version(uint32_t version) {
    start_with("", 0);
    for (unsigned key = 0; key < 1000; key++)
        caller_set(&caller, key, version, 900, 0);
    world_settle(&world);
}

/* The worst overlap: each of the other's items lies just where ours of that key did. */
TEST(what_another_instance_wrote_over_our_share_is_a_miss_and_never_its_value) {
    start_with_version(2);
    uint8_t *others = malloc(world.fake.size);
    memcpy(others, world.fake.bytes, world.fake.size);
    start_with_version(1);
    memcpy(world.fake.bytes, others, world.fake.size);
    free(others);
    for (unsigned key = 0; key < 1000; key++)
        EXPECT(caller_peek(&caller, key) != 2);
    ck_assert_uint_gt(world_metrics(&world).checksum_errors, 500);
}

TEST_RUNS(failing_writes_spare_what_is_already_on_the_device, 3) {
    start_with("", 0);
    client_fill(&client, 0, 120, 4000);
    unit_drain();
    world.fake.write_error = (int[]){EIO, ENOSPC, EFBIG}[run];
    client_fill(&client, 1000, 1500, 4000); /* four times the device */
    ck_assert_uint_eq(client_count(&client, 2490, 10, 4000), 10);
    world.fake.write_error = 0;
    client_fill(&client, 5000, 60, 4000);
    ck_assert_uint_eq(client_count(&client, 0, 120, 4000), 120);
    ck_assert_uint_eq(client_count(&client, 5000, 60, 4000), 60);
    ck_assert(world_logged(&world, "takes writes again"));
}

TEST(a_bad_patch_costs_its_own_slabs_only) {
    start_with("", 0);
    world.fake.write_error = EIO;
    world.fake.bad_from = LABEL_BYTES + (uint64_t)10 * WORLD_SLAB_BYTES;
    world.fake.bad_to = world.fake.bad_from + (uint64_t)3 * WORLD_SLAB_BYTES;
    client_fill(&client, 0, 300, 4000);
    ck_assert_uint_eq(client_count(&client, 0, 300, 4000), 300 - 3 * 4);
    ck_assert_uint_eq(world_metrics(&world).lost_items, 12);
}

TEST(an_empty_device_that_has_run_out_of_space_starts_from_its_beginning) {
    start_with("", 0);
    world.fake.write_error = ENOSPC;
    world.fake.bad_from = LABEL_BYTES + (uint64_t)40 * WORLD_SLAB_BYTES;
    client_fill(&client, 0, 200, 4000);
    EXPECT_REPLY("flush_all|", "OK|");
    client_fill(&client, 0, 90, 4000);
    ck_assert_uint_ge(client_count(&client, 0, 90, 4000), 87);
}

TEST(a_read_that_gets_no_memory_is_tried_again_later_not_at_once) {
    start_with("set a 0 0 1|x|", 1);
    client_send(&client, text_span("get a\r\n"));
    unit_allocation_failure_per_mille = 1000;
    client_step(&client);
    world_turn(&world);
    ck_assert_int_eq(client.status, RUN_AWAITS_DEVICE);
    unit_allocation_failure_per_mille = 0;
    EXPECT_REPLY("mn|", "VALUE a 0 1|x|END|MN|");
}

static void ignore_wake(struct store_waiter *waiter) {
    (void)waiter;
}

TEST_RUNS(a_key_that_the_index_takes_for_another_is_a_miss, 2) {
    start_with("set a 0 0 1|x|", run);
    struct store *store = world.cache.store;
    struct store_waiter waiter;
    struct store_request request;
    struct store_view view;
    store_waiter_init(&waiter, ignore_wake);
    store_request_init(store, &request, text_span("a"), &waiter);
    request.key = text_span("b");
    while (store_must_wait(store_get(store, &request, &view)))
        world_turn(&world);
    ck_assert_int_eq(store_get(store, &request, &view), STORE_MISS);
    store_request_release(&request);
    EXPECT_REPLY("get a|", "VALUE a 0 1|x|END|");
}
