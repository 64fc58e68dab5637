#include "net/fc_budget.h"

#define PATROL_NS (BUDGET_PATROL_MS * NS_PER_MS)

/* A queue keeps the overdraft this long, so that one of quick clients gets as much out of its turn
 * as one of stalled clients takes. */
#define TURN_NS NS_PER_SECOND

/* Long enough to find out a holder that stopped just before the refusal. */
#define SLOT_SHORTAGE_NS (BUDGET_STALL_MS * NS_PER_MS + 4 * PATROL_NS)

#define FIRST_QUEUE_BYTES (2 * KB)

enum {
    PATROLS_PER_TURN = 64
};

void budget_init(struct budget *budget, const struct budget_calls *calls, const struct clock *clock,
                 size_t transfer_bytes, uint64_t *waits) {
    static const size_t sixteenths[ALLOWANCE_COUNT] = {
        [FOR_HANDSHAKE] = 16, [FOR_INPUT] = 2, [FOR_LARGE] = 6, [FOR_REPLY] = 5, [FOR_SPEED] = 3};
    *budget = (struct budget){.calls = calls, .clock = clock, .waits = waits};
    list_init(&budget->patrol);
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++) {
        budget->allowances[use].limit_bytes = transfer_bytes / 16 * sixteenths[use];
        for (size_t i = 0; i < BUDGET_QUEUE_COUNT; i++)
            list_init(&budget->allowances[use].queues[i].waiters);
    }
}

size_t budget_used_bytes(const struct budget *budget) {
    size_t bytes = 0;
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        bytes += budget->allowances[use].used_bytes + budget->allowances[use].overdrawn_bytes;
    return bytes;
}

void account_open(struct account *account, struct budget *budget) {
    *account = (struct account){.budget = budget};
    list_init(&account->patrol_link);
    list_init(&account->queue_link);
}

void account_close(struct account *account) {
    account_end_turn(account);
    account_leave_queue(account);
    list_remove(&account->patrol_link);
    assert(account->total_bytes == 0);
}

static unsigned queue_for(size_t bytes) {
    return (unsigned)min_u64(bits_for(divide_up(bytes, FIRST_QUEUE_BYTES)), BUDGET_QUEUE_COUNT - 1);
}

static bool fits(const struct allowance *allowance, size_t bytes) {
    size_t margin_bytes = allowance->limit_bytes / 64 * queue_for(bytes);
    return allowance->used_bytes + bytes + margin_bytes <= allowance->limit_bytes;
}

static void join_patrol(struct account *account) {
    if (list_is_linked(&account->patrol_link))
        return;
    account->patrolled_ns = account->progressed_ns = account->budget->clock->now_ns;
    list_append(&account->budget->patrol, &account->patrol_link);
}

void account_note_slot(struct account *account) {
    account->has_slot = true;
    join_patrol(account);
}

void budget_note_slot_refused(struct budget *budget) {
    budget->slots_short_until_ns = budget->clock->now_ns + SLOT_SHORTAGE_NS;
}

static void charge(struct account *account, enum allowance_use use, size_t bytes) {
    struct allowance *allowance = &account->budget->allowances[use];
    *(allowance->overdrawer == account ? &allowance->overdrawn_bytes : &allowance->used_bytes) +=
        bytes;
    if (account->is_doubtful)
        allowance->doubtful_bytes += bytes;
    account->held_bytes[use] += bytes;
    account->total_bytes += bytes;
    join_patrol(account);
}

void account_give_back(struct account *account, enum allowance_use use, size_t bytes) {
    struct allowance *allowance = &account->budget->allowances[use];
    size_t repaid = 0;
    if (allowance->overdrawer == account) {
        repaid = min_u64(bytes, allowance->overdrawn_bytes);
        allowance->overdrawn_bytes -= repaid;
        if (!allowance->overdrawn_bytes)
            allowance->overdrawer = NULL;
    }
    allowance->used_bytes -= bytes - repaid;
    if (account->is_doubtful)
        allowance->doubtful_bytes -= bytes;
    account->held_bytes[use] -= bytes;
    account->total_bytes -= bytes;
}

void account_end_turn(struct account *account) {
    if (account->granted_bytes)
        account_give_back(account, account->wanted_use, account->granted_bytes);
    account->granted_bytes = 0;
}

void account_leave_queue(struct account *account) {
    if (account_is_queued(account))
        account->budget->allowances[account->wanted_use].waiter_count--;
    list_remove(&account->queue_link);
}

bool account_take(struct account *account, enum allowance_use use, size_t bytes) {
    struct allowance *allowance = &account->budget->allowances[use];
    if (account->granted_bytes >= bytes && account->wanted_use == use) {
        account->granted_bytes -= bytes;
        return true;
    }
    account_end_turn(account);
    account_leave_queue(account);
    struct list *waiters = &allowance->queues[queue_for(bytes)].waiters;
    bool is_free = list_is_empty(waiters) && fits(allowance, bytes);
    if (!is_free && !allowance->overdrawer && !allowance->waiter_count) {
        allowance->overdrawer = account;
        allowance->turn = queue_for(bytes);
        allowance->turn_began_ns = account->budget->clock->now_ns;
    }
    if (is_free || allowance->overdrawer == account) {
        charge(account, use, bytes);
        return true;
    }
    account->wanted_use = use;
    account->wanted_bytes = bytes;
    list_append(waiters, &account->queue_link);
    allowance->waiter_count++;
    ++*account->budget->waits;
    join_patrol(account);
    return false;
}

bool budget_is_plentiful(const struct budget *budget, enum allowance_use use, size_t bytes) {
    const struct allowance *allowance = &budget->allowances[use];
    return allowance->used_bytes + bytes <= allowance->limit_bytes / 2;
}

bool account_take_spare(struct account *account, enum allowance_use use, size_t bytes) {
    const struct allowance *allowance = &account->budget->allowances[use];
    size_t free_bytes = allowance->limit_bytes - allowance->used_bytes;
    bool is_spare = use == FOR_SPEED ? account->held_bytes[use] + bytes <= free_bytes / 8
                                     : allowance->overdrawer != account &&
                                           budget_is_plentiful(account->budget, use, bytes);
    if (is_spare)
        charge(account, use, bytes);
    return is_spare;
}

/* NULL if the queue is empty. */
static struct account *next_in(const struct budget_queue *queue) {
    struct list *link = queue->serves_newest ? queue->waiters.previous : queue->waiters.next;
    return link == &queue->waiters ? NULL : CONTAINER_OF(link, struct account, queue_link);
}

static void grant(struct budget_queue *queue, struct account *account) {
    queue->serves_newest = !queue->serves_newest;
    charge(account, account->wanted_use, account->wanted_bytes);
    account->granted_bytes = account->wanted_bytes;
    account_leave_queue(account);
    /* A reader has had no excuse for leaving what it was sent, but a writer has been held up. */
    if (account->wanted_use != FOR_REPLY)
        account_note_progress(account);
    account->budget->calls->wake(account);
}

static void grant_overdraft(struct allowance *allowance, uint64_t now_ns) {
    bool is_over = now_ns - allowance->turn_began_ns >= TURN_NS;
    while (is_over || list_is_empty(&allowance->queues[allowance->turn].waiters)) {
        allowance->turn = (allowance->turn + 1) % BUDGET_QUEUE_COUNT;
        allowance->turn_began_ns = now_ns;
        is_over = false;
    }
    struct budget_queue *queue = &allowance->queues[allowance->turn];
    allowance->overdrawer = next_in(queue);
    grant(queue, allowance->overdrawer);
}

static void serve(struct allowance *allowance, uint64_t now_ns) {
    /* An overdraft that would now fit becomes an ordinary holding, which frees it for the next. */
    if (allowance->overdrawer && fits(allowance, allowance->overdrawn_bytes)) {
        allowance->used_bytes += allowance->overdrawn_bytes;
        allowance->overdrawn_bytes = 0;
        allowance->overdrawer = NULL;
    }
    for (size_t i = BUDGET_QUEUE_COUNT; i-- > 0;) {
        struct budget_queue *queue = &allowance->queues[i];
        for (struct account *next; (next = next_in(queue)) && fits(allowance, next->wanted_bytes);)
            grant(queue, next);
    }
    if (allowance->waiter_count && !allowance->overdrawer)
        grant_overdraft(allowance, now_ns);
}

static void serve_all(struct budget *budget) {
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        if (budget->allowances[use].waiter_count)
            serve(&budget->allowances[use], budget->clock->now_ns);
}

static bool is_short(const struct budget *budget, enum allowance_use use) {
    const struct allowance *allowance = &budget->allowances[use];
    return use == FOR_SPEED ? allowance->used_bytes > allowance->limit_bytes / 16 * 15
                            : allowance->waiter_count > 0;
}

static bool is_in_the_way(const struct account *account, enum allowance_use use) {
    const struct allowance *allowance = &account->budget->allowances[use];
    bool is_spared = account->is_doubtful && allowance->overdrawer != account &&
                     allowance->doubtful_bytes <= allowance->limit_bytes / 2;
    return account->held_bytes[use] && is_short(account->budget, use) && !is_spared;
}

static bool holds_what_others_need(const struct account *account) {
    if (account->has_slot && account->budget->clock->now_ns < account->budget->slots_short_until_ns)
        return true;
    /* Those whom it is waiting for may be waiting for its reply's memory. */
    if (account_is_queued(account) || account->granted_bytes)
        return account->wanted_use != FOR_REPLY && is_in_the_way(account, FOR_REPLY);
    for (enum allowance_use use = 0; use < ALLOWANCE_COUNT; use++)
        if (is_in_the_way(account, use))
            return true;
    return false;
}

static void set_doubtful(struct account *account, bool is_doubtful) {
    if (account->is_doubtful == is_doubtful)
        return;
    account->is_doubtful = is_doubtful;
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++) {
        size_t *sum = &account->budget->allowances[use].doubtful_bytes;
        *sum = is_doubtful ? *sum + account->held_bytes[use] : *sum - account->held_bytes[use];
    }
}

static bool has_stalled(struct account *account) {
    const struct budget *budget = account->budget;
    struct progress progress = budget->calls->inspect(account);
    bool has_moved = progress.moved_bytes - account->progress_mark >= BUDGET_PROGRESS_BYTES;
    if (has_moved || progress.moved_bytes < account->progress_mark)
        account->progress_mark = progress.moved_bytes;
    if (has_moved || !progress.could_move)
        account_note_progress(account);
    uint64_t patience_ms =
        account->held_bytes[FOR_HANDSHAKE] ? BUDGET_HANDSHAKE_MS : BUDGET_STALL_MS;
    bool is_overdue = budget->clock->now_ns - account->progressed_ns >= patience_ms * NS_PER_MS;
    set_doubtful(account, is_overdue && progress.is_reading);
    return is_overdue;
}

void budget_settle(struct budget *budget) {
    serve_all(budget);
    for (int i = 0; i < PATROLS_PER_TURN && budget_idle_ms(budget) == 0; i++) {
        struct account *account = CONTAINER_OF(budget->patrol.next, struct account, patrol_link);
        /* It leaves only here, so giving back and taking again does not restart its clock. */
        if (!account->total_bytes && !account->has_slot && !account_is_queued(account)) {
            set_doubtful(account, false);
            list_remove(&account->patrol_link);
            continue;
        }
        account->patrolled_ns = budget->clock->now_ns;
        list_append(&budget->patrol, &account->patrol_link);
        if (has_stalled(account) && holds_what_others_need(account))
            budget->calls->reclaim(account);
        serve_all(budget);
    }
}

int budget_idle_ms(const struct budget *budget) {
    if (list_is_empty(&budget->patrol))
        return -1;
    const struct account *first = CONTAINER_OF(budget->patrol.next, struct account, patrol_link);
    uint64_t unseen_ns = budget->clock->now_ns - first->patrolled_ns;
    return (int)divide_up(PATROL_NS - min_u64(unseen_ns, PATROL_NS), NS_PER_MS);
}
