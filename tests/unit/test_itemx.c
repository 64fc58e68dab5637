#include <openssl/sha.h>

#include "store/index/fc_itemx.h"
#include "unit/unit.h"
#include "util/fc_memory.h"

static struct itemx table;
static uint64_t dead_below;

static bool reclaim(void *owner, struct itemx_cell cell, bool is_in_the_way) {
    (void)owner, (void)is_in_the_way;
    return itemx_read(&table, cell).address < dead_below;
}

static void make_table(uint64_t bytes, unsigned address_bits) {
    static const uint8_t salt[ITEMX_SALT_BYTES] = {1, 2, 3};
    static const uint32_t floor = WORLD_START_TIME;
    uint32_t count = (uint32_t)(bytes / ITEMX_BUCKET_BYTES);
    static struct itemx_shape shape;
    shape = (struct itemx_shape){.table_count = 1, .tables = {{.rows = count, .parts = 1}}};
    struct itemx_config config = {.max_buckets = count,
                                  .shape = &shape,
                                  .address_bits = address_bits,
                                  .salt = salt,
                                  .expiry_floor = &floor,
                                  .reclaim = reclaim};
    itemx_init(&table, &config,
               memory_map((size_t)count * (ITEMX_BUCKET_BYTES + ITEMX_OVERFLOW_BYTES)));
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
