/* index_is_full and device_is_full, and the curve while the index is the limit. */
#include "proto/stats/fc_metrics.h"
#include "unit/unit.h"

enum {
    SMALL_BYTES = 10,  /* values of which the index fills first */
    LARGE_BYTES = 900, /* values of which the device fills first */
};

static void pass_seconds(uint32_t seconds) {
    for (; seconds; seconds--) {
        world_pass_seconds(&world, 1);
        world_settle(&world);
    }
}

static void expect_full(bool index_is_full, bool device_is_full) {
    struct metric rows[METRICS_COUNT];
    metrics_read(&world.server, rows);
    ck_assert_uint_eq(rows[METRIC_PLACE_OF_index_is_full].value, index_is_full);
    ck_assert_uint_eq(rows[METRIC_PLACE_OF_device_is_full].value, device_is_full);
}

static const struct scenario {
    const char *name;
    size_t device_slabs, value_bytes;
    enum store_eviction eviction;
    bool overwrites; /* so that half of the device is dead */
} scenarios[] = {
    {.name = "a full index", .device_slabs = 128, .value_bytes = SMALL_BYTES},
    {.name = "a full device", .device_slabs = 128, .value_bytes = LARGE_BYTES},
    {.name = "a tiny device", .device_slabs = 10, .value_bytes = LARGE_BYTES},
    {.name = "a device that is half dead",
     .device_slabs = 128,
     .value_bytes = LARGE_BYTES,
     .eviction = STORE_EVICT_FIFO,
     .overwrites = true},
};

TEST_RUNS(a_full_cache_is_full_however_seldom_it_evicts_and_not_after_a_flush,
          COUNT_OF(scenarios)) {
    const struct scenario *scenario = &scenarios[run];
    bool fills_index = scenario->value_bytes == SMALL_BYTES;
    unit_prepare(scenario->device_slabs);
    world.cache.config.eviction = scenario->eviction;
    unit_start();
    client_fill(&client, 0, 40, scenario->value_bytes);
    pass_seconds(2);
    expect_full(false, false);
    for (unsigned first = 0; first < 8000; first += 400) {
        client_fill(&client, first, 400, scenario->value_bytes);
        if (scenario->overwrites)
            client_fill(&client, first, 400, scenario->value_bytes);
    }
    for (unsigned minute = 0; minute < 100; minute++) {
        pass_seconds(2);
        world_pass_seconds(&world, 58);
        expect_full(fills_index, !fills_index);
        client_fill(&client, 10000 + minute, 1, scenario->value_bytes);
    }
    client_fill(&client, 20000, 400, scenario->value_bytes);
    EXPECT_REPLY("flush_all|", "OK|");
    expect_full(false, false);
    client_fill(&client, 0, (unsigned)scenario->device_slabs * 8, scenario->value_bytes);
    pass_seconds(2);
    expect_full(false, false);
}

TEST(items_that_are_not_admitted_show_a_full_device_only_if_it_is_mostly_live) {
    const struct history_counts step = {.not_admitted = 1};
    struct fullness fullness = {0};
    struct store_metrics store = {.device_limit_bytes = 100, .device_live_bytes = 50};
    fullness_note_step(&fullness, &step, &store);
    ck_assert(!fullness_device_is_full(&fullness, &store));
    store.device_live_bytes = 70;
    ck_assert(!fullness_device_is_full(&fullness, &store));
    fullness_note_step(&fullness, &step, &store);
    ck_assert(fullness_device_is_full(&fullness, &store));
}

TEST(a_cache_whose_items_have_expired_is_not_full) {
    unit_prepare(128);
    unit_start();
    for (unsigned key = 0; key < 5000; key++)
        client_ask(&client, "set k%u 0 100 %d|%0*d|", key, LARGE_BYTES, LARGE_BYTES, 0);
    pass_seconds(2);
    expect_full(false, true);
    pass_seconds(130);
    expect_full(false, false);
    ck_assert_uint_eq(world_metrics(&world).curr_items, 0);
}

TEST(while_the_index_is_the_limit_a_larger_device_alone_buys_nothing) {
    const unsigned keys = 9000, gets = 20000, today = CURVE_POINTS / 2;
    uint64_t seed = 1;
    unsigned misses = 0;
    unit_prepare(128);
    unit_start();
    client_fill(&client, 0, keys, SMALL_BYTES);
    for (unsigned get = 0; get < gets; get++) {
        unsigned key = (unsigned)(bytes_mix(seed++) % keys);
        if (client_count(&client, key, 1, SMALL_BYTES))
            continue;
        misses++;
        client_fill(&client, key, 1, SMALL_BYTES);
    }
    struct server_curve curve;
    ck_assert(server_read_curve(&world.server, &curve) && curve.is_limited_by_index);
    ck_assert_uint_gt(misses, gets / 3);
    for (unsigned i = today; i < CURVE_POINTS; i++)
        ck_assert_double_eq_tol(curve.points[i].miss_ratio, (double)misses / gets, 0.02);
    ck_assert_double_lt(curve.with_index_room[today].miss_ratio, 0.15);
}
