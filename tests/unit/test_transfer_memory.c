#include "net/fc_transfer_memory.h"
#include "unit/unit.h"

#define LIMIT_BYTES (16 * MB) /* of FOR_LARGE_VALUE */

static struct clock fake_clock;
static struct transfer_memory memory;
static uint64_t waits;
static struct holder {
    struct account account;
    int64_t moved_bytes;
    bool is_excused, is_our_move, can_give_up, was_woken, was_reclaimed;
} holders[2000];

static struct holder *holder_of(struct account *account) {
    return CONTAINER_OF(account, struct holder, account);
}

static void release(struct holder *holder) {
    struct account *account = &holder->account;
    account_end_turn(account);
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        account_give_back(account, use, account->holdings[use].bytes);
    account_close(account);
}

static void wake(struct account *account) {
    holder_of(account)->was_woken = true;
}

static void give_up(struct account *account, enum quota_use use) {
    if (holder_of(account)->can_give_up)
        account_give_back_all(account, use);
}

static struct client_activity inspect(struct account *account) {
    const struct holder *holder = holder_of(account);
    return (struct client_activity){.moved_bytes = holder->moved_bytes,
                                    .could_move = !holder->is_excused,
                                    .is_our_move = holder->is_our_move};
}

static void reclaim(struct account *account) {
    release(holder_of(account));
    holder_of(account)->was_reclaimed = true;
}

static bool take(size_t number, size_t bytes) {
    return account_take(&holders[number].account, FOR_LARGE_VALUE, bytes);
}

static void start_with(bool has_tls) {
    static const struct transfer_memory_calls calls = {
        .wake = wake, .give_up = give_up, .inspect = inspect, .reclaim = reclaim};
    transfer_memory_init(&memory, &calls, &fake_clock, 64 * MB, has_tls, &waits);
    for (size_t i = 0; i < COUNT_OF(holders); i++)
        account_open(&holders[i].account, &memory);
}

static void start(void) {
    start_with(false);
}

/* Returns the number of the first that has to wait. */
static size_t fill_with(size_t bytes) {
    size_t count = 0;
    while (take(count, bytes))
        count++;
    return count;
}

static void pass_ms(uint64_t ms) {
    for (uint64_t passed = 0; passed < ms; passed += STALL_CHECK_MS) {
        fake_clock.now_ns += STALL_CHECK_MS * NS_PER_MS;
        do
            transfer_memory_settle(&memory, false);
        while (transfer_memory_idle_ms(&memory) == 0);
    }
}

TEST(only_the_stalled_lose_their_memory_and_only_as_many_as_needed) {
    start();
    size_t waiter = fill_with(MB);
    holders[0].is_excused = true;
    pass_ms(TRANSFER_STALL_MS - STALL_CHECK_MS);
    ck_assert(!holders[waiter].was_woken && waits == 1);
    holders[1].moved_bytes = TRANSFER_PROGRESS_BYTES;
    holders[2].moved_bytes = TRANSFER_PROGRESS_BYTES - 1;
    pass_ms(STALL_CHECK_MS);
    ck_assert(holders[waiter].was_woken && holders[2].was_reclaimed);
    ck_assert(!holders[0].was_reclaimed && !holders[1].was_reclaimed);
    ck_assert_uint_ge(transfer_memory_used_bytes(&memory), LIMIT_BYTES / 4 * 3);
}

static const struct pause_scenario {
    const char *name;
    enum quota_use use;
    bool is_overloaded;
    uint64_t pause_ms;
} pause_scenarios[] = {
    {.name = "a reply", .use = FOR_REPLY, .pause_ms = TRANSFER_BRIEF_PAUSE_MS},
    {.name = "a read", .use = FOR_READ, .pause_ms = TRANSFER_BRIEF_PAUSE_MS},
    {.name = "a read of an overloaded device",
     .use = FOR_READ,
     .is_overloaded = true,
     .pause_ms = TRANSFER_LONG_PAUSE_MS},
    {.name = "a line", .use = FOR_LINE, .pause_ms = TRANSFER_LONG_PAUSE_MS},
};

TEST_RUNS(paused_clients_give_up_only_what_is_wanted_and_the_longest_paused_first,
          COUNT_OF(pause_scenarios)) {
    const struct pause_scenario *scenario = &pause_scenarios[run];
    size_t count = 5;
    start();
    EXPECT(account_take(&holders[100].account, scenario->use, MB));
    holders[100].can_give_up = true;
    account_note_paused(&holders[100].account);
    pass_ms(10 * (uint64_t)TRANSFER_STALL_MS);
    ck_assert_uint_eq(transfer_memory_used_bytes(&memory), MB);
    release(&holders[100]);

    for (size_t i = 0; i < count; i++) {
        holders[i].can_give_up = true;
        EXPECT(account_take(&holders[i].account, scenario->use, MB));
        account_note_paused(&holders[i].account);
    }
    while (account_take(&holders[count].account, scenario->use, MB))
        count++;
    fake_clock.now_ns += (scenario->pause_ms - 1) * NS_PER_MS;
    transfer_memory_settle(&memory, scenario->is_overloaded);
    ck_assert_msg(!holders[count].was_woken, "%s", scenario->name);
    ck_assert_int_eq(transfer_memory_idle_ms(&memory), 1);
    fake_clock.now_ns += NS_PER_MS;
    transfer_memory_settle(&memory, scenario->is_overloaded);
    ck_assert_msg(holders[count].was_woken, "%s", scenario->name);
    ck_assert(!holders[0].account.total_bytes && !holders[0].was_reclaimed);
    ck_assert(holders[1].account.total_bytes);
}

TEST(memory_that_waits_for_the_disk_takes_nothing_from_the_other_quotas) {
    static const enum quota_use others[] = {FOR_LINE, FOR_SMALL_VALUE, FOR_LARGE_VALUE, FOR_REPLY};
    start();
    for (size_t i = 0; i < 1000; i++)
        account_take(&holders[i].account, i % 2 ? FOR_READ : FOR_UPDATE, 100 * KB);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        EXPECT(account_take_spare(&holders[1000 + i].account, others[i], 100 * KB));
}

TEST(no_reader_is_reclaimed_for_the_speed_of_others) {
    size_t count = 0;
    start();
    while (account_take_spare(&holders[count].account, FOR_SPEED, 16 * KB))
        account_note_paused(&holders[count++].account);
    pass_ms(10 * (uint64_t)TRANSFER_STALL_MS);
    for (size_t i = 0; i < count; i++)
        EXPECT(!holders[i].was_reclaimed);
}

TEST(handshakes_are_served_in_order_and_closed_only_once_none_completes) {
    const size_t crowd = 1000;
    start_with(true);
    for (size_t i = 0; i < crowd; i++)
        holders[i].was_woken = account_take(&holders[i].account, FOR_HANDSHAKE, 48 * KB);
    ck_assert_uint_le(transfer_memory_used_bytes(&memory), 8 * MB + 48 * KB);
    for (size_t i = 0; i < 300; i++) {
        EXPECT(holders[i].was_woken && !holders[i].was_reclaimed);
        account_take(&holders[i + 1].account, FOR_HANDSHAKE, holders[i + 1].account.granted_bytes);
        release(&holders[i]);
        memory.handshake_completed_ns = fake_clock.now_ns;
        pass_ms(TRANSFER_HANDSHAKE_MS - STALL_CHECK_MS);
    }
    for (size_t i = 0; i < crowd; i++)
        EXPECT(!holders[i].was_reclaimed);
    pass_ms(STALL_CHECK_MS);
    ck_assert(holders[300].was_reclaimed);
}

TEST_RUNS(hellos_that_keep_coming_put_the_closing_off_but_not_for_ever, 2) {
    uint64_t hellos_ms = run ? TRANSFER_HELLOS_MS : 10000;
    size_t count = 0;
    start_with(true);
    while (account_take(&holders[count++].account, FOR_HANDSHAKE, 48 * KB))
        continue;
    for (uint64_t ms = 0; ms < hellos_ms; ms += 500) {
        EXPECT(!holders[0].was_reclaimed);
        account_take(&holders[count++].account, FOR_HANDSHAKE, 48 * KB);
        pass_ms(500);
    }
    pass_ms(run ? 0 : TRANSFER_HELLO_GAP_MS);
    ck_assert(holders[0].was_reclaimed);
}

TEST(the_quotas_come_to_the_transfer_memory_with_tls_too) {
    for (int has_tls = 0; has_tls < 2; has_tls++) {
        size_t bytes = 0;
        start_with(has_tls);
        for (size_t use = 0; use < QUOTA_COUNT; use++)
            if (use != FOR_UPDATE)
                bytes +=
                    memory.quotas[use].main.limit_bytes + memory.quotas[use].reserve.limit_bytes;
        ck_assert(bytes <= 64 * MB && bytes > 64 * MB - 100);
    }
}

TEST(a_holder_that_waits_for_the_device_is_not_blamed) {
    start();
    size_t waiter = fill_with(MB);
    for (size_t i = 1; i <= waiter; i++)
        holders[i].is_excused = true;
    holders[0].is_our_move = true;
    pass_ms(10 * (uint64_t)TRANSFER_STALL_MS);
    ck_assert(!holders[0].was_reclaimed);
    holders[0].is_our_move = false;
    pass_ms(STALL_CHECK_MS);
    ck_assert(holders[0].was_reclaimed);
}

TEST(no_one_loses_memory_that_no_one_wants) {
    start();
    ck_assert(take(0, MB) && account_take_spare(&holders[0].account, FOR_SPEED, MB));
    ck_assert(account_take(&holders[1].account, FOR_REPLY, 100 * MB));
    ck_assert(!account_take(&holders[2].account, FOR_REPLY, 100 * MB));
    holders[1].is_excused = true;
    pass_ms(10 * (uint64_t)TRANSFER_STALL_MS);
    ck_assert(!holders[0].was_reclaimed);
}

TEST(the_oldest_and_the_newest_are_served_alternately_and_a_grant_is_kept) {
    start();
    size_t first = fill_with(MB), last = first + 9;
    for (size_t i = first + 1; i <= last; i++)
        EXPECT(!take(i, MB));
    release(&holders[0]);
    release(&holders[1]);
    transfer_memory_settle(&memory, false);
    for (size_t i = first; i <= last; i++)
        EXPECT(holders[i].was_woken == (i == first || i == last));
    ck_assert(!take(last + 1, MB));
    ck_assert(take(last, MB));
    account_end_turn(&holders[first].account);
    transfer_memory_settle(&memory, false);
    ck_assert(holders[first + 1].was_woken);
}

TEST_RUNS(large_transfers_leave_room_for_smaller_ones, 4) {
    size_t bytes = 8 * MB >> (2 * run);
    start();
    size_t waiter = fill_with(bytes);
    ck_assert(take(waiter + 1, bytes / 8));
    ck_assert_uint_le(transfer_memory_used_bytes(&memory), LIMIT_BYTES + bytes);
}

TEST(a_large_transfer_gets_its_turn_among_endless_smaller_ones) {
    start();
    size_t count = fill_with(100 * KB) + 200, large = count;
    for (size_t i = count - 199; i < count; i++)
        EXPECT(!take(i, 100 * KB));
    ck_assert(!take(large, 100 * MB));
    for (int rounds = 0; !holders[large].was_woken; rounds++) {
        EXPECT(rounds <= 1000 / STALL_CHECK_MS);
        for (size_t i = 0; i < count; i++) {
            if (!account_is_queued(&holders[i].account)) {
                release(&holders[i]);
                take(i, 100 * KB);
            }
        }
        pass_ms(STALL_CHECK_MS);
    }
}

TEST(those_who_hold_some_and_want_more_all_finish_and_none_is_blamed) {
    start();
    size_t count = fill_with(128 * KB), finished = 0;
    release(&holders[count]);
    release(&holders[--count]);
    for (size_t i = 0; i < count; i++)
        holders[i].was_woken = take(i, 8 * MB);
    pass_ms(TRANSFER_STALL_MS - STALL_CHECK_MS);
    for (size_t rounds = 0; finished < count; rounds++) {
        EXPECT(rounds < count && transfer_memory_used_bytes(&memory) <= LIMIT_BYTES + 8 * MB);
        for (size_t i = 0; i < count; i++) {
            EXPECT(!holders[i].was_reclaimed);
            if (holders[i].was_woken) {
                holders[i].was_woken = false;
                release(&holders[i]);
                finished++;
            }
        }
        pass_ms(STALL_CHECK_MS);
    }
}

TEST(a_newcomer_waits_one_stall_behind_any_number_of_idlers) {
    size_t last = COUNT_OF(holders) - 1;
    start();
    for (size_t i = 0; i <= last; i++)
        take(i, MB);
    pass_ms(TRANSFER_STALL_MS);
    ck_assert(holders[last].was_woken);
}

TEST(a_crowd_of_idlers_holds_up_no_one_who_comes_after_it_is_found_out) {
    const size_t crowd = 1000;
    start();
    for (size_t i = 0; i < crowd; i++)
        take(i, MB);
    pass_ms(TRANSFER_STALL_MS);
    for (size_t i = crowd; i < crowd + 100; i++) {
        EXPECT(take(i, MB));
        pass_ms(STALL_CHECK_MS);
        release(&holders[i]);
    }
    ck_assert(account_is_queued(&holders[crowd / 2].account));
}

/* Claims of every size come and go at random, and each holder gives its memory back in time. */
TEST_RUNS(a_client_with_n_older_ones_in_the_queue_is_served_within_2n_plus_2_turns, 4) {
    static unsigned last_turns[300];
    const struct memory_quota *quota = &memory.quotas[FOR_LARGE_VALUE];
    uint64_t seed = (uint64_t)run, served_count = 0;
    start();
    for (int step = 0; step < 20000; step++) {
        size_t number = random_below(&seed, COUNT_OF(last_turns)), older_count = 0;
        struct account *account = &holders[number].account;
        if (account_is_queued(account)) {
            EXPECT(quota->turns < last_turns[number]);
        } else if (account->total_bytes) {
            release(&holders[number]);
            served_count++;
        } else {
            LIST_FOR_EACH (link, &quota->queue)
                older_count++;
            last_turns[number] = quota->turns + 2 * (unsigned)older_count + 2;
            take(number, 4 * KB << random_below(&seed, 14));
        }
        fake_clock.now_ns += NS_PER_MS / 10;
        transfer_memory_settle(&memory, false);
        EXPECT(memory_quota_used_bytes(quota) <= LIMIT_BYTES + 32 * MB);
        EXPECT(!memory_quota_has_queue(quota) || quota->overdrawer);
    }
    ck_assert(served_count > 200 && quota->turns > 100);
}

TEST(a_queued_writer_lets_go_of_a_reply_that_others_need_and_is_not_cut_off) {
    start();
    size_t writer = fill_with(MB) + 1;
    for (size_t i = 0; i < writer; i++)
        holders[i].is_excused = true;
    ck_assert(account_take(&holders[writer].account, FOR_REPLY, 100 * MB) && !take(writer, MB));
    holders[writer].can_give_up = true;
    account_note_paused(&holders[writer].account);
    pass_ms(2 * (uint64_t)TRANSFER_STALL_MS);
    ck_assert(!account_take(&holders[0].account, FOR_REPLY, 100 * MB));
    pass_ms(STALL_CHECK_MS);
    ck_assert(!holders[writer].was_reclaimed && holders[0].was_woken);
}

TEST(spare_memory_is_shared_and_paused_clients_cannot_sit_on_it) {
    start();
    size_t limit_bytes = memory.quotas[FOR_SPEED].main.limit_bytes, count = 0;
    ck_assert(!account_take_spare(&holders[0].account, FOR_SPEED, limit_bytes / 4 + 1));
    while (account_take_spare(&holders[count].account, FOR_SPEED, 16 * KB)) {
        holders[count].can_give_up = true;
        account_note_paused(&holders[count++].account);
    }
    ck_assert_uint_eq(waits, 0);
    pass_ms(STALL_CHECK_MS);
    ck_assert(account_take_spare(&holders[count].account, FOR_SPEED, limit_bytes / 8));
}
