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

static const struct histogram *end_turn_after_us(uint64_t us) {
    server_end_turn(&world.server, world.clock.now_ns + us * NS_PER_US);
    return &world.server.insight->request_timer.latency_us;
}

TEST(each_command_on_keys_is_timed_once_to_the_end_of_its_turn) {
    start();
    client_send(&client, text_span("set a 0 0 1\r\n1\r\nget a b c\r\nincr a 1\r\nmg a v\r\n"
                                   "delete a\r\nversion\r\nstats curve\r\n"));
    client_step(&client);
    const struct histogram *latency_us = end_turn_after_us(30);
    ck_assert_uint_eq(latency_us->total, 5);
    ck_assert_uint_eq(latency_us->sum, 150);
    EXPECT(strstr(client_ask(&client, "stats|"), "|STAT request_p99_us 30|"));
    client_ask(&client, "get a|stats reset|");
    ck_assert_uint_eq(end_turn_after_us(30)->total, 0);
}

TEST(a_request_is_timed_through_its_wait_for_the_device) {
    start();
    client_fill(&client, 0, 10, 900);
    unit_drain();
    client_ask(&client, "stats reset|");
    world.fake.holds_reads = true;
    client_send(&client, text_span("get k0"));
    client_step(&client);
    world_pass_seconds(&world, 1); /* the time that a client takes to send a line does not count */
    client_send(&client, text_span(" none\r\nget none\r\n"));
    client_step(&client);
    world_turn(&world);
    ck_assert_uint_eq(end_turn_after_us(10)->total, 0);
    world_pass_seconds(&world, 2);
    world.fake.holds_reads = false;
    client_finish(&client);
    const struct histogram *latency_us = end_turn_after_us(0);
    ck_assert_uint_eq(latency_us->total, 2);
    ck_assert_double_eq_tol((double)latency_us->sum, 4e6, 1e5);
}

TEST(a_turn_that_answers_requests_of_many_ages_counts_them_all) {
    static struct request_timer timer;
    const uint64_t count = 1000, turn_began_ns = NS_PER_SECOND, turn_us = 7;
    for (uint64_t age_us = 1; age_us <= count; age_us++)
        request_timer_count(&timer, turn_began_ns - age_us * NS_PER_US, turn_began_ns);
    request_timer_flush(&timer, turn_began_ns + turn_us * NS_PER_US);
    ck_assert_uint_eq(timer.latency_us.total, count);
    ck_assert_uint_ge(timer.latency_us.sum, count * (count + 1) / 2);
    ck_assert_uint_le(timer.latency_us.sum, count * (count + 1) / 2 + count * turn_us);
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
