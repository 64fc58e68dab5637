#include <openssl/sha.h>
#include <sys/mman.h>

#include "store/index/fc_itemx.h"
#include "unit/unit.h"

static struct itemx table;
static uint64_t dead_below;

static bool reclaim(void *owner, struct itemx_cell cell) {
    (void)owner;
    return itemx_read(&table, cell).address < dead_below;
}

static void evict(void *owner, struct itemx_cell cell) {
    (void)owner, (void)cell;
    ck_abort_msg("an entry had nowhere to go");
}

/* The index lies under an undo log, as it does with --warm-restart=always. */
static struct test_image {
    struct undo_log undo_log;
    struct itemx_shape shape;
    _Alignas(ITEMX_BUCKET_BYTES) uint8_t buckets[];
} * image;
static size_t image_bytes;

static void make_shaped_table(struct itemx_shape shape, unsigned address_bits) {
    static const uint8_t salt[ITEMX_SALT_BYTES] = {1, 2, 3};
    static const uint32_t floor = WORLD_START_TIME;
    uint32_t count = (uint32_t)itemx_shape_buckets(&shape);
    image_bytes = sizeof *image + (size_t)count * (ITEMX_BUCKET_BYTES + ITEMX_OVERFLOW_BYTES);
    image = mmap(NULL, image_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    UNDO_LOG_SET(&image->undo_log, image->shape, shape);
    struct itemx_config config = {.max_buckets = count,
                                  .shape = &image->shape,
                                  .address_bits = address_bits,
                                  .salt = salt,
                                  .expiry_floor = &floor,
                                  .undo_log = &image->undo_log,
                                  .reclaim = reclaim,
                                  .evict = evict};
    itemx_init(&table, &config, image->buckets);
}

static void make_table(uint64_t bytes, unsigned address_bits) {
    uint32_t rows = (uint32_t)(bytes / ITEMX_BUCKET_BYTES);
    make_shaped_table(
        (struct itemx_shape){.table_count = 1, .tables = {{.rows = rows, .parts = 1}}},
        address_bits);
}

static struct itemx_key key_of(uint64_t number) {
    return itemx_hash(&table, (struct span){(const char *)&number, sizeof number});
}

static uint32_t far_expiry(uint64_t number) {
    return number % 2 ? 0 : UINT32_MAX - (uint32_t)number * 7;
}

static bool insert(uint64_t number) {
    struct itemx_key key = key_of(number);
    struct itemx_cell cell;
    if (!itemx_claim(&table, key, &cell))
        return false;
    itemx_write(&table, cell, key.tag,
                &(struct itemx_entry){number, far_expiry(number), number % 4, number % 3});
    return true;
}

static bool holds(uint64_t number) {
    struct itemx_cell cell;
    if (!itemx_find(&table, key_of(number), &cell))
        return false;
    struct itemx_entry entry = itemx_read(&table, cell);
    EXPECT(entry.address == number && entry.heat == number % 4);
    EXPECT(entry.expiry == far_expiry(number) && entry.was_read == (number % 3 > 0));
    return true;
}

TEST(a_key_hashes_to_the_sha1_of_the_salt_and_the_key) {
    make_table(MB, 34);
    for (size_t length = 1; length <= ITEM_MAX_KEY_BYTES; length++) {
        uint8_t message[ITEMX_SALT_BYTES + ITEM_MAX_KEY_BYTES];
        uint32_t digest[5];
        memcpy(message, table.config.salt, ITEMX_SALT_BYTES);
        memset(message + ITEMX_SALT_BYTES, (int)length, length);
        SHA1(message, ITEMX_SALT_BYTES + length, (uint8_t *)digest);
        struct span key = {(char *)message + ITEMX_SALT_BYTES, length};
        EXPECT(itemx_hash(&table, key).tag >> 2 == be32toh(digest[2]));
    }
}

TEST_RUNS(every_key_up_to_the_capacity_goes_in_and_is_found, 2) {
    make_table(run ? 777 * KB : MB, 34);
    uint64_t capacity = itemx_capacity(&table);
    for (uint64_t number = 0; number < capacity; number++)
        EXPECT(insert(number));
    for (uint64_t number = 0; number < 2 * capacity; number++)
        EXPECT(holds(number) == (number < capacity));
}

TEST(the_default_index_holds_four_and_a_half_million) {
    ck_assert_uint_ge(itemx_capacity_of(64 * MB / ITEMX_BUCKET_BYTES), 4500000);
}

TEST(dead_entries_make_way_without_a_sweep) {
    make_table(64 * KB, 34);
    uint64_t capacity = itemx_capacity(&table), total = 10 * capacity;
    for (uint64_t number = 0; number < total; number++) {
        dead_below = number - min_u64(number, capacity);
        EXPECT(insert(number));
    }
    itemx_sweep(&table, 0, table.bucket_count);
    for (uint64_t number = 0; number < total; number++)
        EXPECT(holds(number) == (number >= dead_below));
}

TEST_RUNS(every_expiry_is_exact_at_every_split_of_the_bits, 17) {
    unsigned bits = ITEMX_MIN_ADDRESS_BITS + (unsigned)run;
    make_table(64 * KB, bits);
    const uint32_t expiries[] = {
        0,
        WORLD_START_TIME + 1,
        (uint32_t)min_u64((uint64_t)WORLD_START_TIME + table.expiry_mask + 1, UINT32_MAX - 1),
        UINT32_MAX,
        (WORLD_START_TIME | table.expiry_mask) + 1, /* its low bits are those of "never" */
    };
    uint64_t address = ((uint64_t)1 << bits) - 1, tag = ((uint64_t)1 << ITEMX_TAG_BITS) - 2;
    for (unsigned way = 0; way < ITEMX_WAYS; way++)
        itemx_write(&table, itemx_cell_at(&table, 0, way), tag,
                    &(struct itemx_entry){address, expiries[way], way % 4, false});
    for (unsigned way = 0; way < ITEMX_WAYS; way++) {
        struct itemx_entry entry = itemx_read(&table, itemx_cell_at(&table, 0, way));
        ck_assert_uint_eq(entry.expiry, expiries[way]);
        ck_assert(entry.address == address && entry.heat == way % 4);
        ck_assert_uint_eq(itemx_key_at(&table, itemx_cell_at(&table, 0, way)).tag, tag);
    }
    ck_assert_uint_eq(table.overflow[1], 0);
}

TEST(a_near_expiry_never_uses_the_overflow_table_whatever_its_low_bits) {
    make_table(64 * KB, ITEMX_MAX_ADDRESS_BITS);
    struct itemx_cell cell = itemx_cell_at(&table, 0, 0);
    for (uint32_t life = 0; life < table.expiry_mask; life++) {
        itemx_write(&table, cell, 4, &(struct itemx_entry){.expiry = WORLD_START_TIME + life});
        EXPECT(itemx_read(&table, cell).expiry == WORLD_START_TIME + life && !table.overflow[0]);
    }
}

TEST(a_walk_meets_each_lasting_entry_once_however_they_move) {
    static uint8_t visits[200000];
    make_table(64 * KB, 34);
    uint64_t lasting = itemx_capacity(&table) - 100, next = lasting;
    for (uint64_t number = 0; number < lasting; number++)
        EXPECT(insert(number));
    struct itemx_walk walk;
    ck_assert(itemx_walk_begin(&table, &walk));
    while (!itemx_walk_is_over(&table, &walk)) {
        struct itemx_cell cell;
        uint32_t buckets_left = 1;
        if (itemx_walk_next(&table, &walk, &buckets_left, &cell))
            visits[itemx_read(&table, cell).address]++;
        EXPECT(next < COUNT_OF(visits) && insert(next++));
        if (next - 100 >= lasting && itemx_find(&table, key_of(next - 100), &cell))
            itemx_clear(&table, cell);
    }
    itemx_walk_end(&table, &walk);
    for (uint64_t number = 0; number < next; number++)
        EXPECT(visits[number] == (number < lasting));
}

static const struct merge_scenario {
    const char *name;
    struct itemx_shape shape;
    uint32_t table;
    bool is_cancelled; /* halfway */
} merges[] = {
    {.name = "two parts to one", .shape = {1, 0, {{.rows = 1000, .parts = 2}}}},
    {.name = "twelve parts to eleven", .shape = {1, 0, {{.rows = 400, .parts = 12}}}},
    {.name = "cancelled", .shape = {1, 0, {{.rows = 1000, .parts = 3}}}, .is_cancelled = true},
    {.name = "the first of two tables",
     .shape = {2, 0, {{.rows = 700, .parts = 3}, {.rows = 900, .parts = 2}}}},
    {.name = "the last of two tables",
     .shape = {2, 0, {{.rows = 700, .parts = 3}, {.rows = 900, .parts = 2}}},
     .table = 1},
};

static void expect_keys(uint64_t first, uint64_t end) {
    for (uint64_t number = first; number < end; number++)
        EXPECT(holds(number));
    ck_assert(undo_log_recover(&image->undo_log, image_bytes, NULL));
}

/* Fills the table to a third, and returns how many keys that is. */
static uint64_t begin_merge(const struct merge_scenario *scenario) {
    make_shaped_table(scenario->shape, 34);
    uint64_t count = itemx_capacity(&table) / 3;
    for (uint64_t number = 0; number < count; number++)
        EXPECT(insert(number));
    ck_assert_msg(itemx_can_merge(&table, scenario->table), "%s", scenario->name);
    itemx_begin_merge(&table, scenario->table);
    return count;
}

static void step_merge(const struct merge_scenario *scenario, uint32_t bucket_count) {
    if (scenario->is_cancelled && table.is_merging &&
        table.resized_rows > scenario->shape.tables[scenario->table].rows / 2)
        itemx_cancel_merge(&table);
    itemx_resize_step(&table, bucket_count);
}

TEST_RUNS(every_key_is_found_at_each_step_of_a_merge_and_of_the_growth_after_it, COUNT_OF(merges)) {
    const struct merge_scenario *scenario = &merges[run];
    uint64_t count = begin_merge(scenario);
    while (itemx_is_resizing(&table)) {
        step_merge(scenario, 100);
        EXPECT(insert(count++));
        expect_keys(0, count);
    }
    struct itemx_range vacant = itemx_shape_vacant_range(&image->shape, scenario->table);
    ck_assert_uint_eq(vacant.count,
                      scenario->is_cancelled ? 0 : scenario->shape.tables[scenario->table].rows);
    ck_assert_uint_eq(itemx_capacity(&table), itemx_capacity_of(table.bucket_count - vacant.count));
    itemx_discard(&table, vacant);
    expect_keys(0, count);

    struct itemx_shape larger = image->shape;
    if (itemx_shape_grow(&larger, (struct itemx_limit){.bucket_count = table.bucket_count}))
        itemx_grow(&table, &larger);
    while (itemx_is_resizing(&table)) {
        itemx_resize_step(&table, 300);
        expect_keys(0, count);
    }
    ck_assert(itemx_shapes_are_equal(&image->shape, &scenario->shape));
    while (count < itemx_capacity(&table))
        EXPECT(insert(count++));
    expect_keys(0, count);
}

TEST_RUNS(a_walk_meets_each_entry_once_during_a_merge, COUNT_OF(merges)) {
    static uint8_t visits[20000];
    uint64_t count = begin_merge(&merges[run]);
    struct itemx_walk walk;
    ck_assert(itemx_walk_begin(&table, &walk));
    for (unsigned step = 0; !itemx_walk_is_over(&table, &walk); step++) {
        struct itemx_cell cell;
        uint32_t buckets_left = 1;
        if (itemx_walk_next(&table, &walk, &buckets_left, &cell))
            visits[itemx_read(&table, cell).address]++;
        if (step % 5 == 0 && itemx_is_resizing(&table))
            step_merge(&merges[run], 1);
    }
    itemx_walk_end(&table, &walk);
    for (uint64_t number = 0; number < count; number++)
        EXPECT(visits[number] == 1);
}

/* The sweep has passed the parts that the entries move to. */
TEST(a_merge_takes_no_dead_entry_behind_the_sweep) {
    uint64_t count = begin_merge(&merges[0]);
    dead_below = count;
    itemx_sweep(&table, 0, table.bucket_count / 2);
    while (itemx_is_resizing(&table))
        itemx_resize_step(&table, 100);
    for (uint64_t number = 0; number < count; number++)
        EXPECT(!holds(number));
}

TEST(a_table_that_would_be_too_full_cannot_merge) {
    uint64_t count = 0;
    make_shaped_table(merges[0].shape, 34);
    while (count < itemx_capacity(&table) / 2)
        EXPECT(insert(count++));
    ck_assert(!itemx_can_merge(&table, 0));
    dead_below = count / 4;
    ck_assert(itemx_can_merge(&table, 0));
}
