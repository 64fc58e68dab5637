/* The miss-ratio curve, against LRU caches that are simulated in full. */
#include <malloc.h>

#include "unit/unit.h"

enum {
    KEY_COUNT = 100000,
    DEVICE_BYTES = 8000000,
    /* Among the points: */
    HALF = 4,
    TODAY = 6,
    TWICE = 8,
    FOUR_TIMES = 10,
};

struct lru {
    uint64_t limit_bytes, bytes, misses;
    struct list order;
    struct list links[KEY_COUNT];
    uint32_t expiries[KEY_COUNT];
};

static const unsigned simulated[] = {TODAY, HALF, TWICE, FOUR_TIMES};
static struct lru caches[COUNT_OF(simulated)]; /* the first plays the real cache */
static struct clock clock;
static struct insight *insight;
static uint64_t seed = 1, gets;

static void start(unsigned halvings) {
    static const double times[] = {1, 0.5, 2, 4};
    clock = (struct clock){.now = 1000, .now_ns = 1000 * NS_PER_SECOND};
    struct insight_config config = {.device_bytes = DEVICE_BYTES, .halvings = halvings};
    insight = insight_create(&config, &clock);
    for (size_t i = 0; i < COUNT_OF(caches); i++) {
        caches[i].limit_bytes = (uint64_t)(times[i] * DEVICE_BYTES);
        list_init(&caches[i].order);
        for (uint32_t key = 0; key < KEY_COUNT; key++)
            list_init(&caches[i].links[key]);
    }
}

static uint64_t size_of(uint32_t key) {
    return 100 + bytes_mix(key) % 800;
}

static void lru_drop(struct lru *lru, uint32_t key) {
    lru->bytes -= list_is_linked(&lru->links[key]) ? size_of(key) : 0;
    list_remove(&lru->links[key]);
}

static void lru_put(struct lru *lru, uint32_t key, uint32_t expiry) {
    lru_drop(lru, key);
    list_append(&lru->order, &lru->links[key]);
    lru->expiries[key] = expiry;
    for (lru->bytes += size_of(key); lru->bytes > lru->limit_bytes;)
        lru_drop(lru, (uint32_t)(lru->order.next - lru->links));
}

static void tick(void) {
    clock.now++;
    clock.now_ns += NS_PER_SECOND;
    insight_tick(insight);
}

static void pass_a_second(void) {
    tick();
    for (struct lru *lru = caches; lru < caches + COUNT_OF(caches); lru++)
        for (uint32_t key = 0; key < KEY_COUNT; key++)
            if (lru->expiries[key] == clock.now)
                lru_drop(lru, key);
}

static struct store_request request_for(const uint32_t *key) {
    return (struct store_request){.key = {(const char *)key, sizeof *key},
                                  .hashed.tag = bytes_mix(*key + 77) >> 30};
}

static struct store_view view_of(uint32_t key, uint32_t expiry) {
    return (struct store_view){
        .item = {.key.length = sizeof key, .value.length = size_of(key) - item_size(sizeof key, 0)},
        .expiry = expiry};
}

static void tell_of_set(uint32_t key, uint32_t expiry) {
    struct store_request request = request_for(&key);
    struct store_view view = view_of(key, expiry);
    insight_note_write(insight, &request, view.item.value.length, &view);
}

static void set(uint32_t key, uint32_t expiry) {
    tell_of_set(key, expiry);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        lru_put(&caches[i], key, expiry);
}

static void delete (uint32_t key) {
    struct store_request request = request_for(&key);
    insight_note_delete(insight, &request);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        lru_drop(&caches[i], key);
}

static void get(uint32_t key, bool refills, uint32_t expiry) {
    struct store_request request = request_for(&key);
    struct store_view view = view_of(key, caches[0].expiries[key]);
    bool is_hit = list_is_linked(&caches[0].links[key]);
    insight_note_get(insight, &request, is_hit ? &view : NULL);
    if (!is_hit && refills)
        tell_of_set(key, expiry);
    gets++;
    for (struct lru *lru = caches; lru < caches + COUNT_OF(caches); lru++) {
        bool has_it = list_is_linked(&lru->links[key]);
        lru->misses += !has_it;
        if (has_it || refills)
            lru_put(lru, key, has_it ? lru->expiries[key] : expiry);
    }
}

static uint32_t skewed_key(void) {
    uint64_t draw = random_below(&seed, 1000000);
    return (uint32_t)(draw * draw / 1000000 * draw / 1000000 * KEY_COUNT / 1000000);
}

static void reset(void) {
    insight_reset(insight);
    gets = 0;
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        caches[i].misses = 0;
}

/* With no fit, which would hide a fault at today's size. */
static bool read_curve(struct curve_point *points) {
    struct curve_cache cache = {.live_share = 1, .is_limited_by_index = true};
    return curve_read(&insight->curve, &cache, points);
}

static double predicted(unsigned point) {
    struct curve_point points[CURVE_POINTS];
    ck_assert(read_curve(points));
    return points[point].miss_ratio;
}

static void expect_agreement(double tolerance) {
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        ck_assert_double_eq_tol(predicted(simulated[i]), (double)caches[i].misses / (double)gets,
                                tolerance);
    insight_destroy(insight);
}

/* With every key sampled, and with a table so small that the sample is halved again and again. */
TEST_RUNS(it_predicts_gets_overwrites_deletes_and_ttls, 8) {
    start(run % 2 ? 4 : 0);
    for (int step = 0; step < 600000; step++) {
        uint32_t key = skewed_key(), expiry = run / 2 == 3 && key % 2 ? clock.now + 8 : 0;
        bool changes = random_below(&seed, 4) == 0 && step > 100000;
        if (changes && run / 2 == 1)
            set(key, 0);
        else if (changes && run / 2 == 2)
            delete (key);
        else
            get(key, true, expiry);
        if (step % 10000 == 0)
            pass_a_second();
        if (step == 400000)
            reset();
    }
    ck_assert(run % 2 == 0 || insight->curve.sample.shift >= 3);
    ck_assert_uint_gt(caches[1].misses, caches[2].misses + gets / 10);
    expect_agreement(0.025);
}

/* The real cache holds a fifth less than its size, or a fifth more. */
TEST_RUNS(the_curve_falls_and_passes_through_the_real_miss_ratio, 2) {
    start(0);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        caches[i].limit_bytes = caches[i].limit_bytes / 5 * (run ? 6 : 4);
    for (int step = 0; step < 400000; step++) {
        if (step == 360000)
            reset();
        get((uint32_t)random_below(&seed, 50000), true, 0);
        if (step % 10000 == 0)
            pass_a_second();
    }
    struct curve_point points[CURVE_POINTS];
    ck_assert(curve_read(&insight->curve, &(struct curve_cache){.live_share = 1}, points));
    for (size_t i = 1; i < CURVE_POINTS; i++)
        ck_assert_double_le(points[i].miss_ratio, points[i - 1].miss_ratio + 1e-9);
    ck_assert_double_eq_tol(points[TODAY].miss_ratio, (double)caches[0].misses / (double)gets,
                            0.005);
    for (size_t i = 1; i < COUNT_OF(caches); i++)
        ck_assert_double_eq_tol(points[simulated[i]].miss_ratio,
                                (double)caches[i].misses / (double)gets, run ? 0.1 : 0.015);
    insight_destroy(insight);
}

TEST(a_client_that_does_not_refill_is_predicted_too) {
    start(0);
    for (uint32_t key = 0; key < 48000; key++)
        set(key, 0);
    pass_a_second();
    for (int step = 0; step < 50000; step++)
        get((uint32_t)random_below(&seed, 48000), false, 0);
    ck_assert_uint_eq(caches[3].misses, 0);
    ck_assert_double_eq_tol(predicted(TWICE), 0.33, 0.02);
    ck_assert_double_eq_tol(predicted(FOUR_TIMES), 0, 0.01);
    insight_destroy(insight);
}

TEST(deleting_items_does_not_bring_back_what_they_pushed_out) {
    start(0);
    for (uint32_t key = 0; key < 24000; key++)
        get(key, true, 0);
    for (uint32_t key = 4000; key < 24000; key++)
        delete (key);
    reset();
    for (uint32_t key = 0; key < 4000; key++)
        get(key, false, 0);
    ck_assert(caches[0].misses == 4000 && caches[2].misses == 0);
    expect_agreement(0.01);
}

TEST(writes_that_no_one_reads_do_not_count_against_what_is_read) {
    start(0);
    for (int round = 0; round < 4; round++) {
        reset();
        for (uint32_t key = 0; key < 4000; key++)
            get(key, true, 0);
        for (uint32_t key = 0; key < 20000; key++)
            tell_of_set(KEY_COUNT * (uint32_t)(round + 1) + key, 0);
        pass_a_second();
    }
    ck_assert_double_eq_tol(predicted(HALF), 0, 0.001);
    insight_destroy(insight);
}

TEST(a_new_load_soon_outweighs_the_old_one) {
    start(0);
    for (int step = 0; step < 300000; step++) {
        get((uint32_t)random_below(&seed, 40000), true, 0);
        if (step % 20000 == 0)
            pass_a_second();
    }
    ck_assert_double_gt(predicted(HALF), 0.7);
    for (int step = 0; step < 300000; step++) {
        get((uint32_t)random_below(&seed, 2000), true, 0);
        if (step % 20000 == 0)
            pass_a_second();
    }
    ck_assert_double_lt(predicted(HALF), 0.03);
    insight_destroy(insight);
}

TEST(a_flush_empties_every_size_when_it_is_due) {
    start(0);
    curve_note_flush(&insight->curve, clock.now + 2);
    for (int second = 0; second < 3; second++) {
        reset();
        for (uint32_t key = 0; key < 20000; key++) {
            lru_drop(&caches[0], key); /* so that only the sample can tell of a hit */
            get(key, true, 0);
        }
        ck_assert_double_eq_tol(predicted(FOUR_TIMES), second == 1 ? 0 : 1, 0.001);
        pass_a_second();
    }
    for (int i = 0; i < 3 * LRU_SEGMENTS; i++)
        curve_note_flush(&insight->curve, clock.now);
    ck_assert_uint_eq(insight->curve.sample.count, 0);
    insight_destroy(insight);
}

TEST(a_heavy_load_is_sampled_sparsely_and_a_quiet_one_fully_again) {
    start(0);
    struct curve_point points[CURVE_POINTS];
    for (int step = 0; step < 3000000; step++)
        tell_of_set((uint32_t)step % 1000, 0);
    ck_assert_uint_eq(insight->curve.sample.shift, 5);
    for (uint32_t step = 0; step < 100000; step++)
        get(step % 1000, true, 0);
    ck_assert(!read_curve(points)); /* from some 30 keys */
    for (int second = 0; second < 60; second++)
        pass_a_second();
    ck_assert_uint_eq(insight->curve.sample.shift, 0);
    insight_destroy(insight);
}

static size_t heap_bytes(void) {
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* Time passes, so that only the size of the sample limits it. */
TEST(any_number_of_keys_takes_at_most_4_mb_and_a_sample_of_98304) {
    size_t heap_before = heap_bytes();
    insight = insight_create(&(struct insight_config){.device_bytes = TB}, &clock);
    uint32_t most_keys = 0;
    for (uint32_t key = 0; key < 1000000; key++) {
        struct store_request request = request_for(&key);
        insight_note_get(insight, &request, NULL);
        tell_of_set(key, 0);
        watch_publish(&insight->watch, &(struct watch_event){0}, request.key);
        most_keys = (uint32_t)max_u64(most_keys, insight->curve.sample.count);
        if (key % 10000 == 0)
            tick();
    }
    ck_assert_uint_le(insight->mapped_bytes + heap_bytes() - heap_before, 4 * MB);
    ck_assert_uint_eq(most_keys, 98304);
    insight_destroy(insight);
}

TEST(stats_curve_says_when_it_has_seen_too_little_and_a_reset_keeps_the_keys) {
    const char *too_little = "STAT curve_status too_few_samples|END|";
    unit_prepare(128);
    unit_start();
    client_fill(&client, 0, 3000, 900);
    EXPECT_REPLY("stats curve|", too_little);
    unsigned found = client_count(&client, 0, 3000, 900);
    ck_assert_str_ne(client_ask(&client, "stats curve|"), too_little);
    EXPECT_REPLY("stats reset|", "RESET|");
    EXPECT_REPLY("stats curve|", too_little);
    ck_assert_uint_eq(client_count(&client, 0, 3000, 900), found);

    char today[64], twice[64];
    snprintf(today, sizeof today, "STAT %zu %.4f|", world.fake.size, 1 - found / 3000.0);
    snprintf(twice, sizeof twice, "STAT %zu 0.0000|", 2 * world.fake.size);
    const char *reply = client_ask(&client, "stats curve|");
    ck_assert_msg(found < 2700 && strstr(reply, today) && strstr(reply, twice), "%s", reply);
}
