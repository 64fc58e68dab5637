#include "store/memory/fc_hot_tier.h"
#include "unit/unit.h"

TEST(copies_stay_intact_however_the_hand_moves_them) {
    struct hot hot;
    uint64_t random = 1, hits = 0;
    struct slab_pool pool;
    ck_assert(slab_pool_init(&pool, 8, 4096) && hot_init(&hot, &pool));
    hot.target_units = 4 * UNITS_PER_SLAB;
    for (int i = 0; i < 100000; i++) {
        struct hot_id id = {1, (uint32_t)random_below(&random, 1 + random_below(&random, 100))};
        uint8_t item[3000];
        size_t length = 30 + bytes_mix(id.position) % (id.position % 16 == 15 ? 2970 : 970),
               found_length;
        memset(item, (int)id.position, length);
        const uint8_t *copy = hot_find(&hot, id, &found_length);
        if (copy) {
            EXPECT(found_length == length && memcmp(copy, item, length) == 0);
            hot_mark_used(&hot, id);
            hits++;
        } else if (hot_offer(&hot, id, length)) {
            hot_admit(&hot, id, item, length);
        }
        if (i % 1000 == 999)
            hot_drop_oldest(&hot);
        EXPECT(hot.copy_bytes <= (size_t)4 * 4096);
    }
    ck_assert_uint_gt(hits, 40000);
    hot_free(&hot);
    slab_pool_free(&pool);
}

static void start_with_hot_items(void) {
    unit_prepare(512);
    unit_start();
    client_fill(&client, 0, 3000, 900);
    unit_drain();
    for (int i = 0; i < 3; i++)
        ck_assert_uint_eq(client_count(&client, 0, 20, 900), 20);
    ck_assert_uint_ge(world_metrics(&world).hot_items, 15);
}

TEST(copies_cost_no_write_and_outlast_scans) {
    start_with_hot_items();
    uint64_t writes = world.device.metrics.device_writes, hits = world_metrics(&world).hits_hot;
    for (int scan = 0; scan < 3; scan++)
        ck_assert_uint_eq(client_count(&client, 100, 2900, 900), 2900);
    ck_assert_uint_eq(client_count(&client, 0, 20, 900), 20);
    ck_assert_uint_ge(world_metrics(&world).hits_hot, hits + 15);
    ck_assert_uint_eq(world.device.metrics.device_writes, writes);
}

TEST(a_copy_never_outlives_a_change) {
    start_with_hot_items();
    EXPECT_REPLY("set k0 0 0 1|x|delete k1|touch k2 -1|touch k3 1|",
                 "STORED|DELETED|TOUCHED|TOUCHED|");
    unit_drain();
    world_pass_seconds(&world, 1);
    EXPECT_REPLY("get k0 k1 k2 k3|", "VALUE k0 0 1|x|END|");
    EXPECT_REPLY("flush_all|get k4 k5 k6|", "OK|END|");
}

TEST(an_item_that_a_winning_mg_rewrote_is_not_taken_for_a_device_read) {
    unit_prepare(64);
    unit_start();
    EXPECT_REPLY("set a 0 100 1|1|set b 0 100 1|2|", "STORED|STORED|");
    unit_drain();
    /* Both land in the same chunk, which would pass for a second read of it. */
    EXPECT_REPLY("mg a R200|delete a|mg b R200|", "HD W|DELETED|HD W|");
    ck_assert_uint_eq(world_metrics(&world).hot_items, 0);
    unit_drain();
    EXPECT_REPLY("mg b v|", "VA 1 Z|2|");
}
