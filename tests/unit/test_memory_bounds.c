/* The rows of the table in docs/failures.md, which says how much memory each use takes at most. */
#include "store/memory/fc_hot_tier.h"
#include "store/sizing/fc_store_layout.h"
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

TEST(the_tables_of_slabs_and_expiry_times_keep_to_their_shares) {
    for (uint64_t device_bytes = 64 * MB; device_bytes <= 16 * TB; device_bytes *= 4) {
        for (uint64_t index_bytes = MB; index_bytes <= 64 * GB; index_bytes *= 4) {
            struct layout layout = layout_of(device_bytes, 64 * MB, index_bytes);
            struct slabs slabs;
            uint64_t bytes = layout.id_count * (sizeof *slabs.table + sizeof *slabs.usage +
                                                sizeof *slabs.spare.ids) +
                             layout.slot_count * sizeof *slabs.by_slot;
            EXPECT(bytes <= 160 * (uint64_t)layout.slot_count + index_bytes * 8 / 1000);
            EXPECT(layout.buffers_at - layout.overflow_at <= index_bytes * 16 / 100);
        }
    }
}

TEST(the_regions_of_any_device_take_at_most_2_3_mb) {
    size_t each = sizeof(struct region) + EXPIRY_BIN_COUNT * sizeof(struct expiry_bin);
    for (uint64_t slots = 1; slots < UINT32_MAX; slots += 1 + slots / 4096)
        EXPECT(divide_up(slots, regions_slots_each(slots)) * each <= 23 * MB / 10);
}

TEST(the_hot_tiers_tables_take_at_most_1_2_percent) {
    struct slab_pool pool;
    struct hot hot;
    ck_assert(slab_pool_init(&pool, 64, MB) && hot_init(&hot, &pool));
    size_t bytes = hot.table_size * HOT_TABLE_ROW_BYTES +
                   pool.mapped_units / LEAST_RUN_UNITS * sizeof *hot.segments;
    ck_assert_uint_le(bytes, 64 * MB * 12 / 1000);
    hot_free(&hot);
    slab_pool_free(&pool);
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

/* A quarter is for huge pages, and a half for the reads that clients may abandon all at once. */
TEST(a_total_allows_for_the_reads_that_the_transfer_memory_has_paid_for) {
    unit_prepare(64);
    struct store_config config = world.cache.config;
    config.transfer_bytes = 64 * MB;
    uint64_t least_bytes = store_least_memory_bytes(&config);
    config.transfer_bytes += 64 * MB;
    ck_assert_uint_eq(store_least_memory_bytes(&config) - least_bytes, 48 * MB);
}
