/* `stats prefixes`. Its exact replies for a small cache are in tests/transcripts. */
#include <math.h>

#include "store/fc_usage_sampler.h"
#include "unit/unit.h"

struct tenant {
    const char *prefix;
    unsigned count, value_bytes;
};

static void start(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.index_bytes = 2 * MB;
    world.cache.config.max_item_bytes = 64 * KB;
}

static uint64_t bytes_of(const struct tenant *tenant) {
    return tenant->count * item_size(strlen(tenant->prefix) + 6, tenant->value_bytes);
}

static void fill(struct tenant tenant) {
    for (unsigned n = 0; n < tenant.count; n++) {
        char key[ITEM_MAX_KEY_BYTES + 1];
        snprintf(key, sizeof key, "%s%06u", tenant.prefix, n);
        struct store_write write = {.value = caller_value(n, 1, tenant.value_bytes)};
        struct store_request request;
        struct store_view view;
        store_request_init(world.cache.store, &request, text_span(key), &caller.waiter);
        while (caller_waits(&caller, store_write(world.cache.store, &request, &write, &view)))
            continue;
        store_request_release(&request);
    }
}

/* The figure that follows `name` in a reply. */
static double figure(const char *reply, const char *name) {
    const char *at = strstr(reply, name);
    ck_assert_msg(at, "no %s in %s", name, reply);
    return strtod(at + strlen(name), NULL);
}

/* The lines of a reply from a prefix's row on. */
static const char *row_of(const char *reply, const char *prefix) {
    char line[300];
    snprintf(line, sizeof line, ":prefix %s|", prefix);
    const char *at = strstr(reply, line);
    ck_assert_msg(at, "no %s in %s", prefix, reply);
    return at;
}

static bool is_within_a_fifth(double estimate, uint64_t truth) {
    return fabs(estimate - (double)truth) <= 0.2 * (double)truth;
}

static uint64_t reads(void) {
    return world.device.metrics.device_reads;
}

static const struct scenario {
    const char *name;
    struct tenant tenants[4];
    bool restarts;
} scenarios[] = {
    {.name = "one size", .tenants = {{"a:", 54000, 100}, {"b:", 6000, 100}}},
    {.name = "a tenth of the bytes in a few large items",
     .tenants = {{"small:", 100000, 30}, {"large:", 15, 50000}}},
    {.name = "a tenth of the items in a few bytes",
     .tenants = {{"page:", 9000, 1500}, {"counter:", 1000, 1}}},
    {.name = "just after a restart",
     .tenants = {{"page:", 400, 10000}, {"user:", 10000, 400}, {"session:", 40000, 50}},
     .restarts = true},
};

TEST_RUNS(a_prefix_with_a_tenth_of_the_cache_is_estimated_within_a_fifth, COUNT_OF(scenarios)) {
    const struct scenario *scenario = &scenarios[run];
    start(1536);
    world.cache.config.keeps_room_to_save = scenario->restarts;
    unit_start();
    for (const struct tenant *tenant = scenario->tenants; tenant->prefix; tenant++)
        fill(*tenant);
    if (scenario->restarts) {
        unit_stop();
        unit_start();
    }
    for (int sample = 0; sample < 10; sample++) {
        world_settle(&world);
        world_pass_seconds(&world, STORE_USAGE_REUSE_SECONDS);
        uint64_t reads_before = reads();
        const char *reply = client_ask(&client, "stats prefixes|");
        for (const struct tenant *tenant = scenario->tenants; tenant->prefix; tenant++) {
            const char *row = row_of(reply, tenant->prefix);
            ck_assert_msg(is_within_a_fifth(figure(row, ":bytes "), bytes_of(tenant)) &&
                              is_within_a_fifth(figure(row, ":items "), tenant->count),
                          "%s: %s", scenario->name, reply);
        }
        ck_assert_double_eq(figure(reply, "other_items "), 0);
        ck_assert_double_gt(figure(reply, "sampled_items "), 0.9 * USAGE_DRAWS);
        ck_assert_uint_gt(reads(), reads_before);
        ck_assert_uint_le(reads() - reads_before, USAGE_SAMPLE_MAX_ITEMS);
    }
}

TEST(the_prefix_with_the_most_items_is_listed_among_many_with_more_bytes) {
    start(128);
    unit_start();
    for (unsigned n = 0; n < 2 * STORE_USAGE_ROWS; n++) {
        char prefix[16];
        snprintf(prefix, sizeof prefix, "t%02u:", n);
        fill((struct tenant){prefix, 2, 2000 + n});
    }
    fill((struct tenant){"counter:", 20, 1});
    const char *reply = client_ask(&client, "stats prefixes|");
    ck_assert(strstr(reply, "STAT 1:prefix t39:|") && strstr(reply, "STAT 20:prefix counter:|"));
    ck_assert(!strstr(reply, "STAT 21:") && strstr(reply, "|STAT other_items 42|"));
}

TEST(twenty_of_the_longest_prefixes_fit_the_reply) {
    start(128);
    unit_start();
    char prefix[ITEM_MAX_KEY_BYTES - 6 + 1] = "";
    memset(prefix, 0xff, sizeof prefix - 1);
    prefix[sizeof prefix - 2] = ':';
    for (int n = 0; n < STORE_USAGE_ROWS; n++) {
        prefix[0] = (char)(0x80 + n);
        fill((struct tenant){prefix, 1, 1});
    }
    const char *reply = client_ask(&client, "stats prefixes|");
    ck_assert(strstr(reply, "STAT 20:prefix \\x93\\xff") && strstr(reply, "items 20|END|"));
}

static void start_with_items_on_the_device(void) {
    unit_start();
    fill((struct tenant){"a:", 20000, 50});
    unit_drain();
    world_settle(&world);
    device_reset_metrics(&world.device);
}

static void turn(int count) {
    for (int i = 0; i < count; i++) {
        client_step(&client);
        world_turn(&world);
    }
}

TEST(one_sample_answers_every_query_for_a_few_seconds_and_heats_nothing) {
    start(256);
    start_with_items_on_the_device();
    struct client other;
    client_open(&other, &world);
    client_send(&client, text_span("stats prefixes\r\n"));
    turn(10);
    ck_assert(strstr(client_ask(&other, "stats prefixes|"), "1:prefix a:|"));
    ck_assert(strstr(client_ask(&client, "stats prefixes a:|"), "1:prefix a:|"));
    uint64_t for_one = reads();
    ck_assert(for_one > USAGE_DRAWS / 2 && for_one < USAGE_DRAWS * 3 / 2);
    world_pass_seconds(&world, STORE_USAGE_REUSE_SECONDS - 1);
    client_ask(&other, "stats prefixes b:|");
    ck_assert_uint_eq(reads(), for_one);
    world_pass_seconds(&world, 1);
    client_ask(&other, "stats prefixes|");
    ck_assert_uint_gt(reads(), for_one);
    ck_assert(!strstr(client_ask(&other, "lru_crawler metadump all|"), "fetch=yes"));
    client_close(&other);
}

TEST(a_query_after_a_flush_shares_no_sample_that_began_before_it) {
    start(256);
    start_with_items_on_the_device();
    struct client other;
    client_open(&other, &world);
    client_send(&client, text_span("stats prefixes\r\n"));
    turn(100);
    const char *reply = client_ask(&other, "flush_all|set b:1 0 0 1|x|stats prefixes|");
    ck_assert(strstr(reply, "1:prefix b:|") && strstr(reply, "total_items 1|"));
    ck_assert(strstr(client_ask(&client, "mn|"), "END|MN|"));
    client_close(&other);
}

TEST(a_flushed_prefix_is_left_out_before_its_room_has_come_back) {
    start(256);
    start_with_items_on_the_device();
    fill((struct tenant){"b:", 10000, 50});
    ck_assert(strstr(client_ask(&client, "stats prefixes|"), "1:prefix a:|"));
    const char *reply = client_ask(&client, "flush_prefix a:|stats prefixes|");
    ck_assert(!strstr(reply, "a:"));
    ck_assert(is_within_a_fifth(figure(row_of(reply, "b:"), ":items "), 10000));
}

TEST(expired_items_are_left_out) {
    start(128);
    unit_start();
    client_ask(&client, "set a:1 0 5 1|x|set b:1 0 0 1|x|");
    unit_drain();
    world_pass_seconds(&world, 5);
    const char *reply = client_ask(&client, "stats prefixes|");
    ck_assert(strstr(reply, "1:prefix b:|") && !strstr(reply, "a:"));
}

TEST(a_sample_keeps_few_reads_in_flight_and_ends_when_its_client_goes) {
    start(256);
    start_with_items_on_the_device();
    world.fake.holds_reads = true;
    client_send(&client, text_span("stats prefixes\r\n"));
    turn(100);
    ck_assert_uint_eq(world.device.metrics.device_queue, USAGE_READERS);
    client_close(&client);
    client_open(&client, &world);
    world.fake.holds_reads = false;
    turn(100);
    ck_assert_uint_eq(reads(), USAGE_READERS);
    ck_assert_uint_eq(world_metrics(&world).read_buffer_bytes, 0);
}

TEST(a_sample_of_a_large_index_takes_many_turns) {
    start(128);
    unit_start();
    client_send(&client, text_span("set a:1 0 0 1 noreply\r\nx\r\nstats prefixes\r\n"));
    turn(20);
    ck_assert_uint_eq(client_take_output(&client).length, 0);
    turn(20);
    ck_assert(strstr(client_take_output(&client).bytes, "1:prefix a:"));
}

TEST(a_silent_device_gives_an_error_under_a_timeout_and_the_next_query_tries_again) {
    start(256);
    world.cache.config.request_timeout_ms = 50;
    start_with_items_on_the_device();
    world.fake.holds_reads = true;
    EXPECT_REPLY("stats prefixes|", "SERVER_ERROR timed out reading the device|");
    ck_assert_uint_eq(world.server.metrics.command_timeouts, 1);
    world.fake.holds_reads = false;
    world_settle(&world);
    ck_assert(strstr(client_ask(&client, "stats prefixes|"), "1:prefix a:|"));
}

TEST(failed_and_damaged_reads_make_up_no_prefix) {
    start(256);
    start_with_items_on_the_device();
    world.fake.read_error_per_mille = 50;
    world.fake.garble_per_mille = 500;
    const char *reply = client_ask(&client, "stats prefixes|");
    ck_assert(strstr(reply, "1:prefix a:|") && !strstr(reply, "2:prefix"));
    ck_assert_double_le(figure(reply, "1:bytes "), 1.2 * 20000 * item_size(8, 50));
}

TEST(a_cache_that_grows_during_the_sample_does_not_overfill_it) {
    start(1024);
    unit_start();
    fill((struct tenant){"a:", 1000, 50});
    unit_drain();
    world.fake.holds_reads = true;
    client_send(&client, text_span("stats prefixes\r\n"));
    turn(10);
    fill((struct tenant){"b:", 50000, 50});
    world.fake.holds_reads = false;
    const char *reply = client_ask(&client, "mn|");
    ck_assert_double_eq(figure(reply, "sampled_items "), USAGE_SAMPLE_MAX_ITEMS);
    ck_assert(is_within_a_fifth(figure(row_of(reply, "b:"), ":items "), 50000));
}
