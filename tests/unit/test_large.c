/* Items that span slabs, and pins. */

#include "unit/unit.h"

enum {
    LARGE = 5 * WORLD_SLAB_BYTES
};

static void start(size_t device_slabs) {
    unit_prepare(device_slabs);
    world.cache.config.max_item_bytes = (uint64_t)6 * WORLD_SLAB_BYTES;
    world.cache.config.keeps_room_to_save = true;
    unit_start();
}

TEST_RUNS(a_hit_reads_its_own_sectors_with_one_read_for_each_slab, 2) {
    start(512);
    for (unsigned key = 0; key < 60; key++)
        caller_set(&caller, key, 1, (size_t)key * key * 23, 0);
    unit_stop();
    world.cache.config.max_item_bytes *= run; /* a lower limit is for new items only */
    unit_start();
    for (unsigned key = 0; key < 60; key++) {
        uint64_t size = item_size(key < 10 ? 2 : 3, (size_t)key * key * 23);
        device_reset_metrics(&world.device);
        EXPECT(caller_get(&caller, key) == 1 && caller.reserved_bytes == 0);
        EXPECT(world.device.metrics.device_read_bytes <= align_up(size, 512) + 512);
        EXPECT(world.device.metrics.device_reads <= divide_up(size, WORLD_SLAB_BYTES) + 1);
    }
}

TEST_RUNS(every_command_works_on_an_item_that_spans_slabs, 2) {
    start(128);
    client_ask(&client, "set a 5 0 %d|41%*s|", LARGE, LARGE - 2, "");
    const char *const steps[][2] = {
        {"incr a 1|", "42|"},
        {"append a 0 0 1|>|mg a s f|", "STORED|HD s81921 f5|"},
        {"prepend a 0 0 1|1|decr a 2|", "STORED|140|"},
        {"touch a 100|md a I|mg a t|mg a|", "TOUCHED|HD|HD t100 X W|HD Z X|"},
        {"add a 0 0 1|x|cas a 0 0 1 1|x|", "NOT_STORED|EXISTS|"},
    };
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (run)
            unit_drain();
        EXPECT_REPLY(steps[i][0], steps[i][1]);
    }
    ck_assert_str_eq(client_ask(&client, "append a 0 0 20000|%020000d|", 0), "NOT_STORED|");
    const char *reply = client_ask(&client, "get a|");
    ck_assert(strncmp(reply, "VALUE a 5 81922|140", 19) == 0);
    ck_assert_uint_eq(strspn(reply + 19, " "), LARGE - 1);
    EXPECT_REPLY("delete a|mg a|", "DELETED|EN|");
}

/* Runs 0 to 5 damage one of its slabs; the others fail that slab's write. */
TEST_RUNS(one_lost_or_damaged_part_makes_the_whole_item_a_miss, 12) {
    start(128);
    uint64_t slab_at = LABEL_BYTES + (uint64_t)(run % 6) * WORLD_SLAB_BYTES;
    world.fake.write_error = run >= 6 ? EIO : 0;
    world.fake.bad_from = slab_at;
    world.fake.bad_to = slab_at + 1;
    caller_set(&caller, 1, 1, LARGE + 1000, 0);
    unit_drain();
    world.fake.bytes[slab_at + 700] ^= 1;
    ck_assert_uint_eq(caller_get(&caller, 1), 0);
    struct store_metrics metrics = world_metrics(&world);
    ck_assert(run >= 6 ? metrics.lost_items > 0 : metrics.checksum_errors == 1);
}

TEST(damage_to_an_item_that_spans_is_still_seen_once_it_has_moved) {
    start(48);
    caller_fill(&caller, 0, 60, 3000);
    world_settle(&world);
    ck_assert_uint_eq(caller_get(&caller, 5), 1);
    world.fake.bytes[LABEL_BYTES + WORLD_SLAB_BYTES + 100] ^= 1;
    caller_fill(&caller, 100, 200, 4000);
    ck_assert_uint_eq(world_metrics(&world).carried_items, 1);
    ck_assert_uint_eq(caller_get(&caller, 5), 0);
    ck_assert_uint_eq(world_metrics(&world).checksum_errors, 1);
}

TEST(a_large_item_that_is_read_outlives_laps_of_others) {
    start(256);
    caller_fill(&caller, 0, 50, 900);
    unit_drain();
    caller_set(&caller, 99, 1, LARGE, 0);
    for (unsigned lap = 1; lap <= 12; lap++) {
        ck_assert_uint_eq(caller_get(&caller, 99), 1);
        caller_fill(&caller, lap * 1000, 300, 4000);
    }
}

TEST(a_limit_that_the_device_cannot_hold_is_refused) {
    unit_prepare(16);
    world.cache.config.max_item_bytes = (uint64_t)13 * WORLD_SLAB_BYTES;
    EXPECT_REFUSAL(world_start(&world), "lower --max-item-size");
}

enum {
    CROWDED_SLABS = 180,
    CROWDED_BYTES = CROWDED_SLABS * WORLD_SLAB_BYTES,
};

/* Fills a part of the device, or more than all of it, with keys from 1 on. Returns their count. */
static unsigned start_crowded(uint32_t region_slots, unsigned percent, uint64_t item_bytes) {
    unsigned count = CROWDED_BYTES / 100 * percent / 1000;
    unit_prepare(CROWDED_SLABS);
    world.cache.config.region_slots = region_slots;
    world.cache.config.keeps_room_to_save = true;
    world.cache.config.max_item_bytes = item_bytes + KB;
    world.cache.config.index_bytes = MB;
    unit_start();
    caller_fill(&caller, 1, count, 960);
    return count;
}

static const struct crowded_device {
    const char *name;
    unsigned region_slots, filled_percent, read_every;
    unsigned most_moved_percent; /* items that have been read are moved out from among the others */
} crowded_devices[] = {
    {"half full", 1, 50, 0, 25},
    {"half full, and all read", 1, 50, 1, 25},
    {"full", 1, 150, 0, 25},
    {"full, and all read", 1, 90, 1, 25},
    {"full, and a third read", 1, 90, 3, 90},
    {"regions of several slabs, half full", 4, 50, 2, 90},
    {"regions of several slabs, full", 4, 90, 2, 90},
};

/* With --warm-restart, every writer waits until the first one's item has room on the device. */
TEST_RUNS(room_for_an_item_of_most_of_the_device_takes_few_moves, COUNT_OF(crowded_devices)) {
    const struct crowded_device *it = &crowded_devices[run];
    uint64_t size = (uint64_t)CROWDED_BYTES / 100 * 69;
    unsigned count = start_crowded(it->region_slots, it->filled_percent, size);
    for (unsigned key = 1; it->read_every && key <= count; key += it->read_every)
        caller_get(&caller, key);
    for (uint32_t version = 1; version <= 3; version++) {
        struct store_metrics before = world_metrics(&world);
        caller_set(&caller, 0, version, size, 0);
        struct store_metrics after = world_metrics(&world);
        uint64_t moved = after.compacted_bytes - before.compacted_bytes + after.carried_bytes -
                         before.carried_bytes;
        ck_assert_msg(moved * 100 <= (uint64_t)CROWDED_BYTES * it->most_moved_percent,
                      "%s: %ju%% of a lap", it->name, (uintmax_t)(moved * 100 / CROWDED_BYTES));
        EXPECT(caller_peek(&caller, 0) == version);
        caller_fill(&caller, count + 1000 * version, CROWDED_SLABS, 960);
    }
}

TEST(a_new_item_that_fills_regions_outlasts_the_older_items_of_a_full_device) {
    uint64_t size = (uint64_t)7 * WORLD_SLAB_BYTES;
    unsigned count = start_crowded(1, 150, size);
    caller_set(&caller, 0, 1, size, 0);
    caller_fill(&caller, count + 1, CROWDED_BYTES / 5 / 1000, 960);
    world_settle(&world);
    ck_assert_uint_eq(caller_peek(&caller, 0), 1);
}

TEST_RUNS(the_largest_item_that_a_small_saved_cache_allows_is_stored, 16) {
    unsigned slabs = 8 + 2 * (unsigned)run;
    unit_prepare(slabs);
    world.cache.config.keeps_room_to_save = true;
    world.cache.config.max_item_bytes = (uint64_t)slabs * WORLD_SLAB_BYTES;
    while (!world_start(&world))
        world.cache.config.max_item_bytes -= KB;
    world_kill(&world);
    unit_start();
    caller_fill(&caller, 0, 300, 900);
    caller_set(&caller, 300, 1, world.cache.config.max_item_bytes - item_size(4, 0), 0);
    unit_stop();
    unit_start();
    ck_assert_uint_eq(caller_get(&caller, 300), 1);
}

TEST(an_item_that_dies_while_it_is_being_written_is_written_no_further) {
    start(128);
    world.fake.holds_writes = true;
    caller_set(&caller, 1, 1, LARGE, 0);
    world_turn(&world);
    caller_delete(&caller, 1);
    world.fake.holds_writes = false;
    world_settle(&world);
    ck_assert_uint_le(world.device.metrics.device_writes, 3);
}

/* Pins. */

static struct pin_under_test {
    struct store_pin pin;
    unsigned key;
    uint32_t version;
    struct store_value *value; /* in place of the pin, unless it is room */
    size_t length;
    bool is_out, is_room, was_let_go;
} pinned_values[24];
static uint32_t versions[40];
static unsigned restored_count;

static void pin_value(struct pin_under_test *pinned) {
    struct store_request *request = caller_request(&caller, pinned->key);
    struct store_view view;
    enum store_result result;
    do
        result = store_get(world.cache.store, request, &view);
    while (caller_waits(&caller, result));
    pinned->is_out = result == STORE_OK;
    if (pinned->is_out) {
        EXPECT((pinned->version = view.item.flags) == versions[pinned->key]);
        EXPECT(store_value_open(world.cache.store, request, &view, &pinned->value) == STORE_OK);
        pinned->length = view.item.value.length;
        store_count_hit(world.cache.store, &view);
    }
    store_request_release(request);
}

static void pin_room(struct pin_under_test *pinned, size_t length) {
    size_t key_length = caller_request(&caller, pinned->key)->key.length;
    EXPECT(store_pin_room(world.cache.store, &caller.waiter, key_length, length, &pinned->pin) ==
           STORE_OK);
    memcpy(pinned->pin.bytes, caller_value(pinned->key, pinned->version, length).bytes, length);
    pinned->is_out = true;
}

/* A value may be lost only if it was let go, and the cache no longer has it. */
static void send_value(struct pin_under_test *pinned) {
    for (size_t at = 0; at < pinned->length;) {
        restored_count += !store_value_bytes(pinned->value).length;
        enum store_result result;
        do
            result = store_value_restore(pinned->value);
        while (caller_waits(&caller, result));
        if (result != STORE_OK) {
            struct pin_under_test again = {.key = pinned->key};
            pin_value(&again);
            EXPECT(pinned->was_let_go && (!again.is_out || again.version != pinned->version));
            if (again.is_out)
                store_value_close(again.value);
            break;
        }
        struct span bytes = store_value_bytes(pinned->value);
        struct span value = caller_value(pinned->key, pinned->version, pinned->length);
        EXPECT(memcmp(bytes.bytes, value.bytes + at, bytes.length) == 0);
        store_value_advance(pinned->value, bytes.length);
        at += bytes.length;
    }
    store_value_close(pinned->value);
    pinned->is_out = false;
}

static void end_pin(struct pin_under_test *pinned, bool stores) {
    if (!pinned->is_room) {
        send_value(pinned);
        return;
    }
    struct span value = caller_value(pinned->key, pinned->version, pinned->pin.length);
    EXPECT(memcmp(pinned->pin.bytes, value.bytes, value.length) == 0);
    struct store_write write = {.flags = pinned->version, .pin = &pinned->pin};
    struct store_request *request = caller_request(&caller, pinned->key);
    struct store_view view;
    if (stores) {
        while (caller_waits(&caller, store_write(world.cache.store, request, &write, &view)))
            continue;
        versions[pinned->key] = pinned->version;
    }
    store_request_release(request);
    store_pin_release(&pinned->pin);
    pinned->is_out = false;
}

/* The pins come to more than all of the memory slabs. */
TEST_RUNS(pinned_bytes_stay_whole_through_overwrites_drains_moves_and_flushes, 4) {
    uint64_t random = (uint64_t)run;
    start(run % 2 ? 24 : 128);
    store_limit_copies(world.cache.store, 32 * KB);
    world.fake.delay_per_mille = 700;
    for (uint32_t step = 1; step < 20000; step++) {
        struct pin_under_test *pinned =
            &pinned_values[random_below(&random, COUNT_OF(pinned_values))];
        size_t length = random_below(&random, random_chance(&random, 50) ? LARGE : 4200);
        unsigned key = (unsigned)random_below(&random, COUNT_OF(versions));
        if (pinned->is_out && !pinned->is_room && random_chance(&random, 500)) {
            store_value_let_go(pinned->value);
            pinned->was_let_go = true;
        } else if (pinned->is_out) {
            end_pin(pinned, random_chance(&random, 900));
        } else {
            *pinned =
                (struct pin_under_test){.key = key, step, .is_room = random_chance(&random, 400)};
            pinned->is_room ? pin_room(pinned, length) : pin_value(pinned);
        }
        if (random_chance(&random, 200))
            caller_set(&caller, key, versions[key] = step + 100000, length, 0);
        if (random_chance(&random, 2))
            store_flush(world.cache.store, 0);
        world_turn(&world);
    }
    for (size_t i = 0; i < COUNT_OF(pinned_values); i++)
        if (pinned_values[i].is_out)
            end_pin(&pinned_values[i], false);
    world_settle(&world);
    ck_assert(caller.reserved_bytes == 0 && world_metrics(&world).read_buffer_bytes == 0);
    ck_assert_uint_gt(restored_count, 100);
}

TEST(a_value_is_received_where_it_will_lie_and_sent_from_there) {
    start(128);
    struct pin_under_test *pinned = &pinned_values[0];
    *pinned = (struct pin_under_test){.key = 1, 1, .is_room = true};
    pin_room(pinned, 4000);
    const char *place = pinned->pin.bytes;
    end_pin(pinned, true);
    pinned->is_room = false;
    pin_value(pinned);
    ck_assert_ptr_eq(store_value_bytes(pinned->value).bytes, place);
    ck_assert_uint_eq(world_metrics(&world).read_buffer_bytes, 0);
    end_pin(pinned, false);
}

static const struct moved_key {
    const char *name;
    uint32_t version; /* that the key is set to again; the reader has the first */
    bool is_drained;
    enum store_result restored;
} moved_keys[] = {
    {.name = "the same bytes, in memory", .version = 1, .restored = STORE_OK},
    {.name = "the same bytes, on the device",
     .version = 1,
     .is_drained = true,
     .restored = STORE_OK},
    {.name = "other bytes, in memory", .version = 2, .restored = STORE_MISS},
    {.name = "other bytes, on the device",
     .version = 2,
     .is_drained = true,
     .restored = STORE_MISS},
};

TEST_RUNS(a_value_whose_place_is_written_over_is_sent_from_its_key_if_that_has_the_same_bytes,
          COUNT_OF(moved_keys)) {
    const struct moved_key *moved = &moved_keys[run];
    struct span bytes = caller_value(1, 1, 4000);
    struct store_value *value;
    struct store_view view;
    enum store_result result;
    start(128);
    caller_set(&caller, 1, 1, bytes.length, 0);
    unit_drain();
    struct store_request *request = caller_request(&caller, 1);
    while (caller_waits(&caller, store_get(world.cache.store, request, &view)))
        continue;
    ck_assert_int_eq(store_value_open(world.cache.store, request, &view, &value), STORE_OK);
    store_value_advance(value, 100);
    store_value_let_go(value);

    uint8_t *old_place = memmem(world.fake.bytes, world.fake.size, bytes.bytes, bytes.length);
    old_place[2000] ^= 1;
    caller_set(&caller, 1, moved->version, bytes.length, 0);
    if (moved->is_drained)
        unit_drain();
    while (caller_waits(&caller, result = store_value_restore(value)))
        continue;
    ck_assert_msg(result == moved->restored, "%s", moved->name);
    struct span rest = store_value_bytes(value);
    ck_assert_uint_eq(rest.length, result == STORE_OK ? bytes.length - 100 : 0);
    ck_assert_mem_eq(rest.bytes, bytes.bytes + 100, rest.length);
    store_value_close(value);
    ck_assert_int_eq(caller.reserved_bytes, 0);
}

TEST(only_an_item_on_the_device_needs_a_read) {
    start(128);
    caller_set(&caller, 1, 1, 4000, 0);
    ck_assert(!store_needs_read(world.cache.store, text_span("k1")));
    unit_drain();
    ck_assert(store_needs_read(world.cache.store, text_span("k1")));
    ck_assert(!store_needs_read(world.cache.store, text_span("absent")));
}

TEST(stashed_bytes_outlast_a_drain_and_keep_to_the_limit_for_copies) {
    struct span bytes = caller_value(1, 1, 4000);
    start(128);
    struct store *store = world.cache.store;
    store_limit_copies(store, 500); /* which is the bookkeeping of one */
    for (int i = 0; i < 2; i++) {
        struct store_value *value = store_value_stash(store, &caller.waiter, bytes);
        ck_assert(value && !store_value_stash(store, &caller.waiter, bytes));
        ck_assert_int_eq(caller.reserved_bytes, 0);
        unit_drain();
        while (caller_waits(&caller, store_value_restore(value)))
            continue;
        ck_assert_uint_eq(store_value_bytes(value).length, bytes.length);
        ck_assert_mem_eq(store_value_bytes(value).bytes, bytes.bytes, bytes.length);
        store_value_close(value);
    }
    world_recount(&world);
}
