/* What is reported of the recent past. */
#include "proto/stats/fc_metrics.h"
#include "unit/unit.h"

static void start(void) {
    unit_prepare(128);
    unit_start();
}

static uint64_t p99_us(void) {
    struct metric rows[METRICS_COUNT];
    metrics_read(&world.server, rows);
    return rows[METRIC_PLACE_OF_device_read_p99_us].value;
}

static void read_for(uint32_t seconds, unsigned per_second, uint64_t us) {
    for (; seconds; seconds--) {
        for (unsigned i = 0; i < per_second; i++)
            histogram_add(&world.device.metrics.read_latency_us, us);
        world_pass_seconds(&world, 1);
    }
}

TEST(percentiles_cover_about_the_last_minute) {
    start();
    read_for(3600, 1000, 20);
    ck_assert_uint_eq(p99_us(), 20);
    read_for(10, 100, 1000000);
    ck_assert_double_eq_tol((double)p99_us(), 1e6, 4e4);
    read_for(40, 1000, 20);
    ck_assert_uint_gt(p99_us(), 900000);
    read_for(20, 1000, 20);
    ck_assert_uint_eq(p99_us(), 20);
    world_pass_seconds(&world, 61);
    ck_assert_uint_eq(p99_us(), 0);
}

TEST(a_reset_forgets_the_latencies_and_leaves_the_history_whole) {
    start();
    read_for(30, 10, 500);
    client_ask(&client, "get a b c|");
    world_pass_seconds(&world, 2);
    client_ask(&client, "get d|stats reset|get e|");
    ck_assert_uint_eq(p99_us(), 0);
    read_for(2, 1, 30);
    ck_assert_uint_eq(p99_us(), 30);
    ck_assert_uint_eq(history_step(&world.server.insight->history, 0)->counts.misses, 2);
    ck_assert_uint_eq(server_recent(&world.server, 60).misses, 5);
    world_pass_seconds(&world, 60);
    ck_assert_uint_eq(server_recent(&world.server, 60).misses, 0);
}

TEST(the_hit_rate_counts_retrievals_and_no_bare_touch) {
    start();
    client_ask(&client, "set a 0 0 1|x|touch a 0|touch b 0|touch c 0|gat 0 a b|mg a|mg b T0|");
    struct history_counts recent = server_recent(&world.server, 60);
    ck_assert_uint_eq(recent.hits_memory, 2);
    ck_assert_uint_eq(recent.misses, 2);
}

TEST(no_counter_falls_while_the_cache_evicts_and_is_flushed) {
    start();
    struct metric before[METRICS_COUNT], after[METRICS_COUNT];
    for (unsigned step = 0; step < 200; step++) {
        metrics_read(&world.server, before);
        client_fill(&client, step * 100, 150, step % 3 ? 900 : 60);
        client_ask(&client, "mg k%u|delete k%u|", step * 70, step * 90);
        if (step % 70 == 69)
            EXPECT_REPLY("flush_all|", "OK|");
        world_pass_seconds(&world, 1);
        metrics_read(&world.server, after);
        for (size_t i = 0; i < METRICS_COUNT; i++)
            if (after[i].kind != METRIC_GAUGE && after[i].value < before[i].value)
                ck_abort_msg("%s fell", after[i].name);
    }
    ck_assert_uint_gt(after[METRIC_PLACE_OF_extstore_objects_evicted].value, 0);
}
