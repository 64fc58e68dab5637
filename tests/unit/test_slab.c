/* Items, their places in a packed slab, classes and the slab allocator. */
#include "store/flash/fc_extent.h"
#include "store/memory/fc_memory_slab.h"
#include "unit/unit.h"

static bool is_intact(const uint8_t *bytes, uint64_t seal) {
    struct item item;
    return item_decode(bytes, 64, &item) &&
           item_digest(bytes, item_size_of(&item)) == item_stamped_digest(bytes, seal);
}

TEST(any_flipped_bit_or_another_seal_fails_an_item) {
    uint8_t bytes[64] = {0};
    struct item item = {{"key", 3}, {NULL, 5}, 77, 9, ITEM_STALE}, back;
    item_encode_head(bytes, &item);
    memcpy(bytes + item_size(3, 0), "value", 5);
    item_stamp(bytes, item_digest(bytes, item_size(3, 5)), item_seal(1, 2, 3));
    ck_assert(item_decode(bytes, sizeof bytes, &back) && text_is(back.value, "value"));
    ck_assert(back.cas == 77 && back.flags == 9 && back.marks == ITEM_STALE);
    ck_assert(is_intact(bytes, item_seal(1, 2, 3)) && !is_intact(bytes, item_seal(9, 2, 3)));
    ck_assert(!is_intact(bytes, item_seal(1, 9, 3)) && !is_intact(bytes, item_seal(1, 2, 9)));
    for (size_t bit = 0; bit < 8 * item_size(3, 5); bit++) {
        bytes[bit / 8] ^= 1 << bit % 8;
        EXPECT(!is_intact(bytes, item_seal(1, 2, 3)));
        bytes[bit / 8] ^= 1 << bit % 8;
    }
}

TEST(a_position_gives_back_the_offset_and_the_length_for_any_slab_and_device) {
    uint64_t random = 1;
    for (int i = 0; i < 300000; i++) {
        uint64_t slab_bytes = 4 * KB * (1 + random_below(&random, 1U << random_below(&random, 18)));
        struct extents extents = extents_for(slab_bytes, 2U << random_below(&random, 30));
        uint64_t size = 25 + random_below(&random, (slab_bytes - 25) >> random_below(&random, 12));
        uint32_t granule = extent_granule(&extents, size);
        uint32_t offset = (uint32_t)random_below(&random, slab_bytes) & ~(granule - 1);
        uint32_t position = extent_encode(&extents, offset, size);
        struct extent extent = extent_decode(&extents, position);
        EXPECT((uint64_t)position >> extents.position_bits == 0 &&
               extent_is_valid(&extents, position));
        EXPECT(extent.offset == offset && extent.bytes == align_up(size, granule));
    }
}

TEST(the_granules_are_part_of_the_format) {
    struct extents small = extents_for(MB, 1023), large = extents_for(MB, MB);
    ck_assert(small.position_bits == 26 && large.position_bits == 21);
    ck_assert(extent_granule(&small, 512) == 8 && extent_granule(&small, 513) == 16);
    ck_assert(extent_granule(&small, MB) == 512 && extent_granule(&large, MB) == 2048);
    ck_assert(extent_granule(&large, 64) == 16 && extent_granule(&large, 1000) == 64);
}

TEST(a_position_has_the_bits_that_the_format_gives) {
    for (int slab_bits = 12; slab_bits <= 29; slab_bits++) {
        for (int slot_bits = 1; slot_bits <= 31; slot_bits++) {
            int tier_bits = slab_bits > 22 ? 4 : 3, bits = 41 - tier_bits - slot_bits;
            bits = bits < slab_bits - 2 ? slab_bits - 2 : bits;
            uint64_t most = min_u64(slab_bits + 3, 32 - tier_bits);
            EXPECT(extents_for(1U << slab_bits, 1U << slot_bits).payload_bits ==
                   min_u64(bits, most));
        }
    }
}

TEST(an_item_takes_the_smallest_chunk_that_fits) {
    struct classes classes;
    struct error error;
    ck_assert(classes_init(&classes, &(struct class_config){MB, 84, 1.25, {0}}, &error));
    ck_assert_uint_eq(classes.chunk_bytes[0], 88);
    ck_assert_uint_eq(classes_largest_chunk(&classes), MB - SLAB_HEADER_BYTES);
    for (unsigned id = 0; id < classes.count; id++) {
        EXPECT(classes_find(&classes, classes.chunk_bytes[id]) == id);
        EXPECT(classes_find(&classes, id ? classes.chunk_bytes[id - 1] + 1 : 1) == id);
    }
}

TEST(classes_stay_within_bounds) {
    struct classes classes;
    struct error error;
    ck_assert(classes_init(&classes, &(struct class_config){MB, 32, 1.0001, {0}}, &error));
    ck_assert_uint_eq(classes.count, CLASS_MAX_COUNT);
    ck_assert(classes_init(&classes, &(struct class_config){MB, 0, 0, {3, {33, 34, 99}}}, &error));
    ck_assert(classes.count == 2 && classes.chunk_bytes[0] == 40 && classes.chunk_bytes[1] == 104);
    ck_assert(!classes_init(&classes, &(struct class_config){MB, 0, 0, {1, {MB}}}, &error));
}

static struct memory_slabs memory_slabs;

/* Two memory slabs of two chunks. */
static void make_memory_slabs(void) {
    static struct classes classes;
    static struct image_header header = {.next_sequence = 1};
    static struct pool pool;
    struct error error;
    ck_assert(classes_init(&classes, &(struct class_config){4096, 0, 0, {1, {2000}}}, &error));
    static struct slab_pool slab_pool;
    ck_assert(slab_pool_init(&slab_pool, 2, 4096));
    ck_assert(memory_slabs_init(&memory_slabs, &classes, &slab_pool, &header, NULL, &pool));
}

TEST(holes_are_filled_before_fresh_chunks) {
    make_memory_slabs();
    memory_slabs_take(&memory_slabs, 0, 100);
    struct chunk hole = memory_slabs_take(&memory_slabs, 0, 100);
    ck_assert(!memory_slabs_have_chunk(&memory_slabs, 0));
    memory_slabs_take(&memory_slabs, 0, 100);
    memory_slabs_give_back(&memory_slabs, hole);
    struct chunk next = memory_slabs_take(&memory_slabs, 0, 100);
    ck_assert(next.memory_slab == hole.memory_slab && next.number == hole.number);
}

TEST(a_memory_slab_with_no_chunk_out_is_free_again) {
    make_memory_slabs();
    struct chunk first = memory_slabs_take(&memory_slabs, 0, 100),
                 second = memory_slabs_take(&memory_slabs, 0, 100);
    memory_slabs_give_back(&memory_slabs, first);
    ck_assert_uint_eq(memory_slabs_free_count(&memory_slabs), 1);
    memory_slabs_give_back(&memory_slabs, second);
    ck_assert(memory_slabs_free_count(&memory_slabs) == 2 && !memory_slabs_oldest(&memory_slabs) &&
              !memory_slabs.filling_count);
}
