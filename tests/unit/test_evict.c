/* Eviction from a full device and from a full index, and the sweep. */
#include "store/space/fc_index_eviction.h"
#include "unit/unit.h"

static void start_with(size_t device_slabs, enum store_eviction eviction) {
    unit_prepare(device_slabs);
    world.cache.config.eviction = eviction;
    unit_start();
}

TEST(nothing_is_evicted_until_the_device_is_full_and_then_the_oldest) {
    start_with(32, STORE_EVICT_FIFO);
    unsigned count = 0;
    for (; world_metrics(&world).evictions == 0; count++) {
        world_settle(&world);
        client_fill(&client, count, 1, 900);
    }
    unsigned evicted = (unsigned)world_metrics(&world).evictions;
    ck_assert_uint_gt(count, (uintmax_t)32 * 17);
    ck_assert_uint_eq(evicted, 18);
    ck_assert_uint_eq(client_count(&client, 0, evicted, 900), 0);
    ck_assert_uint_eq(client_count(&client, evicted, count, 900), count - evicted);
}

TEST(fifo_evicts_in_strict_order_whatever_is_read_or_deleted) {
    start_with(64, STORE_EVICT_FIFO);
    for (unsigned first = 0; first < 5000; first += 100) {
        caller_fill(&caller, first, 100, 900);
        caller_read(&caller, 0, first);
        for (unsigned key = first - 300; first >= 300 && key < first - 250; key++)
            caller_delete(&caller, key);
    }
    unsigned oldest = 0;
    while (!caller_peek(&caller, oldest))
        oldest++;
    for (unsigned key = oldest; key < 5000; key++)
        EXPECT(caller_peek(&caller, key) == (key % 100 >= 50 || key >= 4700));
    ck_assert_uint_gt(oldest, 3000);
    ck_assert_uint_eq(world_metrics(&world).carried_items + world_metrics(&world).compacted_items,
                      0);
}

TEST_RUNS(the_index_may_fill_before_anything_has_drained, 2) {
    unit_prepare(128);
    world.cache.config.memory_bytes = 4 * MB;
    world.cache.config.eviction = (enum store_eviction)run;
    unit_start();
    client_fill(&client, 0, 20000, 10);
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_uint_eq(world.device.metrics.device_writes, 0);
    ck_assert_uint_eq(metrics.curr_items + metrics.evictions, 20000);
    ck_assert_uint_eq(metrics.index_full_evictions, metrics.evict_time);
    ck_assert_uint_eq(client_count(&client, 15500, 4500, 10), 4500);
}

TEST_RUNS(a_new_item_in_the_oldest_memory_slab_outlives_that_memory_slabs_turn, 2) {
    unit_prepare(128);
    world.cache.config.memory_bytes = 4 * MB;
    world.cache.config.eviction = (enum store_eviction)run;
    unit_start();
    unsigned count = (unsigned)world_metrics(&world).index_capacity - 10;
    client_fill(&client, 0, count, 10);
    client_fill(&client, 0, 50, 11);
    client_fill(&client, count, 20, 10);
    ck_assert_uint_gt(world_metrics(&world).evictions, 0);
    ck_assert_uint_eq(client_count(&client, 0, 50, 11), 50);
}

TEST_RUNS(expired_and_flushed_entries_go_before_any_live_one, 2) {
    start_with(128, STORE_EVICT_FIFO);
    if (!run)
        client_fill(&client, 0, 1000, 10);
    for (unsigned i = 0; i < 3700; i++)
        client_ask(&client, "set brief%u 0 5 1|x|", i);
    client_ask(&client, run ? "flush_all|" : "mn|");
    world_pass_seconds(&world, 5);
    /* With no turn of the loop, so with no help from the background sweep. */
    for (unsigned i = 1000; i < 4600; i++) {
        char request[64];
        snprintf(request, sizeof request, "set k%u 0 0 10 noreply\r\n%010u\r\n", i, i);
        client_send(&client, text_span(request));
        client_step(&client);
        if (client.status != RUN_NEEDS_INPUT)
            client_finish(&client);
    }
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    ck_assert_uint_eq(client_count(&client, 0, 4600, 10), run ? 3600 : 4600);
}

TEST(the_sweep_finds_expired_items_and_then_rests) {
    start_with(128, STORE_EVICT_CLOCK);
    for (unsigned i = 0; i < 2000; i++)
        client_ask(&client, "set k%u 0 %u 1|x|", i, i % 2 ? 5 : 500);
    world_pass_seconds(&world, 5);
    world_settle(&world);
    ck_assert_uint_eq(world_metrics(&world).curr_items, 1000);
    ck_assert_uint_eq(world_metrics(&world).reclaimed, 1000);
}

TEST(a_classes_metrics_do_not_wait_for_the_sweep) {
    unit_prepare(32);
    world.cache.config.index_bytes = 16 * MB;
    unit_start();
    caller_fill(&caller, 0, 1000, 900);
    struct store_class_metrics class;
    store_read_class_metrics(world.cache.store, 1, &class);
    ck_assert_uint_eq(class.items, world_metrics(&world).curr_items);
    ck_assert(class.evicted_items == 1000 - class.items && class.evicted_items > 0);
}

TEST(reused_slab_ids_bring_nothing_back) {
    start_with(4, STORE_EVICT_FIFO);
    client_fill(&client, 0, 6000, 4000);
    ck_assert_uint_eq(client_count(&client, 0, 6000, 4000), world_metrics(&world).curr_items);
    ck_assert_uint_eq(world.device.metrics.device_reads, world_metrics(&world).hits_device);
}

/* Fills so many slabs with items that are in use. The regions before them are then the cheapest. */
static void crowd_with_hot_slabs(unsigned count) {
    for (unsigned key = 5000; key < 5000 + 4 * count; key++) {
        client_fill(&client, key, 1, 4000);
        client_ask(&client, "touch k%u 0|", key);
    }
}

TEST_RUNS(only_clock_keeps_what_was_read, 2) {
    start_with(48, (enum store_eviction)run);
    client_ask(&client, "set kept 7 900 2|hi|");
    char before[64];
    snprintf(before, sizeof before, "%s", client_ask(&client, "mg kept v f c t|"));
    client_fill(&client, 0, 127 * 3, 10);
    crowd_with_hot_slabs(30);
    client_fill(&client, 1000, 260, 4000);
    bool is_clock = run == STORE_EVICT_CLOCK;
    ck_assert_uint_eq(world.device.metrics.device_reads > 0, is_clock);
    EXPECT_REPLY("mg kept v f c t|", is_clock ? before : "EN|");
    ck_assert_uint_eq(client_count(&client, 0, 127, 10), 0);
    ck_assert_uint_eq(world_metrics(&world).carried_items > 0, is_clock);
}

/* Run 0 has the whole index in one memory slab, and run 1 in one device slab. */
TEST_RUNS(a_full_index_loses_only_a_small_share_at_a_time, 4) {
    unit_prepare(1024);
    world.cache.config.classes = (struct class_config){MB, 84, 1.25, {2, {128, 500000}}};
    world.cache.config.eviction = (enum store_eviction)(run / 2);
    unit_start();
    unsigned capacity = (unsigned)world_metrics(&world).index_capacity, large = run % 2 * 12;
    caller_fill(&caller, 0, capacity - large, 10);
    caller_fill(&caller, 1000000, large, 400000);
    for (unsigned key = capacity; key < 3 * capacity; key++) {
        caller_set(&caller, key, 1, 10, 0);
        EXPECT(world_metrics(&world).curr_items >= capacity - capacity / 16);
    }
    ck_assert_uint_eq(caller_count(&caller, 3 * capacity - capacity / 2, capacity), capacity / 2);
    ck_assert_uint_eq(caller_count(&caller, 0, capacity - large), 0);
}

TEST(an_index_full_of_hot_items_still_takes_a_new_key_soon) {
    unit_prepare(1024);
    world.cache.config.index_bytes = 2 * MB;
    unit_start();
    unsigned capacity = (unsigned)world_metrics(&world).index_capacity;
    caller_fill(&caller, 0, capacity, 10);
    caller_read(&caller, 0, capacity);
    uint64_t reads = world.device.metrics.device_reads;
    caller_set(&caller, capacity, 1, 10, 0);
    ck_assert_uint_le(world.device.metrics.device_reads - reads, INDEX_EVICTION_PATIENCE / 300);
    ck_assert_uint_gt(world_metrics(&world).evictions, 0);
}

TEST(clock_keeps_what_was_read_when_the_index_is_the_limit_too) {
    start_with(128, STORE_EVICT_CLOCK);
    client_fill(&client, 0, 50, 10);
    for (unsigned lap = 1; lap <= 5; lap++) {
        ck_assert_uint_eq(client_count(&client, 0, 50, 10), 50);
        client_fill(&client, lap * 10000, 4000, 10);
    }
    ck_assert_uint_gt(world_metrics(&world).index_full_evictions, 40);
    ck_assert_uint_eq(world_metrics(&world).carried_items, 0);
}

TEST(sets_progress_and_wear_is_bounded_when_everything_is_read) {
    start_with(32, STORE_EVICT_CLOCK);
    for (unsigned first = 0; first < 6000; first += 100) {
        client_fill(&client, first, 100, 900);
        client_count(&client, 0, first + 100, 900);
    }
    ck_assert_uint_le(world_metrics(&world).carried_items, 6000 * 3 / 2 + 16 * 18);
    ck_assert_uint_gt(world_metrics(&world).kept_slabs, 0);
    ck_assert_uint_le(world.device.metrics.device_writes, 3 * 6000 / 17);
}

TEST(writers_cannot_take_the_room_that_a_reinsert_needs) {
    start_with(48, STORE_EVICT_CLOCK);
    client_fill(&client, 0, 80, 4000);
    for (unsigned key = 0; key < 80; key += 4)
        client_count(&client, key, 1, 4000);
    crowd_with_hot_slabs(18);
    world.fake.delay_per_mille = 800;
    struct client writers[4];
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        client_open(&writers[i], &world);
    for (unsigned sent = 0; sent < 240; world_turn(&world)) {
        for (size_t i = 0; i < COUNT_OF(writers); i++) {
            char request[4096];
            snprintf(request, sizeof request, "set w%u 0 0 4000\r\n%04000d\r\n", sent, 0);
            if (writers[i].status == RUN_NEEDS_INPUT && ++sent)
                client_send(&writers[i], text_span(request));
            client_step(&writers[i]);
        }
    }
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        client_close(&writers[i]);
    for (unsigned key = 0; key < 80; key += 4)
        ck_assert_uint_eq(client_count(&client, key, 1, 4000), 1);
    ck_assert_uint_eq(client_count(&client, 0, 80, 4000), 20);
    ck_assert_uint_ge(world_metrics(&world).carried_items, 20);
}

TEST(a_damaged_item_is_not_reinserted_and_hides_no_other) {
    start_with(32, STORE_EVICT_CLOCK);
    client_fill(&client, 0, 8, 900);
    client_count(&client, 0, 8, 900);
    client_fill(&client, 100, 300, 900);
    world_settle(&world);
    world.fake.bytes[LABEL_BYTES + 9] ^= 8; /* the first item's length */
    crowd_with_hot_slabs(24);
    client_fill(&client, 400, 500, 900);
    ck_assert_uint_eq(client_count(&client, 0, 8, 900), 7);
    ck_assert_uint_ge(world_metrics(&world).carried_items, 7);
}

TEST(empty_memory_slabs_go_before_live_ones) {
    unit_prepare(32);
    world.cache.config.memory_bytes = 4 * MB;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    client_fill(&client, 0, 60, 4000);
    for (unsigned i = 0; i < 127 * 6; i++)
        client_ask(&client, "set brief%u 0 1 1|x|", i);
    world_pass_seconds(&world, 1);
    world_settle(&world);
    client_fill(&client, 100, 15 * 6, 900);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
}

TEST(idle_classes_do_not_crowd_a_small_warm_device) {
    unit_prepare(24);
    world.cache.config.classes.profile.count = 0;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
    const struct classes *classes = store_classes(world.cache.store);
    for (unsigned id = 0; id + 1 < classes->count; id++)
        client_fill(&client, id, 1, classes->chunk_bytes[id] - 30);
    client_fill(&client, 100, 500, 900);
    ck_assert_uint_eq(client_count(&client, 500, 100, 900), 100);
}
