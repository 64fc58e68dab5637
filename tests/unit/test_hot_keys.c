/* `stats hotkeys`. */
#include "unit/unit.h"

static void start(void) {
    unit_prepare(128);
    unit_start();
}

static void count(struct hot_keys *hot_keys, uint64_t key, uint64_t amount) {
    struct store_request request = {.key = {(const char *)&key, sizeof key},
                                    .hashed.tag = bytes_mix(key) >> 30};
    hot_keys_count(hot_keys, &request, amount);
}

TEST(a_light_load_is_counted_exactly_with_its_misses) {
    start();
    EXPECT_REPLY("stats hotkeys|", "END|");
    client_ask(&client, "set a 0 0 5|hello|get a|mg a|get none none none|set b 0 0 1|1|incr b 1|");
    EXPECT_REPLY("stats hotkeys|", "STAT gets:1:key none|STAT gets:1:per_second 3|"
                                   "STAT gets:2:key a|STAT gets:2:per_second 2|"
                                   "STAT sets:1:key b|STAT sets:1:per_second 2|"
                                   "STAT bytes:1:key a|STAT bytes:1:per_second 15|END|");
    EXPECT_REPLY("stats reset|stats hotkeys|", "RESET|END|");
}

TEST(a_light_load_is_counted_exactly_after_a_heavy_one_and_a_reset) {
    start();
    for (uint64_t key = 0; key < 1000000; key++)
        count(&world.server.insight->hot_keys[INSIGHT_GETS], key, 1);
    client_ask(&client, "stats reset|get a a|");
    world_pass_seconds(&world, 1);
    client_ask(&client, "get a|");
    EXPECT_REPLY("stats hotkeys|", "STAT gets:1:key a|STAT gets:1:per_second 3|END|");
}

TEST(a_key_that_is_used_once_or_seldom_is_not_hot) {
    start();
    client_ask(&client, "set once 0 0 5|hello|get missing|");
    EXPECT_REPLY("stats hotkeys|", "END|");
    client_ask(&client, "get seldom seldom seldom|");
    world_pass_seconds(&world, 30);
    EXPECT_REPLY("stats hotkeys|", "END|");
}

TEST(a_key_is_forgotten_within_a_minute) {
    start();
    for (int i = 0; i < 100; i++)
        client_ask(&client, "get old|");
    world_pass_seconds(&world, 50);
    EXPECT_REPLY("stats hotkeys|", "STAT gets:1:key old|STAT gets:1:per_second 2|END|");
    world_pass_seconds(&world, 10);
    EXPECT_REPLY("stats hotkeys|", "END|");
}

TEST(a_hot_key_is_shown_as_text_or_not_at_all) {
    start();
    client_ask(&client, "mg AA0KIFz/ b|mg AA0KIFz/ b|");
    EXPECT_REPLY("stats hotkeys|", "STAT gets:1:key \\x00\\x0d\\x0a\\x20\\x5c\\xff|"
                                   "STAT gets:1:per_second 2|END|");
    world.server.refuses_dumps = true;
    EXPECT_REPLY("stats hotkeys|", "CLIENT_ERROR stats hotkeys not allowed|");
}

/* The hot keys come at a fixed stride, which a sample at a fixed interval could miss. */
TEST_RUNS(a_heavy_load_is_sampled_and_its_hot_keys_stand_out, 2) {
    start();
    struct insight_config config = {.device_bytes = GB};
    struct insight *insight = insight_create(&config, &world.clock);
    struct hot_keys *hot_keys = &insight->hot_keys[0];
    uint64_t amount = run ? 1000 : 1;
    for (uint64_t step = 1; step <= 10240000; step++) {
        uint64_t key = step % 64 == 0 ? 1 : step % 128 == 1 ? 2 : step % 512 == 2 ? 3 : step + 3;
        count(hot_keys, key, amount);
        if (step % 512000)
            continue;
        ck_assert_uint_le(hot_keys->samples_this_second, 8000);
        world_pass_seconds(&world, 1);
        insight_tick(insight);
    }
    struct hot_key list[HOT_KEYS_LISTED];
    ck_assert_uint_eq(hot_keys_list(hot_keys, list), 3);
    const double rates[] = {8000, 4000, 1000};
    for (uint64_t key = 1; key <= 3; key++) {
        ck_assert_mem_eq(list[key - 1].key.bytes, &key, sizeof key);
        ck_assert_double_eq_tol(list[key - 1].per_second / (amount * rates[key - 1]), 1, 0.15);
    }
    insight_destroy(insight);
}
