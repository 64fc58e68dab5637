#include "net/fc_budget.h"
#include "unit/unit.h"

static struct clock fake_clock;
static struct budget budget;
static struct holder {
    struct account account;
    struct mbuf *mbuf;
    bool was_woken, was_reclaimed;
} holders[12000];

static void wake(struct account *account) {
    CONTAINER_OF(account, struct holder, account)->was_woken = true;
}

static void release(struct holder *holder) {
    if (holder->mbuf)
        budget_give_back(&budget, &holder->account, holder->mbuf);
    holder->mbuf = NULL;
    budget_stop_waiting(&budget, &holder->account);
}

static bool reclaim(struct account *account) {
    struct holder *holder = CONTAINER_OF(account, struct holder, account);
    release(holder);
    return holder->was_reclaimed = true;
}

static struct mbuf *take(size_t number, size_t size) {
    return budget_take(&budget, &holders[number].account, size, MBUF_FOR_REQUEST);
}

static void start_with_holders(size_t count, size_t size) {
    budget = (struct budget){.wake = wake, .reclaim = reclaim};
    budget_init(&budget, &fake_clock, MB);
    for (size_t i = 0; i < COUNT_OF(holders); i++)
        account_init(&holders[i].account);
    for (size_t i = 0; i < count; i++)
        EXPECT((holders[i].mbuf = take(i, size)) != NULL);
}

static void pass_ms(uint64_t ms) {
    fake_clock.now_ns += ms * NS_PER_MS;
    budget_settle(&budget);
}

TEST(only_the_stalled_lose_their_buffers_and_only_as_many_as_needed) {
    start_with_holders(40, MB);
    ck_assert_ptr_null(take(40, MB));
    ck_assert_ptr_nonnull(holders[41].mbuf = take(41, MBUF_SMALL_BYTES));
    pass_ms(BUDGET_STALL_MS - 1);
    ck_assert(!holders[40].was_woken);
    budget_note_progress(&budget, &holders[0].account, BUDGET_PROGRESS_BYTES);
    budget_note_progress(&budget, &holders[1].account, 1);
    pass_ms(1);
    ck_assert(holders[40].was_woken && holders[1].was_reclaimed);
    ck_assert(!holders[0].was_reclaimed && !holders[2].was_reclaimed);
}

TEST(turns_alternate_and_what_is_promised_is_kept) {
    start_with_holders(40, MB);
    for (size_t i = 40; i < 50; i++)
        EXPECT(take(i, MB) == NULL);
    release(&holders[0]);
    release(&holders[1]);
    pass_ms(1);
    pass_ms(1);
    for (size_t i = 40; i < 50; i++)
        EXPECT(holders[i].was_woken == (i == 40 || i == 49));
    ck_assert_ptr_null(take(50, MB));
    ck_assert_ptr_nonnull(holders[49].mbuf = take(49, MB));
}

TEST(waiters_that_hold_what_they_wait_for_do_not_deadlock) {
    start_with_holders(400, 128 * KB);
    for (size_t i = 0; i < 400; i++)
        EXPECT(take(i, 256 * KB) == NULL);
    pass_ms(BUDGET_STALL_MS);
    ck_assert_uint_eq(budget.promised_bytes, 0);
    pass_ms(BUDGET_STALL_MS);
    ck_assert_uint_gt(budget.promised_bytes, 0);
}

TEST(a_crowd_of_small_holders_keeps_no_one_waiting) {
    start_with_holders(11000, 4 * KB);
    ck_assert_ptr_null(take(11000, MB));
    pass_ms(BUDGET_STALL_MS);
    ck_assert(holders[11000].was_woken);
}
