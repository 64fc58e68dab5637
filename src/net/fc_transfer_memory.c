#include "net/fc_transfer_memory.h"

#define STALL_CHECK_NS (STALL_CHECK_MS * NS_PER_MS)

/* Long enough to find out a dump that stopped just before another was refused. */
#define DUMPS_WANTED_NS (TRANSFER_STALL_MS * NS_PER_MS + 4 * STALL_CHECK_NS)

enum {
    STALL_CHECKS_PER_TURN = 64,
    GIVE_UPS_PER_TURN = 16, /* each may take the checksums of a value */
    /* Of the clients that are queued for an overloaded device, the oldest have mostly timed out. */
    OVERLOADED_TURNS_PER_OLDEST = 16,
    HANDSHAKE_DIVISOR = 8, /* with TLS, of the transfer memory */
};

static const struct {
    unsigned percent;  /* of the transfer memory that handshakes leave */
    unsigned pause_ms; /* after which a paused holder gives it up; zero if it cannot */
    bool is_optional;  /* it is only ever taken as spare memory */
} quota_rules[QUOTA_COUNT] = {
    [FOR_LINE] = {.percent = 15, .pause_ms = TRANSFER_LONG_PAUSE_MS},
    [FOR_UPDATE] = {.percent = 6},
    [FOR_SMALL_VALUE] = {.percent = 5},
    [FOR_LARGE_VALUE] = {.percent = 25},
    [FOR_READ] = {.percent = 25, .pause_ms = TRANSFER_BRIEF_PAUSE_MS},
    [FOR_REPLY] = {.percent = 15, .pause_ms = TRANSFER_BRIEF_PAUSE_MS},
    [FOR_PIPELINE] = {.percent = 5, .pause_ms = TRANSFER_LONG_PAUSE_MS, .is_optional = true},
    [FOR_SPEED] = {.percent = 10, .pause_ms = TRANSFER_BRIEF_PAUSE_MS, .is_optional = true},
};

void transfer_memory_init(struct transfer_memory *memory, const struct transfer_memory_calls *calls,
                          const struct clock *clock, size_t transfer_bytes, bool has_tls,
                          uint64_t *waits) {
    *memory = (struct transfer_memory){.calls = calls, .clock = clock, .waits = waits};
    list_init(&memory->stall_checks);
    size_t handshake_bytes = has_tls ? transfer_bytes / HANDSHAKE_DIVISOR : 0;
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++) {
        size_t bytes = use == FOR_HANDSHAKE
                           ? handshake_bytes
                           : (transfer_bytes - handshake_bytes) / 100 * quota_rules[use].percent;
        memory_quota_init(&memory->quotas[use], bytes, !quota_rules[use].is_optional);
        list_init(&memory->paused[use]);
    }
}

size_t transfer_memory_used_bytes(const struct transfer_memory *memory) {
    size_t bytes = 0;
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        bytes += use == FOR_UPDATE ? 0 : memory_quota_used_bytes(&memory->quotas[use]);
    return bytes;
}

/* Taking and giving back. */

void account_open(struct account *account, struct transfer_memory *memory) {
    *account = (struct account){.memory = memory};
    list_init(&account->stall_check_link);
    list_init(&account->claim.link);
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        list_init(&account->pauses[use].link);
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

static void note_taken(struct account *account, size_t bytes) {
    account->total_bytes += bytes;
    join_stall_checks(account);
}

static bool is_half_used(const struct memory_quota *quota) {
    return quota->main.used_bytes > quota->main.limit_bytes / 2;
}

void account_give_back(struct account *account, enum quota_use use, size_t bytes) {
    struct transfer_memory *memory = account->memory;
    memory_quota_give_back(&memory->quotas[use], &account->holdings[use], bytes);
    account->total_bytes -= bytes;
    memory->lacks_spare[use] &= is_half_used(&memory->quotas[use]);
    if (!account->holdings[use].bytes)
        list_remove(&account->pauses[use].link);
}

void account_end_turn(struct account *account) {
    if (account->granted_bytes)
        account_give_back(account, account->wanted_use, account->granted_bytes);
    account->granted_bytes = 0;
}

void account_give_back_all(struct account *account, enum quota_use use) {
    if (!account->holdings[use].bytes)
        return;
    if (account->wanted_use == use)
        account->granted_bytes = 0;
    account_give_back(account, use, account->holdings[use].bytes);
}

bool account_take(struct account *account, enum quota_use use, size_t bytes) {
    struct transfer_memory *memory = account->memory;
    assert(!quota_rules[use].is_optional);
    if (account->granted_bytes >= bytes && account->wanted_use == use) {
        account->granted_bytes -= bytes;
        return true;
    }
    account_end_turn(account);
    account_leave_queue(account);
    account->wanted_use = use;
    account->claim.holding = &account->holdings[use];
    account->claim.bytes = bytes;
    if (memory_quota_take(&memory->quotas[use], &account->claim, memory->clock->now_ns)) {
        note_taken(account, bytes);
        return true;
    }
    ++*memory->waits;
    if (use == FOR_HANDSHAKE)
        memory->handshake_queued_ns = memory->clock->now_ns;
    join_stall_checks(account);
    return false;
}

bool account_take_spare(struct account *account, enum quota_use use, size_t bytes) {
    struct memory_quota *quota = &account->memory->quotas[use];
    if (!memory_quota_take_spare(quota, &account->holdings[use], bytes)) {
        account->memory->lacks_spare[use] = is_half_used(quota);
        return false;
    }
    note_taken(account, bytes);
    return true;
}

static void serve_queues(struct transfer_memory *memory) {
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++) {
        struct claim *claim;
        while ((claim = memory_quota_grant_next(&memory->quotas[use], memory->clock->now_ns))) {
            struct account *account = CONTAINER_OF(claim, struct account, claim);
            note_taken(account, claim->bytes);
            account->granted_bytes = claim->bytes;
            account_note_progress(account);
            memory->calls->wake(account);
        }
    }
}

static int ms_until(const struct transfer_memory *memory, uint64_t when_ns) {
    return (int)divide_up(when_ns - min_u64(when_ns, memory->clock->now_ns), NS_PER_MS);
}

/* Paused clients. */

void account_note_paused(struct account *account) {
    for (enum quota_use use = 0; account->total_bytes && use < QUOTA_COUNT; use++) {
        struct pause *pause = &account->pauses[use];
        if (!account->holdings[use].bytes || !quota_rules[use].pause_ms ||
            list_is_linked(&pause->link))
            continue;
        pause->began_ns = account->memory->clock->now_ns;
        list_append(&account->memory->paused[use], &pause->link);
    }
}

void account_note_sent(struct account *account) {
    list_remove(&account->pauses[FOR_READ].link);
    list_remove(&account->pauses[FOR_REPLY].link);
    list_remove(&account->pauses[FOR_SPEED].link);
}

/* The quota must have a paused holder. */
static struct account *longest_paused(const struct transfer_memory *memory, enum quota_use use) {
    struct pause *pause = CONTAINER_OF(memory->paused[use].next, struct pause, link);
    return CONTAINER_OF(pause - use, struct account, pauses);
}

/* -1 if no one need give up any of this quota. */
static int ms_until_give_up(const struct transfer_memory *memory, enum quota_use use) {
    if (list_is_empty(&memory->paused[use]) ||
        !(memory->lacks_spare[use] || memory_quota_has_queue(&memory->quotas[use])))
        return -1;
    uint64_t ms = use == FOR_READ && memory->is_device_overloaded ? TRANSFER_LONG_PAUSE_MS
                                                                  : quota_rules[use].pause_ms;
    return ms_until(memory, longest_paused(memory, use)->pauses[use].began_ns + ms * NS_PER_MS);
}

static void give_up(struct account *account, enum quota_use use) {
    list_remove(&account->pauses[use].link);
    account->memory->calls->give_up(account, use);
    serve_queues(account->memory);
}

/* Stalled clients. */

void account_note_dump(struct account *account) {
    account->is_dumping = true;
    join_stall_checks(account);
}

void transfer_memory_note_dump_refused(struct transfer_memory *memory) {
    memory->dumps_wanted_until_ns = memory->clock->now_ns + DUMPS_WANTED_NS;
}

static bool is_queued_for(const struct account *account, enum quota_use use) {
    return account->holdings[use].bytes && memory_quota_has_queue(&account->memory->quotas[use]);
}

static bool holds_what_others_need(const struct account *account) {
    if (account->is_dumping &&
        account->memory->clock->now_ns < account->memory->dumps_wanted_until_ns)
        return true;
    if (account_is_queued(account) || account->granted_bytes)
        return false;
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        if (is_queued_for(account, use))
            return true;
    return false;
}

/* Hellos are no sign of life when some have lately turned out to lead nowhere. */
static bool trusts_hellos(const struct transfer_memory *memory, uint64_t at_ns) {
    return !memory->handshake_reclaimed_ns ||
           at_ns > memory->handshake_reclaimed_ns + TRANSFER_HELLOS_MS * NS_PER_MS;
}

static uint64_t handshake_stalls_at_ns(const struct account *account) {
    const struct transfer_memory *memory = account->memory;
    uint64_t since_ns = max_u64(account->progressed_ns, memory->handshake_completed_ns);
    uint64_t hellos_end_ns =
        min_u64(memory->handshake_queued_ns + TRANSFER_HELLO_GAP_MS * NS_PER_MS,
                since_ns + TRANSFER_HELLOS_MS * NS_PER_MS);
    return max_u64(since_ns + TRANSFER_HANDSHAKE_MS * NS_PER_MS,
                   trusts_hellos(memory, since_ns) ? hellos_end_ns : 0);
}

static bool has_stalled(struct account *account) {
    const struct transfer_memory *memory = account->memory;
    struct client_activity activity = memory->calls->inspect(account);
    bool has_moved = activity.moved_bytes - account->progress_mark >= TRANSFER_PROGRESS_BYTES;
    if (has_moved || activity.moved_bytes < account->progress_mark)
        account->progress_mark = activity.moved_bytes;
    if (has_moved || !activity.could_move)
        account_note_progress(account);
    uint64_t stalled_at_ns = account->holdings[FOR_HANDSHAKE].bytes
                                 ? handshake_stalls_at_ns(account)
                                 : account->progressed_ns + TRANSFER_STALL_MS * NS_PER_MS;
    return memory->clock->now_ns >= stalled_at_ns && !activity.is_our_move;
}

static void check_for_stall(struct account *account) {
    struct transfer_memory *memory = account->memory;
    if (!has_stalled(account) || !holds_what_others_need(account))
        return;
    /* Its turn to give up may not have come yet, if many are paused. */
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        if (quota_rules[use].pause_ms && is_queued_for(account, use))
            give_up(account, use);
    if (!holds_what_others_need(account) || !has_stalled(account))
        return;
    if (account->holdings[FOR_HANDSHAKE].bytes)
        memory->handshake_reclaimed_ns = memory->clock->now_ns;
    memory->calls->reclaim(account);
    serve_queues(memory);
}

static int ms_until_stall_check(const struct transfer_memory *memory) {
    const struct account *first =
        LIST_FIRST_OF(&memory->stall_checks, struct account, stall_check_link);
    return first ? ms_until(memory, first->stall_checked_ns + STALL_CHECK_NS) : -1;
}

static void check_for_stalls(struct transfer_memory *memory) {
    for (int i = 0; i < STALL_CHECKS_PER_TURN && ms_until_stall_check(memory) == 0; i++) {
        struct account *account =
            CONTAINER_OF(memory->stall_checks.next, struct account, stall_check_link);
        /* It leaves only here, so giving back and taking again does not restart its clock. */
        if (!account->total_bytes && !account->is_dumping && !account_is_queued(account)) {
            list_remove(&account->stall_check_link);
            continue;
        }
        account->stall_checked_ns = memory->clock->now_ns;
        list_append(&memory->stall_checks, &account->stall_check_link);
        check_for_stall(account);
    }
}

/* Each turn. */

void transfer_memory_settle(struct transfer_memory *memory, bool is_device_overloaded) {
    memory->is_device_overloaded = is_device_overloaded;
    memory->quotas[FOR_READ].turns_per_oldest =
        is_device_overloaded ? OVERLOADED_TURNS_PER_OLDEST : 2;
    /* A client that finishes its handshakes one by one does so in the order that it began them. */
    memory->quotas[FOR_HANDSHAKE].turns_per_oldest =
        trusts_hellos(memory, memory->clock->now_ns) ? 1 : 2;
    check_for_stalls(memory);
    serve_queues(memory);
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        for (int i = 0; i < GIVE_UPS_PER_TURN && ms_until_give_up(memory, use) == 0; i++)
            give_up(longest_paused(memory, use), use);
}

int transfer_memory_idle_ms(const struct transfer_memory *memory) {
    int ms = ms_until_stall_check(memory);
    for (enum quota_use use = 0; use < QUOTA_COUNT; use++)
        ms = sooner_ms(ms, ms_until_give_up(memory, use));
    return ms;
}
