/* Memory that follows the load, and a saved cache under other sizes. */
#include <unistd.h>

#include "store/memory/fc_slab_pool.h"
#include "store/sizing/fc_store_layout.h"
#include "store/space/fc_index_advice.h"
#include "unit/total_memory.h"

enum change {
    MORE_MEMORY,
    FAR_MORE_MEMORY,
    TOTAL_IN_PLACE_OF_I,
    LARGER_I,
    LARGER_DEVICE,
    OTHER_CLASSES,
    CHANGE_COUNT
};

static void resize_device(uint64_t bytes) {
    world.disk.share = (struct share){.device_bytes = bytes, .count = 1, .bytes = bytes};
}

/* The second half of the runs ends with a kill. */
TEST_RUNS(a_restart_keeps_everything_without_reading_it_and_uses_the_new_room, 2 * CHANGE_COUNT) {
    enum change change = (enum change)(run % CHANGE_COUNT);
    struct store_config *config = &world.cache.config;
    unit_prepare(32768);
    config->keeps_room_to_save = true;
    world.cache.survives_kills = run >= CHANGE_COUNT;
    config->index_bytes = (change == LARGER_DEVICE || change == OTHER_CLASSES ? 2 : 1) * MB;
    if (change == LARGER_DEVICE)
        resize_device(24 * MB);
    if (change <= FAR_MORE_MEMORY)
        give_total(0);
    unit_start();
    unsigned count = change == LARGER_DEVICE ? 40000 : 70000;
    caller_fill(&caller, 0, count, 400);
    struct store_metrics before = world_metrics(&world);
    (run >= CHANGE_COUNT ? unit_kill : unit_stop)();

    if (change <= TOTAL_IN_PLACE_OF_I)
        give_total(change == FAR_MORE_MEMORY ? 120 * MB : 3 * MB);
    config->index_bytes += change == LARGER_I ? MB : 0;
    resize_device(world.fake.size);
    if (change == OTHER_CLASSES)
        config->classes.profile.count = 0;
    device_reset_metrics(&world.device);
    ck_assert(cache_open(&world.cache, &world.error));
    ck_assert_uint_le(world.device.metrics.device_read_bytes, 2 * LABEL_BYTES + before.bytes / 10);
    cache_close(&world.cache);
    unit_start();
    unsigned held = (unsigned)(run >= CHANGE_COUNT ? before.device_items : count);
    caller_fill(&caller, count, count, 400);
    ck_assert_uint_eq(caller_count(&caller, 0, 2 * count), held + count);
    unit_stop();
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, 2 * count), held + count);
}

static void start_with_4_mb(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.memory_bytes = 4 * MB;
    world.cache.config.index_bytes = MB;
    unit_start();
}

TEST(memory_goes_to_hot_reads_and_then_to_overwrites) {
    start_with_4_mb(2048);
    caller_fill(&caller, 0, 12000, 900);
    uint64_t random = 1, reads = 0, writes = 0;
    for (int i = 0; i < 60000; i++) {
        reads = i == 50000 ? world.device.metrics.device_reads : reads;
        caller_get(&caller, (unsigned)random_below(&random, 3000));
    }
    ck_assert_uint_lt(world.device.metrics.device_reads - reads, 100);
    for (int i = 0; i < 60000; i++) {
        writes = i == 50000 ? world.device.metrics.device_writes : writes;
        caller_set(&caller, 20000 + (unsigned)random_below(&random, 3000), 1, 900, 0);
        world_turn(&world);
    }
    ck_assert_uint_eq(world.device.metrics.device_writes, writes);
    ck_assert_uint_eq(shared_bytes(), 5 * MB);
}

TEST(a_cache_that_is_evicting_gives_little_more_than_a_quarter_to_copies) {
    start_with_4_mb(512);
    caller_fill(&caller, 0, 14000, 900);
    ck_assert_uint_gt(world_metrics(&world).device_evicted_items, 0);
    for (int i = 0; i < 8; i++)
        ck_assert_uint_eq(caller_read(&caller, 6000, 3000), 3000);
    uint64_t limit = world_metrics(&world).hot_limit_bytes;
    ck_assert(limit > MB && limit <= MB + world.fake.size / 32);
}

/* The last run mixes the sizes. */
TEST_RUNS(large_values_fill_four_fifths_of_the_memory_that_they_take, 6) {
    static const size_t lengths[] = {300000, 327700, 400000, 525000, 1000000};
    unit_prepare(32768);
    world.cache.config.classes = (struct class_config){MB, 84, 1.25, {0}};
    world.cache.config.memory_bytes = 128 * MB;
    unit_start();
    uint64_t random = 1, bytes = 0;
    for (unsigned key = 0; key < 600; key++) {
        size_t length = run < 5 ? lengths[run] : 300000 + random_below(&random, 700000);
        caller_set(&caller, key, 1, length, 0);
        bytes += length;
    }
    world_settle(&world);
    struct store_metrics metrics = world_metrics(&world);
    uint64_t in_memory = bytes - metrics.device_live_bytes;
    ck_assert_uint_ge(in_memory, (metrics.bytes - metrics.device_live_bytes) / 5 * 4);
    ck_assert_uint_ge(in_memory, 115 * MB / 4 * 3); /* of -m, less the buffers and the headroom */
    for (int i = 0; i < 4; i++)
        ck_assert_uint_eq(caller_read(&caller, 0, 40), 40);
    ck_assert_uint_ge(world_metrics(&world).hot_items, 36);
    ck_assert_uint_eq(caller_count(&caller, 0, 600), 600);
}

TEST(the_pool_gives_no_unit_twice_and_ends_whole) {
    static struct pool_run runs[64];
    static uint8_t is_out[32 * UNITS_PER_SLAB];
    struct slab_pool pool;
    uint64_t random = 1;
    ck_assert(slab_pool_init(&pool, 32, 4096));
    for (int step = 0; step < 100000 + 64; step++) {
        struct pool_run *mine =
            &runs[step < 100000 ? random_below(&random, 64) : (uint64_t)step % 64];
        uint32_t units = LEAST_RUN_UNITS + (uint32_t)random_below(&random, 13);
        EXPECT(slab_pool_has_run(&pool, UNITS_PER_SLAB) == (slab_pool_free_slabs(&pool) > 0));
        if (mine->units) {
            slab_pool_give_back(&pool, *mine);
            memset(is_out + mine->first, 0, mine->units);
            mine->units = 0;
        } else if (step < 100000 && slab_pool_has_run(&pool, units)) {
            *mine = slab_pool_take(&pool, units, POOL_MEMORY_SLAB, 0);
            EXPECT(mine->first + units <= pool.limit && !memchr(is_out + mine->first, 1, units));
            memset(is_out + mine->first, 1, units);
        }
        if (step == 50000)
            slab_pool_set_limit(&pool, 20 * UNITS_PER_SLAB);
        if (step >= 50000 && step < 51000)
            for (size_t i = 0; i < 64; i++)
                if (runs[i].units && runs[i].first + runs[i].units > pool.limit) {
                    slab_pool_give_back(&pool, runs[i]);
                    memset(is_out + runs[i].first, 0, runs[i].units);
                    runs[i].units = 0;
                }
    }
    ck_assert(!slab_pool_set_limit(&pool, pool.limit) && slab_pool_free_slabs(&pool) == 20);
    slab_pool_free(&pool);
}

TEST(the_warning_of_a_full_index_gives_the_i_and_repeats_hourly) {
    unit_prepare(65536);
    unit_start();
    store_warn_of_small_index(world.cache.store);
    ck_assert(world_logged(
        &world, "even at 4 KB each; to fill the device with items of 4096 bytes, give -i 4,"));
    caller_fill(&caller, 1000, 6000, 1024 - item_size(5, 0));
    ck_assert(world_logged(&world, "items of 1024 bytes, give -i 15, or --total-memory"));
    off_t logged = lseek(world.log.fd, 0, SEEK_END);
    world_pass_seconds(&world, INDEX_ADVICE_SECONDS - 1);
    caller_fill(&caller, 10000, 1000, 900);
    ck_assert_int_eq(lseek(world.log.fd, 0, SEEK_END), logged);
    world_pass_seconds(&world, 1);
    caller_fill(&caller, 20000, 1000, 900);
    ck_assert_int_gt(lseek(world.log.fd, 0, SEEK_END), logged);
}

/* The copies take the places of every third item, so that no gap between them is a slab long. */
TEST(hot_copies_of_large_items_do_not_keep_a_writer_waiting) {
    const size_t length = WORLD_SLAB_BYTES * 2 / 5;
    unit_prepare(2048);
    world.cache.config.classes.profile.count = 0;
    world.cache.config.memory_bytes = (uint64_t)64 * WORLD_SLAB_BYTES;
    unit_start();
    caller_fill(&caller, 0, 130, length);
    for (unsigned key = 1000; key < 1150; key++) {
        caller_set(&caller, key, 1, length, 0);
        world_settle(&world);
    }
    for (unsigned key = 1000; key < 1150; key += 3)
        caller_delete(&caller, key);
    for (int i = 0; i < 3; i++)
        caller_read(&caller, 0, 60);
    world_settle(&world);
    uint64_t copies = world_metrics(&world).hot_items;
    ck_assert_uint_gt(copies, 40);
    for (unsigned key = 1; key < 5; key++)
        caller_set(&caller, 2000 + key, 1, (size_t)key * key * 100, 0);
    ck_assert_uint_ge(world_metrics(&world).hot_items, copies - 8);
}

TEST(a_full_index_is_kept_when_a_larger_device_needs_larger_tables) {
    unit_prepare(16384);
    world.cache.config.keeps_room_to_save = true;
    resize_device(240 * MB);
    give_total(0);
    world.cache.config.total_memory_bytes += 512 * KB;
    unit_start();
    unsigned count = (unsigned)world_metrics(&world).index_max_capacity;
    caller_fill(&caller, 0, count, 10);
    uint64_t held = world_metrics(&world).curr_items;
    unit_stop();
    resize_device(244 * MB);
    unit_start();
    ck_assert_uint_eq(world_metrics(&world).restored_items, held);
    ck_assert(!world_logged(&world, "scanned"));
    caller_fill(&caller, count, 20000, 10);
    ck_assert_uint_eq(caller_count(&caller, count, 20000), 20000);
}

TEST(a_restart_with_far_more_memory_leaves_no_part_to_add_that_is_larger_than_the_index) {
    unit_prepare(65536);
    world.cache.config.keeps_room_to_save = true;
    give_total(0);
    unit_start();
    unsigned count = (unsigned)world_metrics(&world).index_capacity / 2;
    caller_fill(&caller, 0, count, 10);
    unit_stop();
    give_total(400 * MB);
    unit_start();
    struct store_metrics metrics = world_metrics(&world);
    ck_assert_uint_ge(metrics.index_capacity, metrics.index_max_capacity / ITEMX_MAX_PARTS);
    ck_assert(metrics.restored_items == count && !world_logged(&world, "scanned"));
}

/* Stands for a process that keeps three copies of the largest item for its clients. */
static void keep_three_items(const void *owner, uint64_t total_bytes, struct store_config *config) {
    (void)owner, (void)total_bytes;
    config->total_memory_bytes -= min_u64(config->total_memory_bytes, 3 * config->max_item_bytes);
}

/* The second run ends with a kill. */
TEST_RUNS(serving_saved_items_over_the_limit_comes_out_of_the_total, 2) {
    struct store_config *config = &world.cache.config;
    unit_prepare(512);
    config->keeps_room_to_save = true;
    world.cache.survives_kills = run;
    config->max_item_bytes = 2 * MB;
    give_total(MB);
    unit_start();
    caller_set(&caller, 1, 1, 3 * MB / 2, 0);
    world_settle(&world);
    caller_fill(&caller, 2, 5000, 900);
    world_settle(&world);
    (run ? unit_kill : unit_stop)();
    config->max_item_bytes = 0;
    config->process.share_total = keep_three_items;
    give_total(0);
    EXPECT_REFUSAL(world_start(&world), "1537 KB, which --total-memory has no room to serve");
    give_total(10 * MB);
    unit_start();
    ck_assert_uint_eq(caller_get(&caller, 1), 1);
    uint64_t with_item = shared_bytes();
    caller_delete(&caller, 1);
    (run ? unit_kill : unit_stop)();
    unit_start();
    ck_assert_uint_ge(shared_bytes(), with_item + 4 * (3 * MB / 2));
}

TEST(an_index_that_can_still_grow_is_not_called_full) {
    unit_prepare(4096);
    give_total(2 * MB);
    world.cache.config.request_timeout_ms = 1;
    unit_start();
    caller_fill(&caller, 0, (unsigned)world_metrics(&world).index_max_capacity / 2, 10);
    ck_assert_uint_gt(world_metrics(&world).index_evictions, 0);
    ck_assert(!world_logged(&world, "the index is full"));
}
