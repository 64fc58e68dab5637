/* The rows of the table in docs/failures.md, which says how much memory each use takes at most. */
#include <inttypes.h>

#include "config/fc_options.h"
#include "config/fc_total_memory.h"
#include "store/memory/fc_hot_tier.h"
#include "store/sizing/fc_memory_advice.h"
#include "unit/unit.h"

static struct layout layout_of(uint64_t device_bytes, uint64_t memory_bytes, uint64_t index_bytes) {
    struct store_config config = {.classes = {MB, 84, 1.25, {0}},
                                  .area_bytes = device_bytes,
                                  .memory_bytes = memory_bytes,
                                  .index_bytes = index_bytes};
    struct layout layout;
    ck_assert_msg(layout_make(&layout, &config, false, &world.error), "%s", world.error.text);
    return layout;
}

static struct memory_table rows_of(const struct layout *layout) {
    return memory_budget_rows(&layout->memory, itemx_shape_buckets(&layout->index_shape));
}

TEST(the_slab_table_and_the_index_keep_to_their_shares) {
    for (uint64_t device_bytes = 64 * MB; device_bytes <= 16 * TB; device_bytes *= 4) {
        for (uint64_t index_bytes = MB; index_bytes <= 64 * GB; index_bytes *= 4) {
            struct layout layout = layout_of(device_bytes, 64 * MB, index_bytes);
            struct memory_table rows = rows_of(&layout);
            uint64_t slots = layout.slot_count;
            uint64_t bytes = slabs_memory_bytes(layout.id_count, slots);
            EXPECT(bytes <= 160 * slots + index_bytes * 8 / 1000);
            EXPECT(bytes + regions_memory_bytes(slots) <= rows.budget_slab_table_bytes);
            EXPECT(layout.buffers_at - layout.overflow_at <= index_bytes * 16 / 100);
            EXPECT(layout.buffers_at - layout.index_at <= rows.budget_index_bytes);
            EXPECT(rows.budget_index_bytes <= index_bytes / 1000 * (1000 + 160 + 4 * 16));
        }
    }
}

TEST(the_regions_of_any_device_take_at_most_2_4_mb) {
    size_t each = sizeof(struct region) + EXPIRY_BIN_COUNT * sizeof(struct expiry_bin);
    for (uint64_t slots = 1; slots < UINT32_MAX; slots += 1 + slots / 4096) {
        EXPECT(divide_up(slots, regions_slots_each(slots)) * each <= regions_memory_bytes(slots));
        EXPECT(regions_memory_bytes(slots) <= 24 * MB / 10);
    }
}

TEST(the_pools_tables_take_at_most_1_3_percent) {
    struct slab_pool pool;
    struct hot hot;
    ck_assert(slab_pool_init(&pool, 64, MB) && hot_init(&hot, &pool));
    size_t bytes = hot.table_size * HOT_TABLE_ROW_BYTES +
                   pool.mapped_units / LEAST_RUN_UNITS * sizeof *hot.segments;
    ck_assert_uint_le(bytes, 64 * hot_table_bytes(MB));
    struct layout layout = layout_of(TB, GB, 64 * MB);
    ck_assert_uint_le(rows_of(&layout).budget_pool_tables_bytes, GB * 13 / 1000);
    hot_free(&hot);
    slab_pool_free(&pool);
}

/* The layout of a daemon with this command line. Its total is in *shares. */
static struct layout layout_of_flags(struct memory_shares *shares, uint64_t device_bytes,
                                     const char *flags, uint64_t total_bytes) {
    static char line[256];
    static struct options options;
    char *words[16];
    int count = 0;
    snprintf(line, sizeof line, "fatcache -D d --total-memory=%" PRIu64 "M %s",
             divide_up(total_bytes, MB), flags);
    for (char *word = strtok(line, " "); word; word = strtok(NULL, " "))
        words[count++] = word;
    words[count] = NULL;
    struct store_config config = {.area_bytes = device_bytes};
    struct layout layout;
    struct log log = {.fd = -1};
    ck_assert_msg(options_parse(&options, count, words, &world.error), "%s", world.error.text);
    config.classes = options.classes;
    config.keeps_room_to_save = options.warm_restart != WARM_RESTART_OFF;
    config.max_item_bytes = options.max_item_bytes;
    ck_assert_msg(total_memory_share(shares, &options, options.max_conns, ENGINE_HELPER_BYTES,
                                     &config, &log, &world.error) &&
                      layout_make(&layout, &config, false, &world.error),
                  "%s", world.error.text);
    return layout;
}

TEST(the_rows_add_up_to_the_total_at_every_size_of_the_index) {
    static const char *const flags[] = {"", "-m 100", "-i 100", "--max-item-size=8m", "-c 5000"};
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        for (uint64_t total = 420 * MB; total <= 300 * GB; total *= 3) {
            struct memory_shares shares;
            struct layout layout = layout_of_flags(&shares, TB, flags[i], total);
            struct itemx_shape shape = layout.index_shape;
            do {
                struct memory_table rows =
                    memory_budget_rows(&layout.memory, itemx_shape_buckets(&shape));
                memory_table_add(&rows, &shares.rows);
                EXPECT(memory_table_sum(&rows) <= total);
                EXPECT(memory_table_sum(&rows) >= total / 100 * 98);
            } while (itemx_shape_grow(&shape, layout.index_limit));
        }
    }
}

/* The rule under "Sizing" in docs/operating.md. */
TEST(the_manuals_rule_fills_a_device_of_100_gb_to_4_tb_and_asks_little_more) {
    static const uint64_t devices[] = {100 * GB, 250 * GB, 500 * GB, TB, 2 * TB, 4 * TB};
    for (size_t i = 0; i < COUNT_OF(devices); i++) {
        for (uint64_t item_bytes = 256; item_bytes <= MB; item_bytes *= 2) {
            uint64_t keys = devices[i] / item_bytes;
            uint64_t total = 21 * keys + devices[i] / GB * 200 * MB / 1024 + 128 * MB;
            struct memory_shares shares;
            struct layout layout = layout_of_flags(&shares, devices[i], "", total);
            uint64_t capacity = itemx_capacity_of(layout.memory.max_buckets);
            EXPECT(capacity >= keys && 21 * (capacity - keys) <= total / 5 + 64 * MB);
        }
    }
}

static struct itemx_shape largest_shape(const struct layout *layout) {
    return itemx_shape_largest(layout->index_shape, layout->index_limit);
}

static const struct advised {
    const char *name, *flags;
    uint64_t total_bytes;
    bool gives_i;
} advised[] = {
    {"a total alone", "", 1200 * MB, false},
    {"a warm restart", "--warm-restart", 1200 * MB, false},
    {"a large -m", "-m 4000", 6 * GB, false},
    {"many connections and large items", "-c 50000 --max-item-size=20m", 2 * GB, false},
    {"-i as well", "-i 100", 1500 * MB, true},
    {"-i and a warm restart", "-i 100 --warm-restart", 1500 * MB, true},
};

/* Returns the layout of the start that follows the advice. */
static struct layout follow(struct memory_shares *shares, const struct layout *layout,
                            const char *flags, struct memory_advice advice) {
    char line[128];
    snprintf(line, sizeof line, advice.index_bytes ? "%s -i %" PRIu64 : "%s", flags,
             advice.index_bytes / MB);
    struct layout next =
        layout_of_flags(shares, layout->config.area_bytes, line, advice.total_bytes);
    struct store_config config = next.config;
    if (config.keeps_room_to_save)
        config.origin.index_shape = largest_shape(layout);
    ck_assert(layout_make(&next, &config, false, &world.error));
    return next;
}

TEST_RUNS(following_the_advice_once_fills_the_device_and_wastes_little, COUNT_OF(advised)) {
    const struct advised *it = &advised[run];
    unsigned advice_count = 0;
    for (uint64_t device = 16 * GB; device <= 4 * TB; device *= 4) {
        for (uint64_t item_bytes = 300; item_bytes < 100000; item_bytes *= 3) {
            struct memory_shares shares;
            struct layout layout = layout_of_flags(&shares, device, it->flags, it->total_bytes);
            struct memory_advice advice =
                memory_advice_for(&layout, layout.index_shape, item_bytes);
            if (advice.total_bytes) {
                advice_count++;
                EXPECT(!advice.index_bytes == !it->gives_i);
                EXPECT(advice.total_bytes <= it->total_bytes + 26 * (device + 4 * GB) / item_bytes);
                layout = follow(&shares, &layout, it->flags, advice);
            }
            struct itemx_shape largest = largest_shape(&layout);
            ck_assert_msg(itemx_capacity_of(itemx_shape_buckets(&largest)) >= device / item_bytes,
                          "%s: %" PRIu64 " GB, %" PRIu64 " B", it->name, device / GB, item_bytes);
            advice = memory_advice_for(&layout, layout.index_shape, item_bytes);
            EXPECT(!advice.total_bytes && !advice.index_bytes);
        }
    }
    ck_assert_uint_ge(advice_count, 10);
}

TEST(there_is_no_advice_where_no_index_could_fill_the_device) {
    struct memory_shares shares;
    struct layout layout = layout_of_flags(&shares, 4 * TB, "", 2 * GB);
    ck_assert_uint_eq(memory_advice_for(&layout, layout.index_shape, 64).total_bytes, 0);
}

TEST(read_buffers_are_kept_up_to_8_mb_beside_huge_pages_that_grow_with_m) {
    for (uint64_t memory_bytes = 64 * MB; memory_bytes <= 64 * GB; memory_bytes *= 4) {
        struct memory_budget budget = layout_of(TB, memory_bytes, 64 * MB).memory;
        ck_assert_uint_le(budget.kept_block_bytes, 8 * MB);
        ck_assert_uint_le(budget.arena_bytes, 16 * MB + memory_bytes / 16);
    }
}

/* No turn is taken, so none of them is written. */
TEST_RUNS(oversized_items_take_a_quarter_of_m_or_one_item, 2) {
    size_t length = run ? 100 * KB : 5000;
    unit_prepare(128);
    world.cache.config.max_item_bytes = 128 * KB;
    unit_start();
    struct store_write write = {.value = caller_value(0, 1, length)};
    struct store_view view;
    unsigned count = 0;
    while (store_write(world.cache.store, caller_request(&caller, count), &write, &view) ==
           STORE_OK)
        count++;
    store_request_release(&caller.request);
    ck_assert_uint_eq(count, run ? 1 : world.cache.config.memory_bytes / 4 / length);
}

static void begin_get(struct caller *reader, unsigned key) {
    struct store_view view;
    caller_open(reader, &world);
    ck_assert_int_eq(store_get(world.cache.store, caller_request(reader, key), &view),
                     STORE_AWAITS_DEVICE);
    device_submit(&world.device);
}

/* In run 0 the clients leave one by one, and in run 1 all at once. */
TEST_RUNS(no_read_begins_while_those_of_clients_that_have_gone_take_over_8_mb, 2) {
    static struct caller readers[12];
    const size_t length = 950 * KB;
    unit_prepare(4096);
    world.cache.config.classes = (struct class_config){MB, .profile = {1, {1000 * KB}}};
    unit_start();
    caller_fill(&caller, 0, 40, length);
    world_settle(&world);
    world.fake.holds_reads = true;
    for (unsigned key = 0; key < COUNT_OF(readers); key++) {
        begin_get(&readers[key], key);
        if (!run)
            store_request_release(&readers[key].request);
    }
    for (unsigned key = 0; key < COUNT_OF(readers); key++)
        store_request_release(&readers[key].request);
    uint64_t bytes = world_metrics(&world).read_buffer_bytes;
    ck_assert_uint_eq(bytes / MB, run ? COUNT_OF(readers) : 8 + 1);
    begin_get(&caller, 20);
    ck_assert_uint_eq(world_metrics(&world).read_buffer_bytes, bytes);
    world.fake.holds_reads = false;
    ck_assert_uint_eq(caller_peek(&caller, 20), 1);
}

/* Clients may abandon those reads all at once, and half as much is kept in huge pages. */
TEST(a_total_allows_for_the_reads_that_the_transfer_memory_has_paid_for) {
    unit_prepare(64);
    struct store_config config = world.cache.config;
    config.client_read_bytes = 32 * MB;
    uint64_t least_bytes = store_least_memory_bytes(&config);
    config.client_read_bytes += 32 * MB;
    ck_assert_uint_eq(store_least_memory_bytes(&config) - least_bytes, 48 * MB);
}
