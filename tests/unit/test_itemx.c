#include <openssl/sha.h>

#include "unit/unit.h"

static struct itemx table;
static uint64_t dead_below;

static bool reclaim(void *owner, const struct itemx_entry *entry) {
    (void)owner;
    return entry->location < dead_below;
}

static void make_table(uint64_t bytes, unsigned location_bits) {
    table = (struct itemx){.expiry_floor = WORLD_START_TIME, .reclaim = reclaim, .salt = {1, 2, 3}};
    ck_assert(itemx_init(&table, bytes, location_bits));
}

static struct itemx_key key_of(uint64_t number) {
    return itemx_hash(&table, (struct span){(const char *)&number, sizeof number});
}

static bool insert(uint64_t number) {
    struct itemx_key key = key_of(number);
    struct itemx_slot slot;
    if (!itemx_claim(&table, key, &slot))
        return false;
    itemx_write(&table, slot, key.tag, &(struct itemx_entry){number, 0, number % 4});
    return true;
}

static bool holds(uint64_t number) {
    struct itemx_slot slot;
    if (!itemx_find(&table, key_of(number), &slot))
        return false;
    struct itemx_entry entry = itemx_read(&table, slot);
    EXPECT(entry.location == number && entry.heat == number % 4);
    return true;
}

TEST(a_key_hashes_to_the_sha1_of_the_salt_and_the_key) {
    make_table(MB, 34);
    for (size_t length = 1; length <= ITEM_MAX_KEY_BYTES; length++) {
        uint8_t message[ITEMX_SALT_BYTES + ITEM_MAX_KEY_BYTES];
        uint32_t digest[5];
        memcpy(message, table.salt, ITEMX_SALT_BYTES);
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
    table.bucket_count = 64 * MB / ITEMX_BUCKET_BYTES;
    ck_assert_uint_ge(itemx_capacity(&table), 4500000);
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

TEST_RUNS(fields_survive_at_every_split_of_the_bits, 7) {
    unsigned bits = 34 + (unsigned)run;
    make_table(64 * KB, bits);
    uint32_t horizon =
        (uint32_t)min_u64((uint64_t)WORLD_START_TIME + table.expiry_mask, UINT32_MAX);
    uint32_t wrap = (WORLD_START_TIME | table.expiry_mask) + 1; /* its code is that of "never" */
    const uint32_t cases[][2] = {
        {0, 0},
        {WORLD_START_TIME + 1, WORLD_START_TIME + 1},
        {horizon, horizon},
        {UINT32_MAX, horizon},
        {wrap, wrap ? wrap - 1 : 0},
    };
    uint64_t location = ((uint64_t)1 << bits) - 1, tag = ((uint64_t)1 << ITEMX_TAG_BITS) - 2;
    for (unsigned way = 0; way < ITEMX_WAYS; way++)
        itemx_write(&table, itemx_slot_at(&table, 0, way), tag,
                    &(struct itemx_entry){location, cases[way][0], way % 4});
    for (unsigned way = 0; way < ITEMX_WAYS; way++) {
        struct itemx_entry entry = itemx_read(&table, itemx_slot_at(&table, 0, way));
        ck_assert_uint_eq(entry.expiry, cases[way][1]);
        ck_assert(entry.location == location && entry.heat == way % 4);
        ck_assert_uint_eq(itemx_tag(itemx_slot_at(&table, 0, way)), tag);
    }
}
