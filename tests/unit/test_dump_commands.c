/* The commands that list keys. Their errors are in tests/transcripts. */
#include "proto/text/fc_text_dump.h"
#include "unit/unit.h"

enum {
    KEY_COUNT = 1000
};

static void start(void) {
    unit_prepare(128);
    unit_start();
}

/* Half of the keys end up on the device, and half stay in memory. */
static void start_with_keys(void) {
    start();
    client_fill(&client, 0, KEY_COUNT / 2, 10);
    unit_drain();
    client_fill(&client, KEY_COUNT / 2, KEY_COUNT / 2, 10);
}

static unsigned count_of(const char *text, const char *wanted) {
    unsigned count = 0;
    for (; (text = strstr(text, wanted)); text++)
        count++;
    return count;
}

TEST_RUNS(a_dump_shows_an_items_facts_in_unix_time, 2) {
    start();
    client_ask(&client, "ms a 3 T100 E7|xyz|ms YSBi 1 b E8|x|ms gone 1 T5|x|");
    if (run)
        unit_drain();
    world_pass_seconds(&world, 5);
    world.clock.wall_offset = 1000;
    const char *reply = client_ask(&client, "lru_crawler metadump hash|");
    ck_assert(strstr(reply, "key=a exp=1800001100 la=1800001000 cas=7 fetch=no cls=1 size="));
    ck_assert(strstr(reply, "key=a%20b exp=-1 ") && !strstr(reply, "gone"));
    reply = client_ask(&client, "lru_crawler mgdump 1|");
    ck_assert(strstr(reply, "|mg a|") && strstr(reply, "|mg YSBi b|"));
    reply = client_ask(&client, "stats cachedump 1 0|");
    ck_assert(strstr(reply, "ITEM a [3 b; 1800001100 s]|") && !strstr(reply, "ITEM a b"));
}

TEST(no_dump_sends_a_control_byte) {
    start();
    client_ask(&client, "ms \x1b[2J 1|x|ms a\x7f 1|x|ms \xc2\x9b 1|x|ms caf\xc3\xa9 1|x|");
    EXPECT_REPLY("stats cachedump 1 0|", "ITEM caf\xc3\xa9 [1 b; 0 s]|END|");
    const char *reply = client_ask(&client, "lru_crawler mgdump all|");
    ck_assert(strstr(reply, "|mg G1sySg== b|") && strstr(reply, "|mg YX8= b|"));
    ck_assert(strstr(reply, "|mg wps= b|"));
}

TEST(a_dump_lists_only_the_classes_and_the_count_that_are_asked_for) {
    start();
    client_fill(&client, 0, 5, 10);
    client_fill(&client, 5, 3, 500);
    client_fill(&client, 8, 1, 3000);
    ck_assert_uint_eq(count_of(client_ask(&client, "lru_crawler mgdump 2|"), "mg "), 3);
    ck_assert_uint_eq(count_of(client_ask(&client, "lru_crawler mgdump 3,1|"), "mg "), 6);
    ck_assert_uint_eq(count_of(client_ask(&client, "stats cachedump 1 4|"), "ITEM "), 4);
    EXPECT_REPLY("lru_crawler mgdump 4|mn|", "OK|EN|MN|");
    EXPECT_REPLY("flush_all|lru_crawler metadump all|", "OK|END|");
}

TEST(a_dump_lists_at_most_four_keys_a_turn) {
    start();
    client_fill(&client, 0, 40, 10);
    client_send(&client, text_span("stats cachedump 1 0\r\n"));
    for (int turn = 0; turn < 10; turn++) {
        client_step(&client);
        world_turn(&world);
        ck_assert_int_ne(client.status, RUN_NEEDS_INPUT);
    }
    EXPECT(count_of(client_ask(&client, "%s", ""), "ITEM ") == 40);
}

/* Slabs of 1 MB, with so many items of one size. Nearly all of them are on the device. */
static void start_with_large_slabs(unsigned count, size_t length) {
    unit_prepare(32 * MB / WORLD_SLAB_BYTES);
    world.cache.config.classes = (struct class_config){MB, .profile = {2, {1024, 64 * KB}}};
    world.cache.config.index_bytes = MB;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    caller_fill(&caller, 0, count, length);
    unit_stop();
    unit_start();
}

static const struct {
    const char *name;
    unsigned count;
    size_t length;
    bool is_beside_a_client;
    uint64_t least_reads, most_reads, most_bytes;
} listings[] = {
    {"small items", 8000, 1000, false, 8, 9, 9 * MB},
    {"small items beside a client", 8000, 1000, true, 64, 80, 9 * MB},
    {"large items", 200, 50000, false, 200, 200, 200 * KB},
};

TEST_RUNS(a_dump_reads_slabs_of_small_items_and_only_the_heads_of_large_ones, COUNT_OF(listings)) {
    start_with_large_slabs(listings[run].count, listings[run].length);
    struct caller dumper;
    struct store_view view;
    caller_open(&dumper, &world);
    struct store_dump *dump = store_dump_open(world.cache.store, &dumper.waiter, STORE_ANY_CLASS);
    unsigned count = 0;
    for (unsigned key; caller_dump_next(&dumper, dump, &key, &view); count++)
        if (listings[run].is_beside_a_client)
            caller_get(&caller, UINT32_MAX);
    store_dump_close(dump);
    const struct device_metrics *device = &world.device.metrics;
    ck_assert_uint_eq(count, listings[run].count);
    ck_assert_msg(device->device_reads >= listings[run].least_reads &&
                      device->device_reads <= listings[run].most_reads &&
                      device->device_read_bytes <= listings[run].most_bytes,
                  "%s: %lu reads of %lu bytes", listings[run].name,
                  (unsigned long)device->device_reads, (unsigned long)device->device_read_bytes);
}

TEST(a_dump_of_a_rare_class_reads_only_its_heads) {
    start_with_large_slabs(8000, 900);
    caller_fill(&caller, 8000, 5, 2000);
    unit_stop();
    unit_start();
    ck_assert_uint_eq(count_of(client_ask(&client, "stats cachedump 2 0|"), "ITEM "), 5);
    ck_assert_uint_eq(world.device.metrics.device_reads, 5);
}

TEST(every_key_that_a_dump_of_a_failing_device_leaves_out_is_gone) {
    static bool is_listed[KEY_COUNT];
    start();
    caller_fill(&caller, 0, KEY_COUNT, 900);
    world.fake.read_error_per_mille = world.fake.garble_per_mille = 200;
    struct store_view view;
    struct store_dump *dump = store_dump_open(world.cache.store, &caller.waiter, STORE_ANY_CLASS);
    for (unsigned key; caller_dump_next(&caller, dump, &key, &view); is_listed[key] = true)
        EXPECT(key < KEY_COUNT && !is_listed[key]);
    store_dump_close(dump);
    world.fake.read_error_per_mille = world.fake.garble_per_mille = 0;
    for (unsigned key = 0; key < KEY_COUNT; key++)
        EXPECT(is_listed[key] == (caller_peek(&caller, key) != 0));
    ck_assert_uint_gt(world_metrics(&world).lost_items, 0);
    ck_assert_uint_gt(world_metrics(&world).curr_items, KEY_COUNT * 3 / 4);
}

TEST_RUNS(a_dump_keeps_few_reads_in_flight_while_others_are_served, 2) {
    start_with_large_slabs(200, 50000);
    world_pass_seconds(&world, 1);
    struct client reader;
    client_open(&reader, &world);
    client_send(&reader, text_span("lru_crawler mgdump all\r\n"));
    size_t most_reads = 0;
    do {
        if (run)
            EXPECT_REPLY("mg absent|", "EN|");
        client_step(&reader);
        device_submit(&world.device);
        most_reads = max_u64(most_reads, world.device.reads_in_flight);
        world_turn(&world);
    } while (reader.status != RUN_NEEDS_INPUT);
    ck_assert(run ? most_reads == 2 : most_reads > 8 && most_reads <= 16);
    client_close(&reader);
}

TEST(a_dump_waits_for_its_reader_and_loses_no_key) {
    static unsigned times_listed[KEY_COUNT];
    start_with_keys();
    uint64_t seed = 1;
    client_send(&client, text_span("lru_crawler metadump all\r\n"));
    do {
        /* There is room to run, but seldom for a batch. */
        ck_assert(reply_reserve(&client.reply, REPLY_LINE_BYTES));
        client.refuses_room = random_below(&seed, 20) != 0;
        client_step(&client);
        client.refuses_room = false;
        world_turn(&world);
        struct span output = client_take_output(&client);
        EXPECT(output.length <= DUMP_BATCH_BYTES + strlen("END\r\n"));
        for (const char *at = output.bytes; (at = strstr(at, "key=k")); at++) {
            unsigned long number = strtoul(at + strlen("key=k"), NULL, 10);
            if (number < KEY_COUNT)
                times_listed[number]++;
        }
    } while (client.status != RUN_NEEDS_INPUT);
    for (unsigned number = 0; number < KEY_COUNT; number++)
        EXPECT(times_listed[number] == 1);
}

TEST(a_dump_heats_nothing) {
    start_with_keys();
    for (int pass = 0; pass < 2; pass++) {
        const char *reply = client_ask(&client, "lru_crawler metadump all|");
        ck_assert_uint_ge(count_of(reply, "fetch=no"), KEY_COUNT);
        ck_assert_uint_eq(count_of(reply, "fetch=yes"), 0);
    }
    ck_assert_uint_eq(world.server.metrics.cmd_get, 0);
}

TEST(a_client_that_leaves_gives_its_dump_up) {
    struct client readers[STORE_MAX_DUMPS];
    start_with_keys();
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        client_open(&readers[i], &world);
        client_send(&readers[i], text_span("lru_crawler metadump all\r\n"));
        client_step(&readers[i]);
    }
    EXPECT_REPLY("lru_crawler mgdump all|mn|",
                 "BUSY too many dumps are running; try again when one has ended|MN|");
    client_close(&readers[0]);
    ck_assert_uint_ge(count_of(client_ask(&client, "lru_crawler mgdump all|"), "mg "), KEY_COUNT);
    for (size_t i = 1; i < COUNT_OF(readers); i++)
        client_close(&readers[i]);
}
