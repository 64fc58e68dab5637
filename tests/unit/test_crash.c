/* --warm-restart=always: the undo log, a death at every step, and what a start makes of a segment.
 */
#include <sys/shm.h>

#include "restart/fc_run_record.h"
#include "store/sizing/fc_store_layout.h"
#include "unit/unit.h"
#include "util/fc_memory.h"

/* The linker's --wrap sends every commit here. NOLINTBEGIN(*-reserved-identifier) */
void __real_undo_log_commit_words(struct undo_log *undo_log);
void __wrap_undo_log_commit_words(struct undo_log *undo_log);

static void (*at_each_step)(struct undo_log *undo_log);

void __wrap_undo_log_commit_words(struct undo_log *undo_log) {
    if (at_each_step)
        at_each_step(undo_log);
    __real_undo_log_commit_words(undo_log);
    if (at_each_step)
        at_each_step(undo_log);
}
/* NOLINTEND(*-reserved-identifier) */

TEST(a_change_that_is_cut_short_is_undone_and_any_flipped_bit_is_seen) {
    static struct {
        struct undo_log undo_log;
        uint32_t fields[16];
    } memory;
    UNDO_LOG_SET(&memory.undo_log, memory.fields[15], 7);
    undo_log_note(&memory.undo_log, &memory.fields[1], 2 * sizeof *memory.fields);
    undo_log_note(&memory.undo_log, &memory.fields[15], sizeof *memory.fields);
    memory.fields[1] = memory.fields[15] = 9;
    ck_assert(undo_log_recover(&memory.undo_log, sizeof memory, NULL));
    ck_assert(memory.fields[1] == 0 && memory.fields[15] == 7);
    for (size_t bit = 0; bit < 8 * sizeof memory.fields; bit++) {
        memory.fields[bit / 32] ^= 1U << bit % 32;
        EXPECT(!undo_log_recover(&memory.undo_log, sizeof memory, NULL));
        memory.fields[bit / 32] ^= 1U << bit % 32;
    }
}

/* A death at every step. */

enum {
    KEYS = 120,
    SLOTS = 32,
    SLAB_BYTES = 4096,
    LARGEST = 7000,
};

/* What a key may be found to be: the version last acknowledged, or the one being written. */
static struct { uint32_t acknowledged, pending; } keys[KEYS];

static struct store_config config;
static uint64_t random_state, step_count, death_period, highest_cas;

/* [0] comes after the world's death, and [1] after a death during that recovery. */
static struct afterlife {
    struct world world;
    void *image;
} afterlives[2];
static unsigned depth;
static bool is_flushing;

static void copy_disk(struct fake_disk *to, const struct fake_disk *from) {
    memcpy(to->bytes + LABEL_BYTES, from->bytes + LABEL_BYTES, from->size - LABEL_BYTES);
    for (size_t i = 0; i < from->pending_count; i++) {
        const struct device_io *io = from->pending[i];
        if (io->is_write) /* none of it, a part or all may have landed */
            memcpy(to->bytes + io->offset, io->buffer,
                   io->length / 2 * random_below(&random_state, 3));
    }
}

static void check_survivor(struct world *survivor) {
    struct caller checker;
    caller_open(&checker, survivor);
    world_recount(survivor);
    /* All that had left the memory slabs is there, but for what the interrupted step was dropping.
     */
    EXPECT(world_metrics(survivor).device_live_bytes + SLAB_BYTES + 2 * (size_t)LARGEST >=
               world_metrics(&world).device_live_bytes ||
           is_flushing);
    /* The lookups must be right both while a flush is under way and after its walk. */
    bool refused_walks = unit_refuses_walks;
    unit_refuses_walks = step_count / death_period % 2;
    while (!unit_refuses_walks && world_metrics(survivor).prefix_flushes)
        world_turn(survivor);
    uint64_t found_count = 0;
    for (unsigned key = 0; key < KEYS; key++) {
        uint32_t version = caller_peek(&checker, key);
        EXPECT(!version || version == keys[key].acknowledged || version == keys[key].pending);
        found_count += version != 0;
    }
    EXPECT(found_count + world_metrics(survivor).prefix_flushed_items ==
           world_metrics(survivor).restored_items);
    unit_refuses_walks = refused_walks;
    EXPECT(((struct image *)afterlives[depth - 1].image)->header.cas_ceiling > highest_cas);
}

static void die_here(struct undo_log *undo_log) {
    if (depth == COUNT_OF(afterlives) || (depth && step_count % 200))
        return;
    step_count += !depth;
    if (step_count % death_period)
        return;
    const struct world *dead = depth ? &afterlives[0].world : &world;
    struct afterlife *after = &afterlives[depth++];
    struct store_config same = config;
    same.image = memcpy(after->image, undo_log, config.image_bytes);
    same.page_out = NULL;
    copy_disk(&after->world.fake, &dead->fake);
    after->world.clock = world.clock;
    bool is_reshaped;
    EXPECT(store_recover(&same, &after->world.device, &after->world.clock, &world.log,
                         &after->world.cache.store, &is_reshaped, &world.error) == STORE_LOADED);
    void (*step)(struct undo_log *) = at_each_step;
    at_each_step = NULL;
    check_survivor(&after->world);
    world_kill(&after->world);
    at_each_step = step;
    depth--;
}

/* The key, and those that have more digits after its own. */
static void flush_prefix(unsigned key) {
    char prefix[16], name[16];
    int length = sprintf(prefix, "k%u", key);
    EXPECT(store_flush_prefix(world.cache.store, text_span(prefix)));
    for (unsigned other = 0; other < KEYS; other++) {
        sprintf(name, "k%u", other);
        if (strncmp(name, prefix, (size_t)length) == 0)
            keys[other].acknowledged = keys[other].pending = 0;
    }
}

static void change_a_key(uint32_t version) {
    unsigned key = (unsigned)random_below(&random_state, KEYS),
             kind = (unsigned)random_below(&random_state, 100);
    struct store_view view;
    if (kind < 60) {
        keys[key].pending = version;
        caller_set(&caller, key, version, random_below(&random_state, kind < 6 ? LARGEST : 1900),
                   0);
        keys[key].acknowledged = version;
        highest_cas++;
    } else if (kind < 68) {
        caller_delete(&caller, key);
        keys[key].acknowledged = keys[key].pending = 0;
    } else if (kind < 72) {
        store_touch(world.cache.store, caller_request(&caller, key), world.clock.now + 1, &view);
        world_pass_seconds(&world, 1);
        keys[key].acknowledged = keys[key].pending = 0;
    } else if (kind < 73) {
        flush_prefix(key);
    } else {
        caller_get(&caller, key);
    }
}

/* The index is small enough for entries to move, and the device to be lapped. Run 1 is fifo.
 * Run 2 has 64 slabs a region and a nearly empty index, and dies at fewer of its many more steps.
 */
TEST_RUNS(a_death_at_any_step_of_serving_saving_or_recovering_brings_nothing_old_back, 3) {
    size_t world_slabs = (run == 2 ? 7 * 64 : SLOTS) * SLAB_BYTES / WORLD_SLAB_BYTES;
    death_period = run == 2 ? 29 : 1;
    unit_prepare(world_slabs);
    config = world_bare_config(&world);
    config.classes = (struct class_config){SLAB_BYTES, .profile = {2, {512, 2032}}};
    config.memory_bytes = 0;
    config.index_bytes = (uint64_t)(run == 2 ? 4096 : run ? 12 : 20) * ITEMX_BUCKET_BYTES;
    config.max_item_bytes = LARGEST + 100;
    config.keeps_room_to_save = true;
    config.eviction = run == 1 ? STORE_EVICT_FIFO : STORE_EVICT_CLOCK;
    config.region_slots = run == 2 ? 64 : 0;
    config.image_bytes = store_image_bytes(&config, &world.error);
    config.image = memory_map(config.image_bytes);
    for (size_t i = 0; i < COUNT_OF(afterlives); i++) {
        world_init(&afterlives[i].world, world_slabs, 1);
        afterlives[i].image = memory_map(config.image_bytes);
    }
    world_adopt(&world,
                store_create(&config, &world.device, &world.clock, &world.log, &world.error));
    caller_open(&caller, &world);
    world.fake.delay_per_mille = 600;

    at_each_step = die_here;
    for (uint32_t version = 1; version < (run == 2 ? 6000 : 1200); version++) {
        unit_refuses_walks = version / 150 % 2;
        change_a_key(version);
        world_turn(&world);
        world_recount(&world);
        if (version == 400) {
            is_flushing = true;
            store_flush(world.cache.store, 0);
            is_flushing = false;
            memset(keys, 0, sizeof keys);
        }
    }
    struct store_metrics metrics = world_metrics(&world);
    uint8_t summary[LABEL_PAYLOAD_BYTES];
    ck_assert(store_save(world.cache.store, summary, &world.error));
    at_each_step = NULL;
    ck_assert(step_count > 5000 && (run == 2 || metrics.evictions > 0));
    ck_assert(run == 1 ? metrics.index_full_evictions > 0 : metrics.compacted_items > 0);
}

/* Starts. */

static void start_and_fill(void) {
    unit_prepare(128);
    world.cache.config.keeps_room_to_save = world.cache.survives_kills = true;
    unit_start();
    caller_fill(&caller, 0, 500, 900);
    unit_drain();
}

/* Run 1 changes -m, and run 2 -i. */
TEST_RUNS(every_kind_of_change_holds_through_a_kill, 3) {
    start_and_fill();
    EXPECT_REPLY(
        "delete k1|touch k2 5|touch k3 4000000000|append k4 0 0 1|x|md k5 I|flush_all 100|",
        "DELETED|TOUCHED|TOUCHED|STORED|HD|OK|");
    uint64_t cas = strtoull(client_ask(&client, "ms k6 1 c|x|") + strlen("HD c"), NULL, 10);
    unit_kill();
    world_pass_seconds(&world, 5);
    world.cache.config.memory_bytes *= run == 1 ? 4 : 1;
    world.cache.config.index_bytes *= run == 2 ? 2 : 1;
    unit_start();
    ck_assert(world_logged(&world, "recovered") && world_logged(&world, "loaded") == (run == 2));
    EXPECT_REPLY("mg k1|mg k2|mg k3 t|mg k4|mg k5|mg k6|", "EN|EN|HD t2199999995|EN|EN|EN|");
    ck_assert_uint_eq(caller_count(&caller, 7, 493), 493);
    ck_assert_uint_gt(strtoull(client_ask(&client, "ms k6 1 c|x|") + strlen("HD c"), NULL, 10),
                      cas);
    world_pass_seconds(&world, 95);
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 0);
}

TEST(items_that_were_being_moved_survive_and_at_most_the_memory_slabs_are_lost) {
    start_and_fill();
    uint64_t random = 1;
    for (int life = 0; life < 30; life++) {
        for (int i = 0; i < 400; i++)
            caller_set(&caller, 500 + (unsigned)random_below(&random, 400), 1, 900, 0);
        struct store_metrics before = world_metrics(&world);
        unit_kill();
        unit_start();
        EXPECT(world_metrics(&world).device_live_bytes == before.device_live_bytes);
        EXPECT(before.bytes - before.device_live_bytes <= before.memory_slab_bytes);
        EXPECT(before.memory_slab_bytes <= world.cache.config.memory_bytes);
    }
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 500);
}

/* With no gets, the memory slabs take the hot tier's share too. Items fit their chunks closely. */
TEST(a_kill_after_sets_alone_loses_at_most_memory_slab_bytes_as_it_was_at_the_start) {
    unit_prepare(4096);
    world.cache.config.memory_bytes = 256 * world.cache.config.classes.slab_bytes;
    world.cache.config.index_bytes = MB;
    world.cache.config.keeps_room_to_save = world.cache.survives_kills = true;
    unit_start();
    uint64_t limit = world_metrics(&world).memory_slab_bytes;
    caller_fill(&caller, 0, 10000, 900);
    struct store_metrics before = world_metrics(&world);
    unit_kill();
    unit_start();
    uint64_t lost_bytes = (before.curr_items - world_metrics(&world).curr_items) * 900;
    ck_assert(lost_bytes <= limit && lost_bytes <= before.memory_slab_bytes);
    ck_assert_uint_ge(before.bytes - before.device_live_bytes, limit - before.hot_limit_bytes);
    ck_assert_uint_le(before.bytes - before.device_live_bytes, before.memory_slab_bytes);
}

static void edit_run(void (*edit)(struct run *run)) {
    struct label_record record;
    enum label_owner owner;
    label_inspect(&world.device, &world.disk.share, &owner, &record);
    struct run described = run_decode(record.payload);
    edit(&described);
    run_encode(record.payload, &described);
    label_put(&world.device, &record);
}

static void reboot(struct run *run) {
    run->boot_id[0] ^= 1;
}

static void be_another_run(struct run *run) {
    run->id ^= 2;
}

TEST_RUNS(whatever_is_missing_damaged_or_another_runs_it_starts_empty_and_says_why, 6) {
    static const char *const reasons[] = {"fails its checksum",         "shared memory is gone",
                                          "machine has restarted",      "is another run's",
                                          "only --warm-restart=always", "a run without"};
    start_and_fill();
    if (run == 0)
        ((uint8_t *)world.cache.segment.image)[20000] ^= 1;
    if (run == 1)
        segment_remove(&world.cache.segment);
    unit_kill();
    if (run == 2 || run == 3)
        edit_run(run == 2 ? reboot : be_another_run);
    if (run >= 4) {
        world.cache.survives_kills = false;
        world.cache.config.keeps_room_to_save = run == 4;
        unit_start();
        unit_kill();
        world.cache.config.keeps_room_to_save = world.cache.survives_kills = true;
    }
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 0);
    ck_assert(world_logged(&world, reasons[run]));
}

TEST(no_life_grows_through_a_kill_whichever_way_the_wall_clock_has_gone) {
    start_and_fill();
    client_ask(&client, "touch k1 100|");
    unit_kill();
    world.clock.wall_offset -= 5000;
    unit_start();
    EXPECT_REPLY("mg k1 t|", "HD t100|");
    unit_kill();
    world.clock.wall_offset += 30;
    unit_start();
    EXPECT_REPLY("mg k1 t|", "HD t70|");
}

TEST(a_step_of_the_wall_clock_during_a_run_shortens_no_life) {
    start_and_fill();
    world.clock.wall_offset += 5000;
    client_ask(&client, "touch k1 100|");
    cache_note_time(&world.cache);
    unit_kill();
    unit_start();
    EXPECT_REPLY("mg k1 t|", "HD t100|");
}

TEST_RUNS(a_run_of_an_hour_forgives_the_faults_before_it, 2) {
    start_and_fill();
    struct segment earlier = {0};
    ck_assert(segment_create(&earlier, &world.disk, 0, 3, &world.error));
    world.clock.started = world.clock.now;
    world_pass_seconds(&world, SEGMENT_HEALTHY_SECONDS - 1 + (uint32_t)run);
    segment_note_time(&earlier, &world.clock);
    segment_detach(&earlier);
    ck_assert_uint_eq(segment_find(&earlier, &world.disk, 0), run ? 0 : 3);
    segments_remove(&world.disk);
}

TEST(a_start_without_the_flag_that_never_serves_costs_nothing) {
    start_and_fill();
    unit_kill();
    world.cache.survives_kills = false;
    ck_assert(cache_open(&world.cache, &world.error));
    cache_close(&world.cache);
    world.cache.survives_kills = true;
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 500);
}

TEST(other_settings_are_refused_after_a_kill_too_and_cost_nothing) {
    start_and_fill();
    unit_kill();
    world.cache.config.classes.slab_bytes *= 2;
    EXPECT_REFUSAL(world_start(&world), "-I 16384");
    world.cache.config.classes.slab_bytes /= 2;
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 500);
}

TEST(a_clean_stop_leaves_no_segment_and_needs_none) {
    start_and_fill();
    int id = world.cache.segment.id;
    unit_stop();
    ck_assert_int_lt(shmctl(id, IPC_STAT, &(struct shmid_ds){0}), 0);
    unit_start();
    ck_assert_uint_eq(caller_count(&caller, 0, 500), 500);
}
