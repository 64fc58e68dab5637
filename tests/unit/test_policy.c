/* The policy alone, on regions' usage counters that the tests write themselves. */
#include "store/policy/fc_policy.h"
#include "unit/unit.h"

enum {
    SLOTS = 100
};

static struct regions regions;
static struct policy policy;
static struct clock fake_clock = {.now = WORLD_START_TIME};
static const struct device_usage full = {SLOTS * MB, 0, {4 * MB, 4 * MB}};

static void start(uint32_t slot_count, uint32_t slots_each, uint64_t slab_bytes) {
    ck_assert(regions_init(&regions, slot_count, slots_each));
    policy_init(&policy,
                &(struct policy_config){.slab_bytes = slab_bytes, .stream_count = STREAM_COUNT},
                &regions, &fake_clock);
}

/* Every region is wholly live and cold. The first `unasked_count` are on probation. */
static void fill_device(unsigned unasked_count) {
    start(SLOTS, 1, MB);
    for (unsigned i = 0; i < SLOTS; i++) {
        struct region *region = regions_take(&regions, QUEUE_MAIN, WORLD_START_TIME);
        region->inside.live = MB;
        region->latest_expiry = UINT32_MAX;
        regions_use_slots(&regions, 1);
        regions_enqueue(&regions, region, i < unasked_count ? QUEUE_PROBATION : QUEUE_MAIN);
    }
}

static void expect_decision(struct device_usage usage, enum action action, unsigned number) {
    struct decision decision = policy_choose_compaction(&policy, &usage);
    if (decision.action == ACTION_NONE)
        decision = policy_choose_cooling(&policy);
    if (decision.action == ACTION_NONE)
        decision = policy_choose_eviction(&policy);
    ck_assert_int_eq(decision.action, action);
    ck_assert_ptr_eq(decision.region, &regions.all[number]);
}

TEST(the_emptiest_region_is_compacted_before_any_is_evicted) {
    fill_device(0);
    regions.all[7].inside.live = MB * 7 / 10;
    expect_decision(full, ACTION_REINSERT, 0);
    expect_decision((struct device_usage){SLOTS * MB / 2, 0, {4 * MB, 4 * MB}}, ACTION_COMPACT, 7);
    regions.all[8].inside.live = MB * 6 / 10;
    expect_decision(full, ACTION_COMPACT, 8);
    regions.all[9].latest_expiry = WORLD_START_TIME;
    expect_decision(full, ACTION_EXPIRE, 9);
}

TEST(a_region_is_not_compacted_for_the_tip_of_a_large_item) {
    fill_device(0);
    regions.all[7].inside.live = KB;
    regions.all[7].outside.live = 3 * MB;
    expect_decision(full, ACTION_REINSERT, 0);
}

static void use_up_cooling(void) {
    while (policy.cooling_bytes)
        policy_note_cooled(&policy);
}

TEST(a_hot_region_is_cooled_while_there_is_credit_and_then_passed_over) {
    fill_device(0);
    regions.all[0].inside.heated = MB * 7 / 10;
    expect_decision(full, ACTION_COOL, 0);
    use_up_cooling();
    expect_decision(full, ACTION_REINSERT, 1);
}

TEST(a_small_device_saves_up_the_credit_to_cool_a_quarter_of_itself) {
    fill_device(0);
    policy_note_drained(&policy, SLOTS * MB);
    unsigned cooled = 0;
    regions.all[0].inside.heated = MB;
    for (; policy_choose_cooling(&policy).action == ACTION_COOL; cooled++)
        policy_note_cooled(&policy);
    ck_assert_uint_eq(cooled, SLOTS / 4);
}

TEST(a_hot_region_on_probation_is_promoted_without_credit) {
    fill_device(60);
    use_up_cooling();
    regions.all[0].inside.heated = MB;
    expect_decision(full, ACTION_PROMOTE, 0);
}

TEST(hot_regions_give_way_to_unread_writes_only_once_their_reads_have_stopped) {
    fill_device(10);
    use_up_cooling();
    for (unsigned i = 10; i < SLOTS; i++) {
        regions.all[i].inside.heated = MB;
        regions.all[i].hit_at = regions.used_slots;
    }
    expect_decision(full, ACTION_REINSERT, 0);
    regions.all[33].hit_at -= 2;
    expect_decision(full, ACTION_EVICT, 33);
}

TEST(items_that_have_expired_unnoticed_count_as_dead) {
    fill_device(0);
    for (unsigned i = 0; i < SLOTS; i++) {
        expiry_histogram_count(&regions.all[i].expiries, WORLD_START_TIME + 60, MB / 4, 1);
        expiry_histogram_count(&regions.all[i].expiries, WORLD_START_TIME + 3600,
                               MB / 4 + (i == 7) * KB, 1);
    }
    fake_clock.now += 60;
    ck_assert_uint_eq(policy_live_bytes(&policy, &regions.all[0], 0), MB / 4 * 3);
    ck_assert(!policy_must_keep(&policy, &full));
    fake_clock.now += 3540;
    ck_assert(policy_must_keep(&policy, &full));
    expect_decision(full, ACTION_COMPACT, 7);
}

TEST(misses_move_the_probations_share_and_so_the_victim) {
    fill_device(52);
    expect_decision(full, ACTION_REINSERT, 0);
    policy_note_return(&policy, policy_note_dropped(&policy, QUEUE_PROBATION, MB), 3 * MB);
    expect_decision(full, ACTION_REINSERT, 52);
    policy_note_return(&policy, policy_note_dropped(&policy, QUEUE_MAIN, MB), 2 * MB);
    expect_decision(full, ACTION_REINSERT, 0);
}

TEST(a_share_that_is_not_in_use_does_not_shrink) {
    fill_device(0);
    policy_note_return(&policy, policy_note_dropped(&policy, QUEUE_MAIN, MB), 20 * MB);
    ck_assert_uint_eq(policy.probation_bytes, SLOTS * MB / 2);
}

TEST(a_ghost_fades_as_its_own_queue_drops_more) {
    fill_device(0);
    uint16_t ghost = policy_note_dropped(&policy, QUEUE_MAIN, MB);
    policy_note_dropped(&policy, QUEUE_PROBATION, SLOTS * MB);
    ck_assert(policy_is_recent(&policy, ghost) && !policy_is_recent(&policy, 0));
    policy_note_dropped(&policy, QUEUE_MAIN, SLOTS * MB / 2);
    ck_assert(!policy_is_recent(&policy, ghost));
}

TEST(reinserting_spends_a_capped_credit_that_only_draining_earns) {
    fill_device(0);
    policy_note_drained(&policy, TB);
    policy_note_moved(&policy, SLOTS * MB / 2);
    ck_assert(!policy_may_reinsert(&policy, 1));
    policy_note_drained(&policy, 2 * MB);
    ck_assert(policy_may_reinsert(&policy, 3 * MB) && !policy_may_reinsert(&policy, 3 * MB + 1));
}

TEST_RUNS(a_large_device_saves_up_64_slabs_or_two_regions_to_reinsert, 2) {
    start(100000, run ? 100 : 10, MB);
    policy_note_drained(&policy, TB);
    uint64_t most = (run ? 200 : 64) * MB;
    ck_assert(policy_may_reinsert(&policy, most) && !policy_may_reinsert(&policy, most + 1));
}

TEST_RUNS(a_large_device_saves_up_32_mb_or_one_slab_to_cool, 2) {
    start(100000, 100, run ? 64 * MB : MB);
    policy_note_drained(&policy, TB);
    ck_assert_uint_eq(policy.cooling_bytes, (run ? 64 : 32) * MB);
}

TEST(streams_go_by_life_against_the_time_that_a_lap_takes) {
    fill_device(0);
    fake_clock.now_ns += 10 * NS_PER_SECOND;
    policy.noted_slots = regions.used_slots - 1;
    policy_note_slabs(&policy); /* so a lap takes 1000 seconds */
    const uint32_t now = WORLD_START_TIME;
    ck_assert_int_eq(policy_stream(&policy, INTEREST_ASKED, 3, now + 60), STREAM_BRIEF);
    ck_assert_int_eq(policy_stream(&policy, INTEREST_NONE, 0, now + 900), STREAM_MORTAL);
    ck_assert_int_eq(policy_stream(&policy, INTEREST_NONE, 0, now + 9000), STREAM_UNASKED);
    ck_assert_int_eq(policy_stream(&policy, INTEREST_NONE, 1, 0), STREAM_ASKED);
    ck_assert_int_eq(policy_stream(&policy, INTEREST_ASKED, 0, 0), STREAM_ASKED);
}
