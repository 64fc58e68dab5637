#include "net/fc_budget.h"

void budget_init(struct budget *budget, const struct clock *clock, size_t largest_item_bytes) {
    budget->clock = clock;
    mbuf_pool_init(&budget->pool, largest_item_bytes);
    list_init(&budget->holders);
    for (size_t i = 0; i < COUNT_OF(budget->queues); i++)
        list_init(&budget->queues[i].waiters);
}

void account_init(struct account *account) {
    *account = (struct account){0};
    list_init(&account->holder_link);
    list_init(&account->waiter_link);
}

void account_close(struct account *account) {
    assert(account->held_bytes == 0);
    list_remove(&account->waiter_link);
}

static bool holds_much(const struct account *account) {
    return account->held_bytes > 2 * MBUF_SMALL_BYTES;
}

static void restart_stall_clock(struct budget *budget, struct account *account) {
    account->moved_bytes = 0;
    account->progressed_ns = budget->clock->now_ns;
    list_append(&budget->holders, &account->holder_link);
}

struct mbuf *budget_take_instead(struct budget *budget, struct account *account, size_t size) {
    struct mbuf *mbuf = mbuf_get(&budget->pool, size);
    if (!mbuf)
        return NULL;
    account->held_bytes += size;
    if (holds_much(account) && !list_is_linked(&account->holder_link))
        restart_stall_clock(budget, account);
    return mbuf;
}

struct mbuf *budget_take(struct budget *budget, struct account *account, size_t size,
                         enum mbuf_purpose purpose) {
    bool is_allowed = mbuf_is_allowed(&budget->pool, size, purpose, 0);
    if (purpose == MBUF_FOR_SPEED)
        return is_allowed ? budget_take_instead(budget, account, size) : NULL;
    if (size <= MBUF_SMALL_BYTES)
        return budget_take_instead(budget, account, size);

    struct list *waiters = &budget->queues[purpose].waiters;
    bool had_turn = account->has_turn;
    account->has_turn = false;
    if (is_allowed && (had_turn || size <= MBUF_MEDIUM_BYTES || list_is_empty(waiters))) {
        list_remove(&account->waiter_link);
        return budget_take_instead(budget, account, size);
    }
    account->wanted_size = size;
    if (!account_is_waiting(account))
        list_append(waiters, &account->waiter_link);
    return NULL;
}

void budget_give_back(struct budget *budget, struct account *account, struct mbuf *mbuf) {
    account->held_bytes -= mbuf->size;
    if (!holds_much(account))
        list_remove(&account->holder_link);
    mbuf_put(&budget->pool, mbuf);
}

void budget_note_progress(struct budget *budget, struct account *account, size_t bytes) {
    account->moved_bytes += bytes;
    if (account->moved_bytes >= BUDGET_PROGRESS_BYTES && holds_much(account))
        restart_stall_clock(budget, account);
}

/* False once no one has stalled for long enough. */
static bool reclaim_one(struct budget *budget) {
    while (!list_is_empty(&budget->holders)) {
        struct account *oldest = CONTAINER_OF(budget->holders.next, struct account, holder_link);
        if (budget->clock->now_ns - oldest->progressed_ns < BUDGET_STALL_MS * NS_PER_MS)
            return false;
        restart_stall_clock(budget, oldest);
        if (budget->reclaim(oldest))
            return true;
    }
    return false;
}

static size_t serve_queue(struct budget *budget, enum mbuf_purpose purpose, size_t promised_bytes) {
    struct list *waiters = &budget->queues[purpose].waiters;
    bool *serves_latest = &budget->queues[purpose].serves_latest;
    while (!list_is_empty(waiters)) {
        struct list *link = *serves_latest ? waiters->previous : waiters->next;
        struct account *next = CONTAINER_OF(link, struct account, waiter_link);
        if (!mbuf_is_allowed(&budget->pool, next->wanted_size, purpose, promised_bytes)) {
            if (!reclaim_one(budget))
                break;
            continue;
        }
        promised_bytes += next->wanted_size;
        *serves_latest = !*serves_latest;
        list_remove(link);
        next->has_turn = true;
        if (holds_much(next))
            restart_stall_clock(budget, next); /* the wait was not its doing */
        budget->wake(next);
    }
    return promised_bytes;
}

void budget_settle(struct budget *budget) {
    serve_queue(budget, MBUF_FOR_REQUEST, serve_queue(budget, MBUF_FOR_REPLY, 0));
}
