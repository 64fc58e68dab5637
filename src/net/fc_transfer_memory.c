#include "net/fc_transfer_memory.h"

#define STALL_CHECK_NS (STALL_CHECK_MS * NS_PER_MS)

/* Long enough to find out a holder that stopped just before the refusal. */
#define SLOT_SHORTAGE_NS (TRANSFER_STALL_MS * NS_PER_MS + 4 * STALL_CHECK_NS)

enum {
    STALL_CHECKS_PER_TURN = 64,
    LET_GOS_PER_TURN = 16,        /* each may take the checksums of a value */
    OVERLOADED_OLDEST_SHARE = 16, /* of grants for replies: the oldest have mostly timed out */
};

void transfer_memory_init(struct transfer_memory *memory, const struct transfer_memory_calls *calls,
                          const struct clock *clock, size_t transfer_bytes, bool has_tls,
                          uint64_t *waits) {
    static const size_t sixteenths[][QUOTA_COUNT] = {
        {[FOR_INPUT] = 2, [FOR_LARGE] = 6, [FOR_REPLY] = 5, [FOR_SPEED] = 3},
        {[FOR_HANDSHAKE] = 2, [FOR_INPUT] = 2, [FOR_LARGE] = 5, [FOR_REPLY] = 5, [FOR_SPEED] = 2},
    };
    *memory = (struct transfer_memory){.calls = calls, .clock = clock, .waits = waits};
    list_init(&memory->stall_checks);
    list_init(&memory->full);
    for (size_t use = 0; use < QUOTA_COUNT; use++)
        memory_quota_init(&memory->quotas[use], transfer_bytes / 16 * sixteenths[has_tls][use]);
    /* A client that finishes its handshakes one by one does so in the order that it began them. */
    memory->quotas[FOR_HANDSHAKE].oldest_share = 1;
}

size_t transfer_memory_used_bytes(const struct transfer_memory *memory) {
    size_t bytes = 0;
    for (size_t use = 0; use < QUOTA_COUNT; use++)
        bytes += memory->quotas[use].used_bytes + memory->quotas[use].overdrawn_bytes;
    return bytes;
}

void account_open(struct account *account, struct transfer_memory *memory) {
    *account = (struct account){.memory = memory};
    list_init(&account->stall_check_link);
    list_init(&account->full_link);
    claim_init(&account->claim);
}

void account_close(struct account *account) {
    account_end_turn(account);
    account_leave_queue(account);
    list_remove(&account->stall_check_link);
    list_remove(&account->full_link);
    assert(account->total_bytes == 0);
}

static void join_stall_checks(struct account *account) {
    if (list_is_linked(&account->stall_check_link))
        return;
    account->stall_checked_ns = account->progressed_ns = account->memory->clock->now_ns;
    list_append(&account->memory->stall_checks, &account->stall_check_link);
}

void account_note_full(struct account *account) {
    if (!account->total_bytes || list_is_linked(&account->full_link))
        return;
    account->full_ns = account->memory->clock->now_ns;
    list_append(&account->memory->full, &account->full_link);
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

void account_give_back(struct account *account, enum quota_use use, size_t bytes) {
    memory_quota_give_back(&account->memory->quotas[use], &account->holdings[use], bytes);
    account->total_bytes -= bytes;
}

void account_end_turn(struct account *account) {
    if (account->granted_bytes)
        account_give_back(account, account->wanted_use, account->granted_bytes);
    account->granted_bytes = 0;
}

void account_leave_queue(struct account *account) {
    if (account_is_queued(account))
        memory_quota_dequeue(&account->memory->quotas[account->wanted_use], &account->claim);
}

bool account_take(struct account *account, enum quota_use use, size_t bytes) {
    struct transfer_memory *memory = account->memory;
    struct holding *holding = &account->holdings[use];
    if (account->granted_bytes >= bytes && account->wanted_use == use) {
        account->granted_bytes -= bytes;
        return true;
    }
    account_end_turn(account);
    account_leave_queue(account);
    if (memory_quota_take(&memory->quotas[use], holding, bytes, memory->clock->now_ns)) {
        note_taken(account, bytes);
        return true;
    }
    account->wanted_use = use;
    account->claim.holding = holding;
    account->claim.bytes = bytes;
    memory_quota_enqueue(&memory->quotas[use], &account->claim);
    ++*memory->waits;
    if (use == FOR_HANDSHAKE)
        memory->hello_ns = memory->clock->now_ns;
    join_stall_checks(account);
    return false;
}

bool account_take_spare(struct account *account, enum quota_use use, size_t bytes) {
    struct memory_quota *quota = &account->memory->quotas[use];
    struct holding *holding = &account->holdings[use];
    size_t free_bytes = quota->limit_bytes - quota->used_bytes;
    bool is_spare = use == FOR_SPEED
                        ? holding->bytes + bytes <= free_bytes / 8
                        : quota->overdrawer != holding && memory_quota_has_plenty(quota, bytes);
    if (is_spare) {
        memory_quota_charge(quota, holding, bytes);
        note_taken(account, bytes);
    }
    return is_spare;
}

static void serve(struct transfer_memory *memory, enum quota_use use) {
    struct claim *claim;
    while ((claim = memory_quota_grant_next(&memory->quotas[use], memory->clock->now_ns))) {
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
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        serve(memory, use);
}

static bool is_short(const struct transfer_memory *memory, enum quota_use use) {
    const struct memory_quota *quota = &memory->quotas[use];
    return use == FOR_SPEED ? quota->used_bytes > quota->limit_bytes / 16 * 15
                            : quota->claim_count > 0;
}

static int ms_until(const struct transfer_memory *memory, uint64_t when_ns) {
    return (int)divide_up(when_ns - min_u64(when_ns, memory->clock->now_ns), NS_PER_MS);
}

/* -1 if no reader need let go. */
static int ms_until_let_go(const struct transfer_memory *memory) {
    if (list_is_empty(&memory->full) ||
        !(is_short(memory, FOR_REPLY) || is_short(memory, FOR_SPEED)))
        return -1;
    uint64_t ms = memory->is_device_overloaded ? TRANSFER_OVERLOADED_FULL_MS : TRANSFER_FULL_MS;
    return ms_until(memory, CONTAINER_OF(memory->full.next, struct account, full_link)->full_ns +
                                ms * NS_PER_MS);
}

static int ms_until_stall_check(const struct transfer_memory *memory) {
    if (list_is_empty(&memory->stall_checks))
        return -1;
    const struct account *first =
        CONTAINER_OF(memory->stall_checks.next, struct account, stall_check_link);
    return ms_until(memory, first->stall_checked_ns + STALL_CHECK_NS);
}

static void let_go(struct account *account) {
    list_remove(&account->full_link);
    account->memory->calls->let_go(account);
    serve_all(account->memory);
}

static bool is_in_the_way(const struct account *account, enum quota_use use) {
    return account->holdings[use].bytes && is_short(account->memory, use);
}

/* No reader is reclaimed for the mere speed of others. */
static bool holds_what_others_need(const struct account *account, bool is_reading) {
    if (account->has_slot && account->memory->clock->now_ns < account->memory->slots_short_until_ns)
        return true;
    if (account_is_queued(account) || account->granted_bytes)
        return false;
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        if (is_in_the_way(account, use) && !(use == FOR_SPEED && is_reading))
            return true;
    return false;
}

static uint64_t handshake_stalls_at_ns(const struct account *account) {
    const struct transfer_memory *memory = account->memory;
    uint64_t since_ns = max_u64(account->progressed_ns, memory->handshake_completed_ns);
    uint64_t found_ns = memory->quotas[FOR_HANDSHAKE].stall_found_ns;
    /* Hellos are no sign of life when some have lately turned out to lead nowhere. */
    bool trusts_hellos = !found_ns || since_ns > found_ns + TRANSFER_HELLOS_MS * NS_PER_MS;
    uint64_t hellos_end_ns = min_u64(memory->hello_ns + TRANSFER_HELLO_GAP_MS * NS_PER_MS,
                                     since_ns + TRANSFER_HELLOS_MS * NS_PER_MS);
    return max_u64(since_ns + TRANSFER_HANDSHAKE_MS * NS_PER_MS, trusts_hellos ? hellos_end_ns : 0);
}

static bool has_stalled(struct account *account, struct progress progress) {
    const struct transfer_memory *memory = account->memory;
    bool has_moved = progress.moved_bytes - account->progress_mark >= TRANSFER_PROGRESS_BYTES;
    if (has_moved || progress.moved_bytes < account->progress_mark)
        account->progress_mark = progress.moved_bytes;
    if (has_moved || !progress.could_move)
        account_note_progress(account);
    uint64_t stalled_at_ns = account->holdings[FOR_HANDSHAKE].bytes
                                 ? handshake_stalls_at_ns(account)
                                 : account->progressed_ns + TRANSFER_STALL_MS * NS_PER_MS;
    return memory->clock->now_ns >= stalled_at_ns && !progress.is_our_move;
}

static bool should_spool(const struct account *account) {
    return (is_in_the_way(account, FOR_INPUT) || is_in_the_way(account, FOR_LARGE)) &&
           account->memory->clock->now_ns - account->progressed_ns >= TRANSFER_SPOOL_MS * NS_PER_MS;
}

static void check_for_stall(struct account *account) {
    struct transfer_memory *memory = account->memory;
    struct progress progress = memory->calls->inspect(account);
    bool is_stalled = has_stalled(account, progress);
    if (progress.is_reading && !progress.is_our_move && should_spool(account) &&
        memory->calls->spool(account))
        return;
    if (!is_stalled || !holds_what_others_need(account, progress.is_reading))
        return;
    if (progress.is_reading) {
        let_go(account);
        if (!holds_what_others_need(account, true))
            return;
    }
    for (size_t use = 0; use < QUOTA_COUNT; use++)
        if (account->holdings[use].bytes)
            memory_quota_note_stall(&memory->quotas[use], account->claim.began_ns,
                                    memory->clock->now_ns);
    memory->calls->reclaim(account);
}

void transfer_memory_settle(struct transfer_memory *memory, bool is_device_overloaded) {
    memory->is_device_overloaded = is_device_overloaded;
    memory->quotas[FOR_REPLY].oldest_share = is_device_overloaded ? OVERLOADED_OLDEST_SHARE : 2;
    serve_all(memory);
    for (int i = 0; i < LET_GOS_PER_TURN && ms_until_let_go(memory) == 0; i++)
        let_go(CONTAINER_OF(memory->full.next, struct account, full_link));
    for (int i = 0; i < STALL_CHECKS_PER_TURN && ms_until_stall_check(memory) == 0; i++) {
        struct account *account =
            CONTAINER_OF(memory->stall_checks.next, struct account, stall_check_link);
        /* It leaves only here, so giving back and taking again does not restart its clock. */
        if (!account->total_bytes && !account->has_slot && !account_is_queued(account)) {
            list_remove(&account->stall_check_link);
            continue;
        }
        account->stall_checked_ns = memory->clock->now_ns;
        list_append(&memory->stall_checks, &account->stall_check_link);
        check_for_stall(account);
        serve_all(memory);
    }
}

int transfer_memory_idle_ms(const struct transfer_memory *memory) {
    return sooner_ms(ms_until_let_go(memory), ms_until_stall_check(memory));
}
