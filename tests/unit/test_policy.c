/* What the default policy keeps, on loads that a user might bring. scripts/simulate measures it. */
#include "store/policy/fc_frequency_sketch.h"
#include "unit/unit.h"

enum {
    SLABS = 512,
    LENGTH = 1000,
    LARGE_LENGTH = 4 * LENGTH,
    PER_DEVICE = SLABS * WORLD_SLAB_BYTES / (LENGTH + 30), /* items of that length */
    /* Where each set of keys begins. */
    POPULAR = 1000000,
    LOADED = 2000000,
    UNREAD = 3000000,
};

static uint64_t random_state = 1;

static void prepare(void) {
    unit_prepare(SLABS);
    world.cache.config.memory_bytes = (uint64_t)32 * WORLD_SLAB_BYTES;
    world.cache.config.index_bytes = 2 * MB;
    world.cache.config.max_item_bytes = (uint64_t)4 * WORLD_SLAB_BYTES;
}

static void start(void) {
    prepare();
    unit_start();
}

/* The loop of a real server turns even while no writer waits. */
static void set(unsigned key, size_t length, uint32_t ttl) {
    caller_set(&caller, key, 1, length, ttl);
    if (length > LARGE_LENGTH || random_below(&random_state, 16) == 0)
        world_turn(&world);
}

/* How many items of this length fill so much of the device. */
static unsigned count_for(unsigned percent, size_t length) {
    return (unsigned)((size_t)SLABS * WORLD_SLAB_BYTES * percent / 100 / (length + 30));
}

/* Returns whether the get missed. */
static bool look_aside(unsigned key, size_t length) {
    bool is_miss = !caller_get(&caller, key);
    if (is_miss)
        set(key, length, 0);
    return is_miss;
}

/* Each doubling of the rank is drawn equally often, as under Zipf's law. */
static unsigned draw_rank(unsigned doublings) {
    unsigned least = 1U << random_below(&random_state, doublings);
    return least + (unsigned)random_below(&random_state, least);
}

static void write_unread(unsigned count, uint32_t ttl) {
    static unsigned next = UNREAD;
    while (count--)
        set(next++, LENGTH, ttl);
}

static void make_hot(unsigned first, unsigned count, size_t length) {
    caller_fill(&caller, first, count, length);
    caller_read(&caller, first, count);
    caller_read(&caller, first, count);
}

static void restart_cleanly(void) {
    unit_stop();
    unit_start();
}

static void restart_after_kill(void) {
    write_unread(PER_DEVICE / 8, 0); /* which pushes the hot set out of memory */
    world_settle(&world);
    unit_kill();
    unit_start();
}

static const struct {
    const char *name;
    size_t length;
    unsigned percent; /* of the device */
    uint32_t unread_ttl;
    void (*restart)(void);
} hot_sets[] = {
    {.name = "items like the unread ones", .length = LENGTH, .percent = 30},
    {.name = "far larger items", .length = 12000, .percent = 30},
    {.name = "half of the device", .length = LENGTH, .percent = 50},
    {.name = "unread writes with a TTL", .length = LENGTH, .percent = 30, .unread_ttl = 3600},
    {.name = "after a restart", .length = LENGTH, .percent = 30, .restart = restart_cleanly},
    {.name = "after a kill", .length = LENGTH, .percent = 30, .restart = restart_after_kill},
};

TEST_RUNS(a_hot_set_outlives_three_laps_of_writes_that_no_one_reads, COUNT_OF(hot_sets)) {
    size_t length = hot_sets[run].length;
    unsigned count = count_for(hot_sets[run].percent, length);
    prepare();
    world.cache.config.keeps_room_to_save = world.cache.survives_kills =
        hot_sets[run].restart != NULL;
    unit_start();
    make_hot(POPULAR, count, length);
    if (hot_sets[run].restart)
        hot_sets[run].restart();
    write_unread(3 * PER_DEVICE, hot_sets[run].unread_ttl);
    unsigned kept = caller_count(&caller, POPULAR, count);
    ck_assert_msg(kept == count, "%s: %u of %u kept", hot_sets[run].name, kept, count);
}

TEST(small_items_that_were_read_and_then_left_alone_outlive_busier_large_ones) {
    const unsigned sessions = SLABS * WORLD_SLAB_BYTES / 50 / 130;
    start();
    make_hot(LOADED, sessions, 100);
    for (unsigned misses = 0; misses < 6 * PER_DEVICE / 4;)
        misses += look_aside(POPULAR + draw_rank(14), LARGE_LENGTH);
    ck_assert_uint_gt(world_metrics(&world).evictions, PER_DEVICE);
    ck_assert_uint_eq(caller_count(&caller, LOADED, sessions), sessions);
}

static void read_everything(void) {
    for (unsigned first = 0; first < 2 * PER_DEVICE; first += PER_DEVICE / 8)
        for (unsigned i = 0; i < PER_DEVICE / 2; i++)
            look_aside(POPULAR + first + i % (PER_DEVICE / 8), LENGTH);
}

/* One unread write for every three gets. Returns the misses of the second half. */
static unsigned read_beside_unread_writes(uint32_t ttl) {
    unsigned misses = 0;
    for (unsigned step = 0; step < 4 * PER_DEVICE; step++) {
        for (int i = 0; i < 3; i++)
            misses += look_aside(POPULAR + draw_rank(14), LENGTH) && step >= 2 * PER_DEVICE;
        write_unread(1, ttl);
        if (step % (PER_DEVICE / 8) == 0)
            world_pass_seconds(&world, 1);
    }
    return misses;
}

static void ignore_writes(void) {
    read_beside_unread_writes(0);
}

static const struct {
    const char *name;
    void (*play)(void);
} pasts[] = {
    {.name = "every item has been read", .play = read_everything},
    {.name = "no write has been read", .play = ignore_writes},
};

TEST_RUNS(a_full_cache_takes_in_a_load_of_two_fifths_of_its_size, COUNT_OF(pasts)) {
    const unsigned count = PER_DEVICE * 2 / 5;
    start();
    pasts[run].play();
    for (unsigned key = LOADED; key < LOADED + count; key++)
        set(key, LENGTH, 0);
    unsigned kept = caller_count(&caller, LOADED, count);
    ck_assert_msg(kept == count, "%s: %u of %u kept", pasts[run].name, kept, count);
}

TEST(writes_that_no_one_reads_do_no_more_harm_for_having_a_ttl) {
    start();
    unsigned without = read_beside_unread_writes(0);
    store_flush(world.cache.store, 0);
    ck_assert_uint_le(read_beside_unread_writes(6), without + without / 16);
}

TEST(writes_that_are_read_long_after_their_grace_are_kept_until_then) {
    const unsigned delay = PER_DEVICE * 6 / 10;
    unsigned hits = 0;
    start();
    for (unsigned key = 0; key < 8 * PER_DEVICE; key++) {
        set(key, LENGTH, 0);
        hits += key >= delay && caller_get(&caller, key - delay) && key >= 7 * PER_DEVICE;
        if (key % 4 == 0)
            look_aside(POPULAR + draw_rank(16), LENGTH);
    }
    ck_assert_uint_gt(hits, PER_DEVICE * 95 / 100);
}

/* While they are missed, the client's refills make the delay more than two laps. */
TEST(writes_that_are_read_most_of_a_device_later_are_learned_beside_other_misses) {
    const unsigned delay = PER_DEVICE * 8 / 10;
    unsigned misses = 0;
    start();
    for (unsigned key = 0; key < 6 * PER_DEVICE; key++) {
        set(key, LENGTH, 0);
        misses += key >= delay && look_aside(key - delay, LENGTH) && key >= 5 * PER_DEVICE;
        look_aside(POPULAR + key, LENGTH);
    }
    ck_assert_uint_lt(misses, PER_DEVICE / 10);
}

TEST(data_that_is_three_quarters_of_the_device_stays_whole_under_overwrites) {
    const unsigned count = PER_DEVICE * 3 / 4;
    start();
    caller_fill(&caller, 0, count, LENGTH);
    for (unsigned step = 0; step < 3 * count; step++) {
        set((unsigned)random_below(&random_state, count), LENGTH, 0);
        for (int i = 0; i < 2; i++)
            caller_get(&caller, (unsigned)random_below(&random_state, count));
    }
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    ck_assert_uint_gt(world_metrics(&world).compacted_items, count);
}

/* Returns the misses of the last third. */
static unsigned play_zipf(unsigned first) {
    unsigned misses = 0;
    for (unsigned step = 0; step < 15 * PER_DEVICE; step++)
        misses += look_aside(first + draw_rank(18), LENGTH) && step >= 10 * PER_DEVICE;
    return misses;
}

TEST(a_popular_set_that_is_replaced_at_once_gives_way_to_the_new_one) {
    start();
    unsigned before = play_zipf(POPULAR);
    ck_assert_uint_le(play_zipf(LOADED), before + before / 16);
}

TEST(admission_turns_away_keys_that_come_once_and_stops_when_the_data_fits) {
    start();
    play_zipf(POPULAR);
    struct store_metrics before = world_metrics(&world);
    ck_assert_uint_gt(before.not_admitted_items, PER_DEVICE / 2);
    ck_assert_uint_ge(before.not_admitted_bytes, before.not_admitted_items * LENGTH);
    for (unsigned key = POPULAR; key < POPULAR + (1 << 18); key++)
        caller_delete(&caller, key);
    world_turn(&world);
    for (unsigned key = LOADED; key < LOADED + PER_DEVICE / 2; key++)
        look_aside(key, LENGTH);
    ck_assert_uint_eq(world_metrics(&world).evictions, before.evictions);
}

/* The linker's --wrap sends every call here. NOLINTBEGIN(*-reserved-identifier) */
void __real_sketch_resize(struct frequency_sketch *sketch, uint64_t item_count,
                          uint64_t spare_bytes);
void __wrap_sketch_resize(struct frequency_sketch *sketch, uint64_t item_count,
                          uint64_t spare_bytes);

static bool index_spares_nothing;

void __wrap_sketch_resize(struct frequency_sketch *sketch, uint64_t item_count,
                          uint64_t spare_bytes) {
    __real_sketch_resize(sketch, item_count, index_spares_nothing ? 0 : spare_bytes);
}
/* NOLINTEND(*-reserved-identifier) */

TEST(the_policy_misses_less_than_fifo_even_without_its_sketch) {
    unsigned misses[2];
    index_spares_nothing = true;
    prepare();
    for (int is_fifo = 0; is_fifo < 2; is_fifo++) {
        world.cache.config.eviction = is_fifo ? STORE_EVICT_FIFO : STORE_EVICT_CLOCK;
        unit_start();
        misses[is_fifo] = play_zipf(POPULAR);
        unit_kill();
    }
    ck_assert_uint_lt(misses[0], misses[1] - misses[1] / 16);
}

TEST(a_region_with_nothing_worth_moving_is_not_read) {
    start();
    write_unread(3 * PER_DEVICE, 0);
    ck_assert_uint_eq(world.device.metrics.device_reads, 0);
    ck_assert_uint_gt(world_metrics(&world).evictions, PER_DEVICE);
}

TEST(the_idle_time_of_evicted_items_is_about_a_lap_if_none_is_read) {
    start();
    for (unsigned second = 0; second < 300; second++) {
        write_unread(PER_DEVICE / 100, 0);
        world_pass_seconds(&world, 1);
    }
    caller_count(&caller, UNREAD, 3 * PER_DEVICE); /* which finds the entries of dropped slabs */
    uint64_t idle = world_metrics(&world).evicted_idle_seconds;
    ck_assert_msg(idle >= 90 && idle <= 120, "%ju seconds", (uintmax_t)idle);
}

/* To move such an item frees one slot, and leaves as much dead in the next. */
TEST(items_of_about_a_slab_are_not_moved_round_a_full_device) {
    start();
    for (unsigned key = 0; key < 4 * SLABS; key++)
        set(key, WORLD_SLAB_BYTES * 95 / 100, 0);
    ck_assert_uint_lt(world_reclaimed_slabs(&world), SLABS / 8);
}

TEST(nothing_is_evicted_under_60_percent_even_if_every_victim_is_dear) {
    const size_t length = 15500;
    const unsigned lag = count_for(8, length);
    start();
    for (unsigned key = 0; key < count_for(106, length); key++) {
        set(key, length, 0);
        if (key >= lag && key % 2)
            caller_delete(&caller, key - lag);
    }
    ck_assert_uint_gt(world_metrics(&world).compacted_items, 0);
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
}

TEST(small_items_that_have_gone_idle_give_way_to_far_larger_ones) {
    const unsigned count = count_for(60, 15000);
    unsigned misses = 0;
    start();
    for (unsigned step = 0; step < 2 * count_for(120, 100); step++)
        look_aside(step / 2, 100);
    for (unsigned step = 0; step < 30 * count; step++)
        misses += look_aside(POPULAR + (unsigned)random_below(&random_state, count), 15000) &&
                  step >= 20 * count;
    ck_assert_uint_eq(misses, 0);
}

TEST(most_of_the_device_outlives_unread_writes_while_it_is_being_read) {
    const unsigned count = count_for(70, LENGTH);
    start();
    make_hot(POPULAR, count, LENGTH);
    for (unsigned step = 0; step < 9 * PER_DEVICE; step++) {
        write_unread(step % 3 == 0, 0);
        EXPECT(caller_get(&caller, POPULAR + (unsigned)random_below(&random_state, count)));
    }
}

static const struct {
    const char *name;
    size_t length;
    unsigned percent, first_whole_day;
} daily_loads[] = {
    {.name = "items of several regions", .length = 40000, .percent = 30},
    {.name = "more than the grace", .length = LENGTH, .percent = 60, .first_whole_day = 2},
    {.name = "most of the device", .length = LENGTH, .percent = 80, .first_whole_day = 2},
};

TEST_RUNS(a_data_set_that_is_loaded_each_day_under_new_keys_is_kept_until_it_is_read,
          COUNT_OF(daily_loads)) {
    const unsigned count = count_for(daily_loads[run].percent, daily_loads[run].length);
    start();
    for (unsigned day = 0; day < 8; day++) {
        for (unsigned key = day * count; key < (day + 1) * count; key++)
            set(key, daily_loads[run].length, 0);
        unsigned kept = caller_read(&caller, day * count, count);
        ck_assert_msg(day < daily_loads[run].first_whole_day || kept >= count * 95 / 100,
                      "%s: %u of %u kept on day %u", daily_loads[run].name, kept, count, day);
    }
}
