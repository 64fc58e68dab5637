/* Items, classes and the slab allocator. */
#include "store/fc_slab.h"
#include "unit/unit.h"

TEST(any_flipped_bit_or_another_seal_fails_an_item) {
    uint8_t chunk[64] = {0};
    struct item item = {{"key", 3}, {"value", 5}, 77, 9, ITEM_STALE}, back;
    item_encode(chunk, &item, item_seal(1, 2, 3));
    ck_assert(item_decode(chunk, sizeof chunk, &back) && text_is(back.value, "value"));
    ck_assert(back.cas == 77 && back.flags == 9 && back.marks == ITEM_STALE);
    ck_assert(item_is_intact(chunk, &back, item_seal(1, 2, 3)));
    ck_assert(!item_is_intact(chunk, &back, item_seal(9, 2, 3)));
    ck_assert(!item_is_intact(chunk, &back, item_seal(1, 9, 3)));
    ck_assert(!item_is_intact(chunk, &back, item_seal(1, 2, 9)));
    for (size_t bit = 0; bit < 8 * item_size(3, 5); bit++) {
        chunk[bit / 8] ^= 1 << bit % 8;
        EXPECT(!item_decode(chunk, sizeof chunk, &back) ||
               !item_is_intact(chunk, &back, item_seal(1, 2, 3)));
        chunk[bit / 8] ^= 1 << bit % 8;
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

static struct slabs slabs;

/* Two frames, three slots, and two chunks to a slab. */
static void make_slabs(void) {
    struct error error;
    slabs = (struct slabs){.slab_bytes = 4096, .frame_count = 2, .slot_count = 3, .id_count = 9};
    ck_assert(
        classes_init(&slabs.classes, &(struct class_config){4096, 0, 0, {1, {2000}}}, &error));
    ck_assert(slabs_init(&slabs));
}

static uint32_t fill_slab(void) {
    ck_assert(slab_open(&slabs, 0, 1));
    slab_take_chunk(&slabs, 0, 1);
    return slab_take_chunk(&slabs, 0, 1).slab_id;
}

TEST(holes_are_filled_before_fresh_chunks) {
    make_slabs();
    struct place hole = {fill_slab(), 1};
    ck_assert(!slab_has_chunk(&slabs, 0) && slab_open(&slabs, 0, 1));
    slab_release_chunk(&slabs, hole, false);
    struct place next = slab_take_chunk(&slabs, 0, 1);
    ck_assert(next.slab_id == hole.slab_id && next.chunk == hole.chunk);
}

TEST(a_drained_slab_keeps_its_frame_until_that_is_needed) {
    make_slabs();
    uint32_t first = fill_slab();
    const uint8_t *header = slab_begin_write(&slabs, first)->bytes;
    ck_assert_mem_eq(header, "FCsl\1\0\0\0\1\0\0\0\0\0\0\0\0\x10\0\0\xd0\7\0\0", 24);
    fill_slab();
    ck_assert(!slab_open(&slabs, 0, 1));
    slab_end_write(&slabs, first, SLAB_ON_DEVICE);
    ck_assert_uint_ne(slabs.infos[first].frame, SLAB_NONE);
    fill_slab();
    ck_assert_uint_eq(slabs.infos[first].frame, SLAB_NONE);
    ck_assert_uint_eq(slab_oldest(&slabs), first);
}

TEST(an_id_is_not_used_again_until_it_is_released) {
    make_slabs();
    uint32_t first = fill_slab();
    slab_retire(&slabs, first);
    ck_assert_uint_ne(fill_slab(), first);
    slabs.spare.released = slabs.spare.retired;
    ck_assert_uint_eq(fill_slab(), first);
    ck_assert_uint_eq(slabs.item_count, 4);
}
