#include "net/fc_budget.h"

#define STALL_NS (BUDGET_STALL_MS * NS_PER_MS)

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

void budget_end_turn(struct budget *budget, struct account *account) {
    budget->promised_bytes -= account->promised_bytes;
    account->promised_bytes = 0;
}

void budget_stop_waiting(struct budget *budget, struct account *account) {
    budget_end_turn(budget, account);
    list_remove(&account->waiter_link);
}

static void restart_stall_clock(struct budget *budget, struct account *account) {
    account->moved_bytes = 0;
    account->progressed_ns = budget->clock->now_ns;
    if (account->held_bytes)
        list_append(&budget->holders, &account->holder_link);
}

struct mbuf *budget_take_instead(struct budget *budget, struct account *account, size_t size) {
    struct mbuf *mbuf = mbuf_get(&budget->pool, size);
    if (!mbuf)
        return NULL;
    account->held_bytes += mbuf_charge(size);
    if (!list_is_linked(&account->holder_link))
        restart_stall_clock(budget, account);
    return mbuf;
}

struct mbuf *budget_take(struct budget *budget, struct account *account, size_t size,
                         enum mbuf_purpose purpose) {
    if (mbuf_charge(size) == 0)
        return budget_take_instead(budget, account, size);
    bool is_allowed = mbuf_is_allowed(&budget->pool, size, purpose,
                                      budget->promised_bytes - account->promised_bytes);
    if (purpose == MBUF_FOR_SPEED)
        return is_allowed ? budget_take_instead(budget, account, size) : NULL;

    struct budget_queue *queue = &budget->queues[purpose];
    bool is_first = list_is_empty(&queue->waiters);
    if (size <= account->promised_bytes ||
        (is_allowed && (is_first || size <= MBUF_MEDIUM_BYTES))) {
        budget_stop_waiting(budget, account);
        return budget_take_instead(budget, account, size);
    }
    budget_end_turn(budget, account);
    account->wanted_size = size;
    if (is_first)
        queue->moved_ns = budget->clock->now_ns;
    if (!account_is_waiting(account))
        list_append(&queue->waiters, &account->waiter_link);
    return NULL;
}

void budget_give_back(struct budget *budget, struct account *account, struct mbuf *mbuf) {
    account->held_bytes -= mbuf_charge(mbuf->size);
    if (!account->held_bytes)
        list_remove(&account->holder_link);
    mbuf_put(&budget->pool, mbuf);
}

void budget_note_progress(struct budget *budget, struct account *account, size_t bytes) {
    account->moved_bytes += bytes;
    if (account->moved_bytes >= BUDGET_PROGRESS_BYTES)
        restart_stall_clock(budget, account);
}

/* False once no one has stalled for long enough. */
static bool reclaim_one(struct budget *budget, const struct budget_queue *queue) {
    /* Waiting is no fault, until the waiters themselves hold all that they are waiting for. */
    uint64_t now_ns = budget->clock->now_ns;
    bool is_deadlocked = now_ns - queue->moved_ns >= 2 * STALL_NS;
    while (!list_is_empty(&budget->holders)) {
        struct account *oldest = CONTAINER_OF(budget->holders.next, struct account, holder_link);
        if (now_ns - oldest->progressed_ns < STALL_NS)
            return false;
        restart_stall_clock(budget, oldest);
        if ((is_deadlocked || !account_is_waiting(oldest)) && budget->reclaim(oldest))
            return true;
    }
    return false;
}

static void serve_queue(struct budget *budget, enum mbuf_purpose purpose) {
    struct budget_queue *queue = &budget->queues[purpose];
    while (!list_is_empty(&queue->waiters)) {
        struct list *link = queue->serves_latest ? queue->waiters.previous : queue->waiters.next;
        struct account *next = CONTAINER_OF(link, struct account, waiter_link);
        if (!mbuf_is_allowed(&budget->pool, next->wanted_size, purpose, budget->promised_bytes)) {
            if (!reclaim_one(budget, queue))
                return;
            continue;
        }
        list_remove(link);
        budget->promised_bytes += next->promised_bytes = next->wanted_size;
        queue->serves_latest = !queue->serves_latest;
        queue->moved_ns = budget->clock->now_ns;
        restart_stall_clock(budget, next);
        budget->wake(next);
    }
}

void budget_settle(struct budget *budget) {
    serve_queue(budget, MBUF_FOR_REPLY);
    serve_queue(budget, MBUF_FOR_REQUEST);
}
