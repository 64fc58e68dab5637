/* flush_prefix: what it kills, wherever that lies or moves, and the walk that frees the room. The
 * caller's keys are "k" and a number, so the prefix "k1" takes keys 1000 to 1999 and leaves 2000
 * on. Its replies are in tests/transcripts. */
#include "device/fc_label.h"
#include "unit/unit.h"

enum {
    DOOMED = 1000,
    SPARED = 2000,
};

/* The walk cannot begin until the test lets it. */
static void start(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.keeps_room_to_save = world.cache.survives_kills = true;
    world.cache.config.max_item_bytes = (uint64_t)3 * WORLD_SLAB_BYTES;
    world.cache.config.region_slots = 4;
    unit_start();
    unit_refuses_walks = true;
}

static void flush(const char *prefix) {
    EXPECT(store_flush_prefix(world.cache.store, text_span(prefix)));
}

static void finish_walks(void) {
    unit_refuses_walks = false;
    for (int turns = 0; world_metrics(&world).prefix_flushes; turns++) {
        EXPECT(turns < WORLD_MOST_TURNS);
        world_turn(&world);
    }
    world_recount(&world);
}

/* The two tenants' items lie side by side. */
static void fill_both(unsigned count, size_t length) {
    for (unsigned i = 0; i < count; i++) {
        caller_set(&caller, DOOMED + i, 1, length, 0);
        caller_set(&caller, SPARED + i, 1, length, 0);
    }
}

static void expect_only_spared(unsigned count) {
    ck_assert_uint_eq(caller_count(&caller, DOOMED, count), 0);
    ck_assert_uint_eq(caller_count(&caller, SPARED, count), count);
}

TEST(a_prefix_of_any_length_takes_the_keys_that_begin_with_it_and_no_others) {
    char key[ITEM_MAX_KEY_BYTES + 1] = "";
    for (size_t i = 0; i < ITEM_MAX_KEY_BYTES; i++)
        key[i] = (char)('a' + i % 23);
    start(128);
    for (int length = 1; length <= ITEM_MAX_KEY_BYTES; length++) {
        client_ask(&client, "ms %s 1|x|ms %.*s 1|x|ms %.*s! 1|x|", key, length, key, length - 1,
                   key);
        const char *reply = client_ask(&client, "flush_prefix %.*s|mg %s|mg %.*s|mg %.*s!|", length,
                                       key, key, length, key, length - 1, key);
        EXPECT(strcmp(reply, "OK|EN|EN|HD|") == 0);
        if (length % WORLD_MAX_PREFIX_FLUSHES == 0)
            finish_walks();
    }
}

TEST(a_flushed_key_is_a_miss_that_reads_nothing_even_if_it_has_a_hot_copy) {
    start(128);
    fill_both(100, 900);
    unit_drain();
    for (int i = 0; i < 3; i++)
        caller_read(&caller, DOOMED, 5);
    ck_assert_uint_gt(world_metrics(&world).hits_hot, 0);
    uint64_t reads = world.device.metrics.device_reads;
    EXPECT_REPLY("flush_prefix k1|get k1000 k1001 k1020 k1021|mg k1022 v|append k1023 0 0 1|x|",
                 "OK|END|EN|NOT_STORED|");
    ck_assert_uint_eq(world.device.metrics.device_reads, reads);
    ck_assert_uint_eq(world.server.metrics.get_flushed, 5);
}

TEST(a_get_that_is_waiting_for_the_device_misses) {
    start(128);
    fill_both(100, 900);
    unit_drain();
    world.fake.holds_reads = true;
    client_send(&client, text_span("get k1000\r\n"));
    client_step(&client);
    ck_assert_int_eq(client.status, RUN_AWAITS_DEVICE);
    flush("k1");
    world.fake.holds_reads = false;
    EXPECT_REPLY("", "END|");
}

static const struct {
    const char *name;
    void (*stop)(void);
} endings[] = {
    {.name = "no restart"},
    {.name = "a clean stop", .stop = unit_stop},
    {.name = "a kill", .stop = unit_kill},
};

/* A hole, an overwrite in place and a stream buffer each put a new item among older ones. */
TEST_RUNS(items_stored_afterwards_stay_although_they_lie_among_flushed_ones, COUNT_OF(endings)) {
    start(256);
    fill_both(300, 100);
    unit_drain();
    fill_both(50, 100);
    for (unsigned i = 0; i < 20; i++)
        caller_delete(&caller, DOOMED + i);
    flush("k1");
    for (unsigned i = 0; i < 300; i += 2)
        caller_set(&caller, DOOMED + i, 2, 100, 0);
    unit_drain();
    if (endings[run].stop) {
        unit_drain(); /* so that a kill loses none of them */
        endings[run].stop();
        unit_start();
    }
    ck_assert_uint_eq(world_metrics(&world).prefix_flushes, 1);
    finish_walks();
    for (unsigned i = 0; i < 300; i++)
        EXPECT(caller_peek(&caller, DOOMED + i) == (i % 2 ? 0 : 2));
    ck_assert_uint_eq(caller_count(&caller, SPARED, 300), 300);
}

TEST(the_walk_waits_for_the_place_of_a_dump_and_then_takes_it) {
    struct store_dump *dumps[STORE_MAX_DUMPS];
    start(128);
    unit_refuses_walks = false;
    fill_both(200, 900);
    unit_drain();
    for (size_t i = 0; i < COUNT_OF(dumps); i++)
        dumps[i] = store_dump_open(world.cache.store, &caller.waiter, STORE_ANY_CLASS);
    flush("k1");
    world_settle(&world);
    ck_assert_uint_eq(world_metrics(&world).prefix_flushed_items, 0);
    store_dump_close(dumps[0]);
    world_turn(&world);
    ck_assert_ptr_null(store_dump_open(world.cache.store, &caller.waiter, STORE_ANY_CLASS));
    finish_walks();
    expect_only_spared(200);
    for (size_t i = 1; i < COUNT_OF(dumps); i++)
        store_dump_close(dumps[i]);
}

TEST(a_second_flush_of_a_prefix_takes_what_was_stored_since_the_first) {
    start(128);
    fill_both(200, 900);
    flush("k1");
    unit_refuses_walks = false;
    world_turn(&world);
    unit_refuses_walks = true;
    fill_both(200, 900);
    flush("k1");
    flush("k1");
    ck_assert_uint_le(world_metrics(&world).prefix_flushes, 2);
    finish_walks();
    expect_only_spared(200);
}

static const struct {
    const char *name;
    unsigned count;
    size_t length;
    bool damages_keys;
} sizes[] = {
    {.name = "items within a slab", .count = 200, .length = 900},
    {.name = "items that span slabs", .count = 11, .length = 17000},
    {.name = "spanning items with damaged keys",
     .count = 11,
     .length = 17000,
     .damages_keys = true},
};

static void damage_doomed_keys(void) {
    uint8_t *end = world.fake.bytes + world.fake.size;
    for (uint8_t *key = world.fake.bytes; (key = memmem(key, (size_t)(end - key), "k10", 3));)
        *key = 'x';
}

/* Overwrites of other keys make the reclaimer move whatever it takes for live. */
TEST_RUNS(no_move_brings_a_flushed_item_back, COUNT_OF(sizes)) {
    unsigned count = sizes[run].count;
    start(256);
    for (unsigned i = 0; i < count; i++) {
        caller_set(&caller, DOOMED + i, 1, sizes[run].length, 0);
        caller_set(&caller, SPARED + i, 1, sizes[run].length, 0);
        caller_fill(&caller, 40000 + 7 * i, 7, sizes[run].length);
    }
    unit_drain();
    flush("k1");
    if (sizes[run].damages_keys)
        damage_doomed_keys();
    for (unsigned i = 0; i < 7 * count; i++)
        caller_delete(&caller, 40000 + i);
    uint64_t random = 1;
    for (int i = 0; i < 20000; i++)
        caller_set(&caller, 3000 + (unsigned)random_below(&random, 1300), 1, 900, 0);
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_msg(metrics.compacted_items &&
                      metrics.prefix_flushed_items + metrics.checksum_errors > count / 2,
                  "%s", sizes[run].name);
    for (unsigned i = 0; i < count; i++)
        ck_assert_str_eq(client_ask(&client, "touch k%u 0|", DOOMED + i), "NOT_FOUND|");
    finish_walks();
    expect_only_spared(count);
}

/* The item is longer than the stream buffers, so its move takes several turns. */
TEST(an_item_that_is_half_written_at_the_flush_is_flushed_in_its_new_place) {
    unit_prepare(512);
    world.cache.config.max_item_bytes = (uint64_t)16 * WORLD_SLAB_BYTES;
    unit_start();
    unit_refuses_walks = world.fake.holds_writes = true;
    caller_set(&caller, DOOMED, 1, (size_t)15 * WORLD_SLAB_BYTES, 0);
    for (int i = 0; i < 10; i++)
        world_turn(&world);
    ck_assert(world_metrics(&world).device_items == 0 && world.device.in_flight > 0);
    flush("k1");
    world.fake.holds_writes = false;
    world_settle(&world);
    ck_assert_uint_eq(world_metrics(&world).device_items, 1);
    finish_walks();
    ck_assert_uint_eq(world_metrics(&world).curr_items, 0);
}

TEST(a_dump_leaves_flushed_keys_out) {
    start(128);
    fill_both(300, 900);
    unit_refuses_walks = false;
    struct store_dump *dump = store_dump_open(world.cache.store, &caller.waiter, STORE_ANY_CLASS);
    unit_refuses_walks = true;
    struct store_view view;
    unsigned spared_count = 0;
    for (unsigned key, count = 0; caller_dump_next(&caller, dump, &key, &view); count++) {
        EXPECT(count <= 20 || key >= SPARED);
        spared_count += key >= SPARED;
        if (count == 20)
            flush("k1");
    }
    store_dump_close(dump);
    ck_assert_uint_eq(spared_count, 300);
}

TEST(the_walk_frees_the_room_shows_its_progress_and_serves_later_flushes_together) {
    start(256);
    fill_both(1000, 900);
    flush("k1");
    unit_refuses_walks = false;
    uint64_t percent = 0, steps = 0;
    for (bool has_more = false; world_metrics(&world).prefix_flushes != 10; world_turn(&world)) {
        EXPECT(world_metrics(&world).prefix_flush_percent >= percent);
        steps += world_metrics(&world).prefix_flush_percent > percent;
        percent = world_metrics(&world).prefix_flush_percent;
        for (char prefix[] = "k20?"; steps == 5 && !has_more && prefix[3] != '9';) {
            prefix[3] = (char)(prefix[3] == '?' ? '0' : prefix[3] + 1);
            flush(prefix);
        }
        has_more |= steps == 5;
    }
    ck_assert(steps > 20 && percent >= 95 && percent < 100);
    uint64_t reads = world.device.metrics.device_reads;
    finish_walks();
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_uint_le(world.device.metrics.device_reads - reads, metrics.full_disk_slab + 40);
    ck_assert(metrics.curr_items == 900 && metrics.prefix_flushed_items == 1100);
    ck_assert(metrics.bytes <= 900 * KB && !metrics.prefix_flush_percent);
    ck_assert_uint_eq(metrics.read_buffer_bytes, 0);
}

TEST(beside_clients_the_walk_takes_at_most_125_keys_a_millisecond) {
    unit_prepare(1024);
    world.cache.config.index_bytes = MB;
    world.cache.config.memory_bytes = 4 * MB;
    unit_start();
    caller_fill(&caller, 10000, 10000, 10);
    flush("k1");
    uint64_t turns = 0;
    for (; world_metrics(&world).prefix_flushes; turns++) {
        caller_get(&caller, SPARED);
        world_turn(&world);
        EXPECT(world_metrics(&world).prefix_flushed_items <= 125 * (turns + 3));
    }
    ck_assert_uint_le(turns, 120);
}

static const struct {
    const char *name;
    unsigned read_error_per_mille, garble_per_mille;
} faults[] = {
    {.name = "failing reads", .read_error_per_mille = 500},
    {.name = "garbled reads", .garble_per_mille = 900},
};

TEST_RUNS(no_flushed_item_outlives_a_walk_that_could_not_read_it, COUNT_OF(faults)) {
    start(128);
    fill_both(600, 100);
    unit_drain();
    flush("k1");
    world.fake.read_error_per_mille = faults[run].read_error_per_mille;
    world.fake.garble_per_mille = faults[run].garble_per_mille;
    finish_walks();
    world.fake.read_error_per_mille = world.fake.garble_per_mille = 0;
    ck_assert_msg(caller_count(&caller, DOOMED, 600) == 0, "%s", faults[run].name);
}

TEST(a_walk_whose_reads_time_out_goes_on_when_the_device_does) {
    unit_prepare(128);
    world.cache.config.request_timeout_ms = 50;
    unit_start();
    fill_both(500, 900);
    world.fake.holds_reads = true;
    flush("k1");
    for (int i = 0; i < 1000; i++)
        world_turn(&world);
    ck_assert_uint_eq(world_metrics(&world).prefix_flushes, 1);
    world.fake.holds_reads = false;
    finish_walks();
    ck_assert_uint_eq(world_metrics(&world).curr_items, 500);
    expect_only_spared(500);
}

static void start_with_whole_table(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.max_prefix_flushes = 0;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    unit_refuses_walks = true;
}

TEST_RUNS(as_many_as_65536_are_under_way_and_one_more_changes_nothing, 2) {
    start_with_whole_table(1024);
    fill_both(100, 900);
    char prefix[16];
    for (unsigned i = 1; i < STORE_MAX_PREFIX_FLUSHES; i++)
        flush((sprintf(prefix, "other%u:", i), prefix));
    flush("k1");
    if (run) {
        unit_stop();
        unit_start();
    }
    EXPECT_REPLY("flush_prefix k2|flush_prefix k2 noreply|flush_prefix other7:|",
                 "SERVER_ERROR too many prefix flushes are under way; try again later|OK|");
    struct store_metrics metrics = world_metrics(&world);
    ck_assert(metrics.prefix_flushes == 65536 && metrics.prefix_flushes_refused == 2);
    ck_assert(world_logged(&world, "refused flush_prefix"));
    finish_walks();
    expect_only_spared(100);
    EXPECT_REPLY("flush_prefix k2|mg k2000|", "OK|EN|");
}

TEST(a_device_that_is_too_small_to_save_the_flushes_saves_no_flushed_item) {
    start_with_whole_table(16);
    fill_both(20, 900);
    char prefix[16];
    for (unsigned i = 0; i < 10000; i++)
        flush((sprintf(prefix, "k1%u", i), prefix));
    unit_stop();
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, DOOMED, 20), 0);
}

TEST_RUNS(a_save_is_in_format_4_only_while_a_flush_is_under_way, 2) {
    start(128);
    fill_both(100, 900);
    flush("k1");
    if (run)
        finish_walks();
    unit_stop();
    struct label_record record;
    enum label_owner owner;
    label_inspect(&world.device, &world.disk.share, &owner, &record);
    ck_assert_uint_eq(record.version, run ? 3 : 4);
    world.cache.config.index_bytes = 50 * KB; /* so the keys are read from the slabs */
    unit_start();
    expect_only_spared(100);
}
