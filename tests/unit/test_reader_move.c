/* Values whose readers have paused, while the drain and the reclaimer move the bytes. */
#include "unit/unit.h"

enum {
    KEY = 1000,
    OTHERS = 2000, /* the first of the other keys */
    OTHER_BYTES = 900,
};

static void start(void) {
    unit_prepare(256);
    world.cache.config.max_item_bytes = (uint64_t)2 * WORLD_SLAB_BYTES;
    world.cache.config.region_slots = 16;
    unit_start();
}

static struct store_value *open_and_pause(void) {
    struct store_request *request = caller_request(&caller, KEY);
    struct store_view view;
    struct store_value *value;
    while (caller_waits(&caller, store_get(world.cache.store, request, &view)))
        continue;
    ck_assert_int_eq(store_value_open(world.cache.store, request, &view, &value), STORE_OK);
    store_request_release(request);
    store_value_let_go(value);
    return value;
}

static void restore(struct store_value *value) {
    while (caller_waits(&caller, store_value_restore(value)))
        continue;
    ck_assert_int_eq(store_value_restore(value), STORE_OK);
}

static void expect_and_close(struct store_value *value, struct span expected) {
    ck_assert_uint_eq(value->unsent_bytes, expected.length);
    while (value->unsent_bytes) {
        restore(value);
        struct span bytes = store_value_bytes(value);
        ck_assert_mem_eq(bytes.bytes, expected.bytes + expected.length - value->unsent_bytes,
                         bytes.length);
        store_value_advance(value, bytes.length);
    }
    store_value_close(value);
}

/* Several laps, with the device about half full. */
static void overwrite_others(void) {
    uint64_t random = 1;
    for (int i = 0; i < 30000; i++)
        caller_set(&caller, OTHERS + (unsigned)random_below(&random, 2200), 1, OTHER_BYTES, 0);
}

/* A reader whose read fails finds its bytes again at the start of the key's longer value. */
TEST(readers_of_two_lengths_of_one_item_each_get_their_own) {
    const size_t short_bytes = 500, long_bytes = WORLD_SLAB_BYTES;
    start();
    caller_set(&caller, KEY, 1, short_bytes, 0);
    for (int i = 0; i < 2; i++)
        unit_drain();
    struct store_value *short_value = open_and_pause();
    caller_set(&caller, KEY, 1, long_bytes, 0);
    unit_drain();
    world.fake.read_error_per_mille = 1000;
    ck_assert(caller_waits(&caller, store_value_restore(short_value)));
    world.fake.read_error_per_mille = 0;
    restore(short_value);
    store_value_let_go(short_value);
    struct store_value *long_value = open_and_pause();
    store_flush(world.cache.store, 0);
    overwrite_others();
    expect_and_close(short_value, caller_value(KEY, 1, short_bytes));
    expect_and_close(long_value, caller_value(KEY, 1, long_bytes));
}

static void flush_key(void) {
    unit_refuses_walks = true;
    ck_assert(store_flush_prefix(world.cache.store, text_span("k1000")));
}

static void delete_key(void) {
    caller_delete(&caller, KEY);
}

static const struct {
    const char *name;
    void (*kill)(void);
} deaths[] = {
    {.name = "deleted before the drain", .kill = delete_key},
    {.name = "found by the drain to be flushed", .kill = flush_key},
};

/* A scan that finds no head steps through the value, and gives up on the slab if too much of that
 * looks like items. */
TEST_RUNS(a_dead_item_that_is_drained_for_its_reader_has_a_sound_head, COUNT_OF(deaths)) {
    struct span expected = caller_value(KEY, 1, OTHER_BYTES);
    start();
    caller_set(&caller, KEY, 1, expected.length, 0);
    struct store_value *value = open_and_pause();
    deaths[run].kill();
    for (int i = 0; i < 3; i++)
        unit_drain();
    const uint8_t *at = memmem(world.fake.bytes, world.fake.size, expected.bytes, expected.length);
    ck_assert_ptr_nonnull(at);
    uint64_t head_bytes = item_size(strlen("k1000"), 0);
    struct item item;
    ck_assert_msg(item_decode(at - head_bytes, head_bytes + expected.length, &item), "%s",
                  deaths[run].name);
    ck_assert_uint_eq(item.value.length, expected.length);
    expect_and_close(value, expected);
    ck_assert_uint_eq(caller_peek(&caller, KEY), 0);
}
