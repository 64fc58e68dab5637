/* An index that grows and shrinks, while it serves and over a restart. */
#include <sys/mman.h>
#include <unistd.h>

#include "store/space/fc_index_resizer.h"
#include "unit/total_memory.h"
#include "util/fc_memory.h"

TEST(the_index_grows_as_keys_come_and_takes_its_memory_from_the_slabs) {
    unit_prepare(4096);
    give_total(2 * MB);
    unit_start();
    struct store_metrics first = world_metrics(&world);
    uint64_t shared = shared_bytes();
    unsigned count = (unsigned)first.index_max_capacity;
    ck_assert_uint_le(first.index_capacity, count / 12 + 1);
    for (unsigned key = 0; key < count; key += 1000) {
        caller_fill(&caller, key, (unsigned)min_u64(1000, count - key), 10);
        EXPECT(shared_bytes() <= shared && !world_metrics(&world).evictions);
    }
    ck_assert_uint_eq(caller_count(&caller, 0, count), count);
    struct store_metrics last = world_metrics(&world);
    ck_assert(last.hash_bytes <= (uint64_t)count * 14 &&
              last.memory_slab_bytes < first.memory_slab_bytes / 4);
    caller_fill(&caller, count, 1, 10);
    ck_assert(world_metrics(&world).index_evictions > 0 &&
              world_logged(&world, "raise --total-memory to"));
}

/* In the first split, half of the entries have yet to move, and a search cannot push those aside.
 */
TEST_RUNS(keys_that_come_in_the_middle_of_a_split_evict_none, 16) {
    unit_secret_seed = (uint64_t)run;
    unit_prepare(4096);
    give_total(2 * MB);
    unit_start();
    caller_fill(&caller, 0, (unsigned)world_metrics(&world).index_capacity * 2, 10);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
}

TEST(a_dump_gives_each_lasting_key_once_while_the_index_grows) {
    static uint8_t seen[400000];
    const unsigned lasting = 30000;
    unit_prepare(4096);
    give_total(2 * MB);
    unit_start();
    caller_fill(&caller, 0, lasting, 10);
    uint64_t index_bytes = world_metrics(&world).hash_bytes;
    struct caller dumper;
    struct store_view view;
    caller_open(&dumper, &world);
    struct store_dump *dump = store_dump_open(world.cache.store, &dumper.waiter, STORE_ANY_CLASS);
    unsigned next = lasting;
    for (unsigned key; caller_dump_next(&dumper, dump, &key, &view);) {
        EXPECT(key < lasting && seen[key]++ == 0);
        caller_fill(&caller, next, 6, 10);
        next += 6;
    }
    store_dump_close(dump);
    ck_assert_ptr_null(memchr(seen, 0, lasting));
    ck_assert_uint_ge(world_metrics(&world).hash_bytes, 3 * index_bytes);
}

TEST(a_kill_at_any_turn_of_a_growth_loses_only_what_was_in_memory) {
    unit_prepare(4096);
    give_total(2 * MB);
    world.cache.config.keeps_room_to_save = world.cache.survives_kills = true;
    unit_start();
    unsigned next = 0, kills = 0;
    while (world_metrics(&world).index_capacity < world_metrics(&world).index_max_capacity) {
        caller_fill(&caller, next, 50, 100);
        next += 50;
        world_turn(&world);
        struct store_metrics before = world_metrics(&world);
        if (before.index_capacity == itemx_capacity_of(before.hash_bytes / ITEMX_BUCKET_BYTES))
            continue;
        unit_kill(); /* partway through a split */
        unit_start();
        kills++;
        EXPECT(world_metrics(&world).restored_items == before.device_items);
    }
    ck_assert(kills > 5 && !world_logged(&world, "loaded"));
    ck_assert_uint_eq(caller_count(&caller, 0, next), world_metrics(&world).curr_items);
}

TEST(no_run_of_restarts_with_more_memory_passes_the_limit_on_parts) {
    uint64_t random = 1;
    for (int life = 0; life < 1000; life++) {
        struct itemx_shape shape = {0};
        struct itemx_limit limit = {.bucket_count = 65536};
        for (int restart = 0; restart < 6; restart++) {
            if (!itemx_shape_suits(shape, limit)) {
                EXPECT(restart >= 3);
                shape = (struct itemx_shape){0};
            }
            for (uint64_t steps = 1 + random_below(&random, 16); steps--;)
                itemx_shape_grow(&shape, limit);
            EXPECT(itemx_shape_is_valid(&shape) &&
                   itemx_shape_buckets(&shape) <= limit.bucket_count);
            limit.bucket_count += (uint32_t)random_below(&random, 3 * (uint64_t)limit.bucket_count);
        }
    }
    ck_assert(2 * 4.6 * ITEMX_MAX_PARTS / (double)(1ULL << ITEMX_TAG_BITS) <= 1e-8);
}

enum {
    LASTING_KEYS = 3000, /* numbered from 0; they outlive each burst */
    BURST_TTL = 100,
};

/* Leaves an index of the least size, with the lasting keys on the device. */
static void start_with_lasting_keys(bool survives_kills) {
    unit_prepare(4096);
    world.cache.config.keeps_room_to_save = true;
    world.cache.survives_kills = survives_kills;
    give_total(0);
    unit_start();
    caller_fill(&caller, 0, LASTING_KEYS, 10);
    unit_stop();
    unit_start();
}

/* Adds keys that expire, until the cache has so many. */
static void burst_to(uint64_t count) {
    static unsigned next = LASTING_KEYS;
    for (uint64_t held = world_metrics(&world).curr_items; held < count; held++)
        caller_set(&caller, next++, 1, 10, BURST_TTL);
    world_settle(&world);
}

/* Returns the size that the index has then. */
static uint64_t burst(void) {
    burst_to(world_metrics(&world).index_max_capacity / 100 * 98);
    return world_metrics(&world).hash_bytes;
}

static void wait_seconds(uint32_t seconds) {
    while (seconds--) {
        world_pass_seconds(&world, 1);
        world_settle(&world);
    }
}

static void expire_burst(void) {
    world_pass_seconds(&world, BURST_TTL - 1);
    world_settle(&world);
    wait_seconds(1);
}

static bool is_resizing(void) {
    struct store_metrics metrics = world_metrics(&world);
    return metrics.index_capacity < itemx_capacity_of(metrics.hash_bytes / ITEMX_BUCKET_BYTES);
}

static void turn_until_resizing(void) {
    for (int turns = 0; !is_resizing(); turns++) {
        EXPECT(turns < 1000);
        world_turn(&world);
    }
}

static void begin_shrinking(void) {
    expire_burst();
    world_pass_seconds(&world, INDEX_SHRINK_DELAY_SECONDS);
    turn_until_resizing();
}

static void expect_lasting_keys(void) {
    ck_assert_uint_eq(caller_count(&caller, 0, LASTING_KEYS), LASTING_KEYS);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    world_recount(&world);
}

static void flush_burst(void) {
    store_flush(world.cache.store, 0);
    caller_fill(&caller, 0, LASTING_KEYS, 10);
}

static void expire_burst_while_stopped(void) {
    unit_stop();
    world_pass_seconds(&world, BURST_TTL);
    unit_start();
}

static void expire_burst_after_a_kill(void) {
    unit_kill();
    world_pass_seconds(&world, BURST_TTL);
    unit_start();
}

static const struct {
    const char *name;
    void (*end_burst)(void);
} endings[] = {
    {.name = "flush_all", .end_burst = flush_burst},
    {.name = "expiry", .end_burst = expire_burst},
    {.name = "expiry while stopped", .end_burst = expire_burst_while_stopped},
    {.name = "expiry after a kill", .end_burst = expire_burst_after_a_kill},
};

TEST_RUNS(the_pool_has_its_memory_back_ten_seconds_after_a_burst_has_gone, COUNT_OF(endings)) {
    start_with_lasting_keys(true);
    struct store_metrics first = world_metrics(&world);
    uint64_t grown_bytes = burst();
    ck_assert_uint_eq(grown_bytes, 12 * first.hash_bytes);
    endings[run].end_burst();
    wait_seconds(INDEX_SHRINK_DELAY_SECONDS - 1);
    ck_assert_msg(world_metrics(&world).hash_bytes == grown_bytes, "%s", endings[run].name);
    wait_seconds(1);
    struct store_metrics last = world_metrics(&world);
    ck_assert_msg(last.hash_bytes == first.hash_bytes, "%s", endings[run].name);
    ck_assert_uint_eq(last.total_mem_slab, first.total_mem_slab);
    ck_assert_uint_eq(last.index_max_capacity, first.index_max_capacity);
    expect_lasting_keys();
    ck_assert_uint_eq(burst(), grown_bytes);
    expect_lasting_keys();
}

static uint64_t resident_image_bytes(void) {
    static unsigned char pages[16 * MB / MEMORY_SMALLEST_PAGE_BYTES];
    const struct segment *segment = &world.cache.segment;
    ck_assert_uint_le(segment->image_bytes, 16 * MB);
    ck_assert_int_eq(mincore(segment->image, segment->image_bytes, pages), 0);
    uint64_t bytes = 0, page_bytes = (uint64_t)getpagesize();
    for (size_t i = 0; i < segment->image_bytes / page_bytes; i++)
        bytes += (pages[i] & 1) * page_bytes;
    return bytes;
}

TEST(the_system_gets_back_the_memory_of_an_index_that_has_shrunk) {
    start_with_lasting_keys(true);
    uint64_t grown_bytes = burst(), resident_bytes = resident_image_bytes();
    expire_burst();
    wait_seconds(INDEX_SHRINK_DELAY_SECONDS);
    uint64_t freed_bytes = grown_bytes - world_metrics(&world).hash_bytes;
    ck_assert_uint_le(resident_image_bytes(), resident_bytes - freed_bytes + 64 * KB);
    unit_kill();
    unit_start();
    ck_assert_uint_le(resident_image_bytes(), resident_bytes - freed_bytes + 256 * KB);
}

TEST(a_load_that_wavers_by_a_fifth_does_not_resize_the_index) {
    start_with_lasting_keys(false);
    uint64_t least_bytes = world_metrics(&world).hash_bytes;
    unsigned count = LASTING_KEYS;
    for (; world_metrics(&world).hash_bytes < 3 * least_bytes; count += 100) {
        caller_fill(&caller, count, 100, 10);
        world_settle(&world);
    }
    for (unsigned key = count / 5 * 4; key < count; key++)
        caller_delete(&caller, key);
    wait_seconds(10 * INDEX_SHRINK_DELAY_SECONDS);
    ck_assert_uint_eq(world_metrics(&world).hash_bytes, 3 * least_bytes);
}

/* The sets have room, so no turn is taken until they are over. */
TEST(keys_that_return_during_a_merge_call_it_off) {
    start_with_lasting_keys(false);
    struct store_metrics first = world_metrics(&world);
    burst_to(first.index_capacity);
    begin_shrinking();
    caller_fill(&caller, LASTING_KEYS, (unsigned)first.index_capacity / 2, 10);
    ck_assert(is_resizing());
    while (is_resizing()) {
        world_turn(&world);
        EXPECT(world_metrics(&world).hash_bytes == 2 * first.hash_bytes);
    }
    expect_lasting_keys();
}

/* The keys that come while the sampler waits fill its sample before it has been over the index. */
TEST(stats_prefixes_counts_no_keys_for_the_parts_that_the_index_has_given_up) {
    start_with_lasting_keys(false);
    burst();
    expire_burst();
    wait_seconds(INDEX_SHRINK_DELAY_SECONDS);
    world.fake.holds_reads = true;
    client_send(&client, text_span("stats prefixes\r\n"));
    for (int turns = 0; turns < 3; turns++) {
        client_step(&client);
        world_turn(&world);
    }
    caller_fill(&caller, LASTING_KEYS, 6000, 10);
    world.fake.holds_reads = false;
    const char *reply = client_ask(&client, "%s", "");
    ck_assert_msg(strstr(reply, "STAT sampled_items 8192|"), "%s", reply);
    const char *items = strstr(reply, "STAT total_items ");
    ck_assert_msg(items, "%s", reply);
    ck_assert_double_eq_tol(strtod(items + strlen("STAT total_items "), NULL), LASTING_KEYS + 6000,
                            500);
}

TEST(a_dump_gives_each_key_once_while_the_index_shrinks) {
    static uint8_t seen[LASTING_KEYS];
    start_with_lasting_keys(false);
    uint64_t grown_bytes = burst();
    begin_shrinking();
    struct store_view view;
    struct store_dump *dump = store_dump_open(world.cache.store, &caller.waiter, STORE_ANY_CLASS);
    for (unsigned key; caller_dump_next(&caller, dump, &key, &view); world_turn(&world))
        EXPECT(key < LASTING_KEYS && seen[key]++ == 0);
    store_dump_close(dump);
    ck_assert_ptr_null(memchr(seen, 0, LASTING_KEYS));
    ck_assert_uint_eq(world_metrics(&world).hash_bytes, grown_bytes / 12);
}

/* Each life gets a turn further than the one before. */
TEST(a_kill_at_any_turn_of_shrinking_loses_nothing) {
    start_with_lasting_keys(true);
    uint64_t grown_bytes = burst();
    expire_burst();
    unsigned turns = 0;
    for (; world_metrics(&world).hash_bytes > grown_bytes / 12; turns++) {
        world_pass_seconds(&world, INDEX_SHRINK_DELAY_SECONDS);
        for (unsigned turn = 0; turn <= turns; turn++)
            world_turn(&world);
        unit_kill();
        unit_start();
        EXPECT(world_metrics(&world).restored_items == LASTING_KEYS && turns < 100);
    }
    ck_assert(turns > 5 && !world_logged(&world, "damaged"));
    expect_lasting_keys();
}

TEST(a_clean_stop_in_the_middle_of_a_split_loses_nothing) {
    start_with_lasting_keys(false);
    unsigned count = LASTING_KEYS;
    for (; !is_resizing(); count += 100) {
        caller_fill(&caller, count, 100, 10);
        world_turn(&world);
    }
    unit_stop();
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, count), count);
    world_recount(&world);
}

TEST(a_clean_stop_in_the_middle_of_a_merge_loses_nothing) {
    start_with_lasting_keys(false);
    burst();
    begin_shrinking();
    world_turn(&world);
    ck_assert(is_resizing());
    unit_stop();
    unit_start();
    expect_lasting_keys();
}

/* Leaves a full index of two tables. */
static uint64_t burst_in_two_tables(void) {
    burst();
    unit_stop();
    give_total(4 * MB);
    unit_start();
    return burst();
}

TEST(each_table_of_an_index_whose_memory_was_raised_shrinks) {
    start_with_lasting_keys(true);
    uint64_t grown_bytes = burst_in_two_tables();
    expire_burst();
    wait_seconds(INDEX_SHRINK_DELAY_SECONDS);
    ck_assert_uint_lt(world_metrics(&world).hash_bytes, grown_bytes / 5);
    expect_lasting_keys();
    unit_kill();
    unit_start();
    expect_lasting_keys();
    unit_stop();
    unit_start();
    expect_lasting_keys();
    ck_assert_uint_ge(burst(), grown_bytes / 10 * 9);
    ck_assert(!world_logged(&world, "scanned"));
}

static const struct {
    const char *name;
    uint64_t first_bytes, raised_bytes, last_bytes; /* beyond the least total that works */
    bool is_killed;
} reductions[] = {
    {.name = "a tenth less", .first_bytes = 2 * MB, .last_bytes = 1300 * KB},
    {.name = "half as much", .first_bytes = 5 * MB},
    {.name = "after a kill", .first_bytes = 2 * MB, .is_killed = true},
    {.name = "two tables", .raised_bytes = 4 * MB, .last_bytes = 3 * MB},
};

static unsigned fill_index(unsigned count) {
    unsigned end = (unsigned)world_metrics(&world).index_max_capacity;
    caller_fill(&caller, count, end - count, 10);
    return end;
}

TEST_RUNS(with_less_memory_a_start_reads_only_the_index_and_keeps_the_newest,
          COUNT_OF(reductions)) {
    unit_prepare(4096);
    world.cache.config.keeps_room_to_save = true;
    world.cache.survives_kills = reductions[run].is_killed;
    give_total(reductions[run].first_bytes);
    unit_start();
    unsigned count = fill_index(0);
    if (reductions[run].raised_bytes) {
        unit_stop();
        give_total(reductions[run].raised_bytes);
        unit_start();
        count = fill_index(count);
    }
    unsigned saved = reductions[run].is_killed ? world_metrics(&world).device_items : count;
    (reductions[run].is_killed ? unit_kill : unit_stop)();
    give_total(reductions[run].last_bytes);
    device_reset_metrics(&world.device);
    ck_assert(cache_open(&world.cache, &world.error));
    ck_assert_uint_le(world.device.metrics.device_read_bytes,
                      2 * LABEL_BYTES + (uint64_t)20 * count);
    cache_close(&world.cache);

    unit_start();
    struct store_metrics metrics = world_metrics(&world);
    unsigned kept = (unsigned)metrics.restored_items, newest = kept / 3;
    ck_assert_msg(kept < saved && kept <= metrics.index_capacity &&
                      kept >= metrics.index_capacity / 100 * 95,
                  "%s: kept %u, with room for %u", reductions[run].name, kept,
                  (unsigned)metrics.index_capacity);
    ck_assert_uint_eq(caller_count(&caller, 0, count), kept);
    ck_assert_uint_eq(caller_count(&caller, saved - newest, newest), newest);
    world_recount(&world);
}

TEST(a_saved_index_that_is_a_little_too_large_for_the_total_borrows_from_m) {
    struct store_config *config = &world.cache.config;
    unit_prepare(4096);
    config->keeps_room_to_save = true;
    give_total(3 * MB);
    config->memory_bytes = 2 * MB;
    unit_start();
    unsigned count = fill_index(0);
    uint64_t shared = shared_bytes();
    unit_stop();
    config->total_memory_bytes -= 200 * KB;
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, count), count);
    ck_assert_uint_lt(shared_bytes(), shared - 100 * KB);
}

TEST(with_memory_for_less_than_a_part_a_start_reads_the_keys_and_keeps_all_that_fits) {
    unit_prepare(4096);
    world.cache.config.keeps_room_to_save = true;
    world.cache.config.index_bytes = 8 * MB;
    unit_start();
    caller_fill(&caller, 0, 450000, 10);
    unit_stop();
    give_total(0);
    unit_start();
    unsigned capacity = (unsigned)world_metrics(&world).index_max_capacity;
    ck_assert(capacity < 450000 && world_metrics(&world).restored_items == capacity);
    ck_assert_uint_eq(caller_count(&caller, 0, 450000), capacity);
    ck_assert_uint_eq(caller_count(&caller, 400000, 50000), 50000);
}
