#include "net/fc_memory_quota.h"

#include "util/fc_clock.h"

/* A queue keeps the overdraft this long, so that one of quick clients gets as much out of its turn
 * as one of stalled clients takes. */
#define TURN_NS NS_PER_SECOND

#define FIRST_QUEUE_BYTES (2 * KB)

enum {
    ORDERED_CLAIMS = 64
};

void memory_quota_init(struct memory_quota *quota, size_t limit_bytes) {
    *quota = (struct memory_quota){.limit_bytes = limit_bytes, .oldest_share = 2};
    for (size_t i = 0; i < QUOTA_QUEUE_COUNT; i++)
        list_init(&quota->queues[i].claims);
}

static unsigned queue_for(size_t bytes) {
    return (unsigned)min_u64(bits_for(divide_up(bytes, FIRST_QUEUE_BYTES)), QUOTA_QUEUE_COUNT - 1);
}

static bool fits(const struct memory_quota *quota, size_t bytes) {
    size_t margin_bytes = quota->limit_bytes / 64 * queue_for(bytes);
    return quota->used_bytes + bytes + margin_bytes <= quota->limit_bytes;
}

void memory_quota_charge(struct memory_quota *quota, struct holding *holding, size_t bytes) {
    holding->bytes += bytes;
    if (quota->overdrawer == holding)
        quota->overdrawn_bytes += bytes;
    else
        quota->used_bytes += bytes;
}

void memory_quota_give_back(struct memory_quota *quota, struct holding *holding, size_t bytes) {
    size_t repaid = 0;
    if (quota->overdrawer == holding) {
        repaid = min_u64(bytes, quota->overdrawn_bytes);
        quota->overdrawn_bytes -= repaid;
        if (!quota->overdrawn_bytes)
            quota->overdrawer = NULL;
    }
    quota->used_bytes -= bytes - repaid;
    holding->bytes -= bytes;
    quota->freed_bytes += quota->stall_found_ns ? bytes : 0;
}

bool memory_quota_take(struct memory_quota *quota, struct holding *holding, size_t bytes,
                       uint64_t now_ns) {
    unsigned queue = queue_for(bytes);
    bool is_free = list_is_empty(&quota->queues[queue].claims) && fits(quota, bytes);
    if (!is_free && quota->overdrawer != holding) {
        if (quota->overdrawer || quota->claim_count)
            return false;
        quota->overdrawer = holding;
        quota->turn = queue;
        quota->turn_began_ns = now_ns;
    }
    memory_quota_charge(quota, holding, bytes);
    return true;
}

static struct claim *claim_at(struct list *queue_link) {
    return CONTAINER_OF(queue_link, struct claim, queue_link);
}

/* The order is that in which requests began, or idlers that ask in several steps would bury a
 * newcomer. It is exact only near the newest end, which bounds the search. */
static void insert(struct claim_queue *queue, struct claim *claim) {
    struct list *after = queue->claims.previous;
    for (int steps = ORDERED_CLAIMS; steps && after != &queue->claims; steps--) {
        if (claim_at(after)->began_ns <= claim->began_ns)
            break;
        after = after->previous;
    }
    list_prepend(after, &claim->queue_link);
}

void memory_quota_enqueue(struct memory_quota *quota, struct claim *claim) {
    insert(&quota->queues[queue_for(claim->bytes)], claim);
    quota->claim_count++;
}

void memory_quota_dequeue(struct memory_quota *quota, struct claim *claim) {
    list_remove(&claim->queue_link);
    quota->claim_count--;
}

void memory_quota_note_stall(struct memory_quota *quota, uint64_t began_ns, uint64_t now_ns) {
    /* One that was itself left over says nothing of those who have come since. */
    if (began_ns < quota->stall_found_ns)
        return;
    quota->stall_found_ns = now_ns;
    quota->freed_bytes = 0;
}

static bool is_left_over(const struct memory_quota *quota, const struct claim *claim) {
    return claim->began_ns < quota->stall_found_ns;
}

static bool fits_left_over(const struct memory_quota *quota, size_t bytes) {
    size_t kept_bytes = min_u64(quota->freed_bytes, quota->limit_bytes) / 4;
    return fits(quota, bytes) && quota->used_bytes + bytes + kept_bytes <= quota->limit_bytes;
}

/* The queue must not be empty. */
static struct claim *next_in(const struct memory_quota *quota, const struct claim_queue *queue) {
    return claim_at(queue->grants % quota->oldest_share ? queue->claims.previous
                                                        : queue->claims.next);
}

/* The oldest and the newest alternately, whatever their sizes. NULL if there is none. */
static struct claim *next_left_over(const struct memory_quota *quota) {
    struct claim *best = NULL;
    for (unsigned i = 0; i < QUOTA_QUEUE_COUNT; i++) {
        const struct list *claims = &quota->queues[i].claims;
        if (list_is_empty(claims) || !is_left_over(quota, claim_at(claims->next)))
            continue;
        bool is_newest =
            quota->serves_newest_left_over && is_left_over(quota, claim_at(claims->previous));
        struct claim *claim = claim_at(is_newest ? claims->previous : claims->next);
        /* One that only an overdraft can meet would hold up the rest. */
        if (claim->bytes <= quota->limit_bytes / 4 * 3 &&
            (!best || (claim->began_ns > best->began_ns) == quota->serves_newest_left_over))
            best = claim;
    }
    return best;
}

static struct claim *grant(struct memory_quota *quota, struct claim *claim) {
    quota->queues[queue_for(claim->bytes)].grants++;
    memory_quota_charge(quota, claim->holding, claim->bytes);
    memory_quota_dequeue(quota, claim);
    return claim;
}

static struct claim *grant_overdraft(struct memory_quota *quota, uint64_t now_ns) {
    bool is_over = now_ns - quota->turn_began_ns >= TURN_NS;
    while (is_over || list_is_empty(&quota->queues[quota->turn].claims)) {
        quota->turn = (quota->turn + 1) % QUOTA_QUEUE_COUNT;
        quota->turn_began_ns = now_ns;
        is_over = false;
    }
    struct claim *claim = next_in(quota, &quota->queues[quota->turn]);
    quota->overdrawer = claim->holding;
    return grant(quota, claim);
}

/* An overdraft that would now fit becomes an ordinary holding, which frees it for the next. */
static void end_overdraft(struct memory_quota *quota) {
    quota->used_bytes += quota->overdrawn_bytes;
    quota->overdrawn_bytes = 0;
    quota->overdrawer = NULL;
}

struct claim *memory_quota_grant_next(struct memory_quota *quota, uint64_t now_ns) {
    if (!quota->claim_count)
        return NULL;
    struct claim *left_over = next_left_over(quota), *later = NULL;
    if (left_over && fits_left_over(quota, left_over->bytes)) {
        quota->serves_newest_left_over ^= true;
        return grant(quota, left_over);
    }
    for (unsigned i = QUOTA_QUEUE_COUNT; i-- > 0;) {
        const struct claim_queue *queue = &quota->queues[i];
        if (list_is_empty(&queue->claims))
            continue;
        struct claim *next = next_in(quota, queue);
        next = is_left_over(quota, next) ? claim_at(queue->claims.previous) : next;
        if (is_left_over(quota, next))
            continue;
        if (fits(quota, next->bytes))
            return grant(quota, next);
        later = next;
    }
    /* The quarter that is kept for later requests may be too little for one, but it can free the
     * overdraft for it. */
    if (quota->overdrawer && left_over && later && fits(quota, quota->overdrawn_bytes)) {
        end_overdraft(quota);
        quota->overdrawer = later->holding;
        return grant(quota, later);
    }
    if (quota->overdrawer && (left_over ? fits_left_over : fits)(quota, quota->overdrawn_bytes))
        end_overdraft(quota);
    return quota->overdrawer ? NULL : grant_overdraft(quota, now_ns);
}
