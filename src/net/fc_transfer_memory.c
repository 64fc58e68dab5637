#include "net/fc_transfer_memory.h"

#define STALL_CHECK_NS (STALL_CHECK_MS * NS_PER_MS)

/* Long enough to find out a holder that stopped just before the refusal. */
#define SLOT_SHORTAGE_NS (TRANSFER_STALL_MS * NS_PER_MS + 4 * STALL_CHECK_NS)

enum {
    STALL_CHECKS_PER_TURN = 64
};

void transfer_memory_init(struct transfer_memory *memory, const struct transfer_memory_calls *calls,
                          const struct clock *clock, size_t transfer_bytes, uint64_t *waits) {
    static const size_t sixteenths[ALLOWANCE_COUNT] = {
        [FOR_HANDSHAKE] = 16, [FOR_INPUT] = 2, [FOR_LARGE] = 6, [FOR_REPLY] = 5, [FOR_SPEED] = 3};
    *memory = (struct transfer_memory){.calls = calls, .clock = clock, .waits = waits};
    list_init(&memory->stall_checks);
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        allowance_init(&memory->allowances[use], transfer_bytes / 16 * sixteenths[use]);
}

size_t transfer_memory_used_bytes(const struct transfer_memory *memory) {
    size_t bytes = 0;
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        bytes += memory->allowances[use].used_bytes + memory->allowances[use].overdrawn_bytes;
    return bytes;
}

void account_open(struct account *account, struct transfer_memory *memory) {
    *account = (struct account){.memory = memory};
    list_init(&account->stall_check_link);
    claim_init(&account->claim);
}

void account_close(struct account *account) {
    account_end_turn(account);
    account_leave_queue(account);
    list_remove(&account->stall_check_link);
    assert(account->total_bytes == 0);
}

static void join_stall_checks(struct account *account) {
    if (list_is_linked(&account->stall_check_link))
        return;
    account->stall_checked_ns = account->progressed_ns = account->memory->clock->now_ns;
    list_append(&account->memory->stall_checks, &account->stall_check_link);
}

void account_note_slot(struct account *account) {
    account->has_slot = true;
    join_stall_checks(account);
}

void transfer_memory_note_slot_refused(struct transfer_memory *memory) {
    memory->slots_short_until_ns = memory->clock->now_ns + SLOT_SHORTAGE_NS;
}

static void note_taken(struct account *account, size_t bytes) {
    account->total_bytes += bytes;
    join_stall_checks(account);
}

void account_give_back(struct account *account, enum allowance_use use, size_t bytes) {
    allowance_give_back(&account->memory->allowances[use], &account->holdings[use], bytes);
    account->total_bytes -= bytes;
}

void account_end_turn(struct account *account) {
    if (account->granted_bytes)
        account_give_back(account, account->wanted_use, account->granted_bytes);
    account->granted_bytes = 0;
}

void account_leave_queue(struct account *account) {
    if (account_is_queued(account))
        allowance_dequeue(&account->memory->allowances[account->wanted_use], &account->claim);
}

bool account_take(struct account *account, enum allowance_use use, size_t bytes) {
    struct transfer_memory *memory = account->memory;
    struct holding *holding = &account->holdings[use];
    if (account->granted_bytes >= bytes && account->wanted_use == use) {
        account->granted_bytes -= bytes;
        return true;
    }
    account_end_turn(account);
    account_leave_queue(account);
    if (allowance_take(&memory->allowances[use], holding, bytes, memory->clock->now_ns)) {
        note_taken(account, bytes);
        return true;
    }
    account->wanted_use = use;
    account->claim.holding = holding;
    account->claim.bytes = bytes;
    allowance_enqueue(&memory->allowances[use], &account->claim);
    ++*memory->waits;
    join_stall_checks(account);
    return false;
}

bool account_take_spare(struct account *account, enum allowance_use use, size_t bytes) {
    struct allowance *allowance = &account->memory->allowances[use];
    struct holding *holding = &account->holdings[use];
    size_t free_bytes = allowance->limit_bytes - allowance->used_bytes;
    bool is_spare = use == FOR_SPEED ? holding->bytes + bytes <= free_bytes / 8
                                     : allowance->overdrawer != holding &&
                                           allowance_has_plenty(allowance, holding, bytes);
    if (is_spare) {
        allowance_charge(allowance, holding, bytes);
        note_taken(account, bytes);
    }
    return is_spare;
}

static void serve(struct transfer_memory *memory, enum allowance_use use) {
    struct claim *claim;
    while ((claim = allowance_grant_next(&memory->allowances[use], memory->clock->now_ns))) {
        struct account *account = CONTAINER_OF(claim, struct account, claim);
        note_taken(account, claim->bytes);
        account->granted_bytes = claim->bytes;
        /* A reader had no excuse for leaving what it was sent, but a writer has been held up. */
        if (use != FOR_REPLY)
            account_note_progress(account);
        memory->calls->wake(account);
    }
}

static void serve_all(struct transfer_memory *memory) {
    for (enum allowance_use use = 0; use < ALLOWANCE_COUNT; use++)
        serve(memory, use);
}

static bool is_in_the_way(const struct account *account, enum allowance_use use) {
    const struct allowance *allowance = &account->memory->allowances[use];
    const struct holding *holding = &account->holdings[use];
    bool is_short = use == FOR_SPEED ? allowance->used_bytes > allowance->limit_bytes / 16 * 15
                                     : allowance->claim_count > 0;
    return holding->bytes && is_short && !allowance_spares(allowance, holding);
}

static bool holds_what_others_need(const struct account *account) {
    if (account->has_slot && account->memory->clock->now_ns < account->memory->slots_short_until_ns)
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
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        allowance_set_doubtful(&account->memory->allowances[use], &account->holdings[use],
                               is_doubtful);
}

static bool has_stalled(struct account *account) {
    const struct transfer_memory *memory = account->memory;
    struct progress progress = memory->calls->inspect(account);
    bool has_moved = progress.moved_bytes - account->progress_mark >= TRANSFER_PROGRESS_BYTES;
    if (has_moved || progress.moved_bytes < account->progress_mark)
        account->progress_mark = progress.moved_bytes;
    if (has_moved || !progress.could_move)
        account_note_progress(account);
    uint64_t patience_ms =
        account->holdings[FOR_HANDSHAKE].bytes ? TRANSFER_HANDSHAKE_MS : TRANSFER_STALL_MS;
    bool is_overdue = memory->clock->now_ns - account->progressed_ns >= patience_ms * NS_PER_MS;
    set_doubtful(account, is_overdue && progress.is_reading);
    return is_overdue && !progress.is_our_move;
}

static void reclaim(struct account *account) {
    struct transfer_memory *memory = account->memory;
    for (size_t use = 0; use < ALLOWANCE_COUNT; use++)
        allowance_note_stall(&memory->allowances[use], &account->holdings[use],
                             account->progressed_ns, memory->clock->now_ns);
    memory->calls->reclaim(account);
}

void transfer_memory_settle(struct transfer_memory *memory) {
    serve_all(memory);
    for (int i = 0; i < STALL_CHECKS_PER_TURN && transfer_memory_idle_ms(memory) == 0; i++) {
        struct account *account =
            CONTAINER_OF(memory->stall_checks.next, struct account, stall_check_link);
        /* It leaves only here, so giving back and taking again does not restart its clock. */
        if (!account->total_bytes && !account->has_slot && !account_is_queued(account)) {
            set_doubtful(account, false);
            list_remove(&account->stall_check_link);
            continue;
        }
        account->stall_checked_ns = memory->clock->now_ns;
        list_append(&memory->stall_checks, &account->stall_check_link);
        if (has_stalled(account) && holds_what_others_need(account))
            reclaim(account);
        serve_all(memory);
    }
}

int transfer_memory_idle_ms(const struct transfer_memory *memory) {
    if (list_is_empty(&memory->stall_checks))
        return -1;
    const struct account *first =
        CONTAINER_OF(memory->stall_checks.next, struct account, stall_check_link);
    uint64_t unseen_ns = memory->clock->now_ns - first->stall_checked_ns;
    return (int)divide_up(STALL_CHECK_NS - min_u64(unseen_ns, STALL_CHECK_NS), NS_PER_MS);
}
