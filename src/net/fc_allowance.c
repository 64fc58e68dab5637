#include "net/fc_allowance.h"

#include "util/fc_clock.h"

/* A queue keeps the overdraft this long, so that one of quick clients gets as much out of its turn
 * as one of stalled clients takes. */
#define TURN_NS NS_PER_SECOND

#define FIRST_QUEUE_BYTES (2 * KB)

enum {
    ORDERED_CLAIMS = 64
};

void allowance_init(struct allowance *allowance, size_t limit_bytes) {
    *allowance = (struct allowance){.limit_bytes = limit_bytes, .oldest_share = 2};
    for (size_t i = 0; i < ALLOWANCE_QUEUE_COUNT; i++)
        list_init(&allowance->queues[i].claims);
}

static unsigned queue_for(size_t bytes) {
    return (unsigned)min_u64(bits_for(divide_up(bytes, FIRST_QUEUE_BYTES)),
                             ALLOWANCE_QUEUE_COUNT - 1);
}

static bool fits(const struct allowance *allowance, size_t bytes) {
    size_t margin_bytes = allowance->limit_bytes / 64 * queue_for(bytes);
    return allowance->used_bytes + bytes + margin_bytes <= allowance->limit_bytes;
}

void allowance_charge(struct allowance *allowance, struct holding *holding, size_t bytes) {
    holding->bytes += bytes;
    if (allowance->overdrawer == holding)
        allowance->overdrawn_bytes += bytes;
    else
        allowance->used_bytes += bytes;
}

void allowance_give_back(struct allowance *allowance, struct holding *holding, size_t bytes) {
    size_t repaid = 0;
    if (allowance->overdrawer == holding) {
        repaid = min_u64(bytes, allowance->overdrawn_bytes);
        allowance->overdrawn_bytes -= repaid;
        if (!allowance->overdrawn_bytes)
            allowance->overdrawer = NULL;
    }
    allowance->used_bytes -= bytes - repaid;
    holding->bytes -= bytes;
    allowance->freed_bytes += allowance->stall_found_ns ? bytes : 0;
}

bool allowance_take(struct allowance *allowance, struct holding *holding, size_t bytes,
                    uint64_t now_ns) {
    unsigned queue = queue_for(bytes);
    bool is_free = list_is_empty(&allowance->queues[queue].claims) && fits(allowance, bytes);
    if (!is_free && allowance->overdrawer != holding) {
        if (allowance->overdrawer || allowance->claim_count)
            return false;
        allowance->overdrawer = holding;
        allowance->turn = queue;
        allowance->turn_began_ns = now_ns;
    }
    allowance_charge(allowance, holding, bytes);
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

void allowance_enqueue(struct allowance *allowance, struct claim *claim) {
    insert(&allowance->queues[queue_for(claim->bytes)], claim);
    allowance->claim_count++;
}

void allowance_dequeue(struct allowance *allowance, struct claim *claim) {
    list_remove(&claim->queue_link);
    allowance->claim_count--;
}

void allowance_note_stall(struct allowance *allowance, uint64_t began_ns, uint64_t now_ns) {
    /* One that was itself left over says nothing of those who have come since. */
    if (began_ns < allowance->stall_found_ns)
        return;
    allowance->stall_found_ns = now_ns;
    allowance->freed_bytes = 0;
}

static bool is_left_over(const struct allowance *allowance, const struct claim *claim) {
    return claim->began_ns < allowance->stall_found_ns;
}

static bool fits_left_over(const struct allowance *allowance, size_t bytes) {
    size_t kept_bytes = min_u64(allowance->freed_bytes, allowance->limit_bytes) / 4;
    return fits(allowance, bytes) &&
           allowance->used_bytes + bytes + kept_bytes <= allowance->limit_bytes;
}

/* The queue must not be empty. */
static struct claim *next_in(const struct allowance *allowance, const struct claim_queue *queue) {
    return claim_at(queue->grants % allowance->oldest_share ? queue->claims.previous
                                                            : queue->claims.next);
}

/* The oldest and the newest alternately, whatever their sizes. NULL if there is none. */
static struct claim *next_left_over(const struct allowance *allowance) {
    struct claim *best = NULL;
    for (unsigned i = 0; i < ALLOWANCE_QUEUE_COUNT; i++) {
        const struct list *claims = &allowance->queues[i].claims;
        if (list_is_empty(claims) || !is_left_over(allowance, claim_at(claims->next)))
            continue;
        bool is_newest = allowance->serves_newest_left_over &&
                         is_left_over(allowance, claim_at(claims->previous));
        struct claim *claim = claim_at(is_newest ? claims->previous : claims->next);
        /* One that only an overdraft can meet would hold up the rest. */
        if (claim->bytes <= allowance->limit_bytes / 4 * 3 &&
            (!best || (claim->began_ns > best->began_ns) == allowance->serves_newest_left_over))
            best = claim;
    }
    return best;
}

static struct claim *grant(struct allowance *allowance, struct claim *claim) {
    allowance->queues[queue_for(claim->bytes)].grants++;
    allowance_charge(allowance, claim->holding, claim->bytes);
    allowance_dequeue(allowance, claim);
    return claim;
}

static struct claim *grant_overdraft(struct allowance *allowance, uint64_t now_ns) {
    bool is_over = now_ns - allowance->turn_began_ns >= TURN_NS;
    while (is_over || list_is_empty(&allowance->queues[allowance->turn].claims)) {
        allowance->turn = (allowance->turn + 1) % ALLOWANCE_QUEUE_COUNT;
        allowance->turn_began_ns = now_ns;
        is_over = false;
    }
    struct claim *claim = next_in(allowance, &allowance->queues[allowance->turn]);
    allowance->overdrawer = claim->holding;
    return grant(allowance, claim);
}

/* An overdraft that would now fit becomes an ordinary holding, which frees it for the next. */
static void end_overdraft(struct allowance *allowance) {
    allowance->used_bytes += allowance->overdrawn_bytes;
    allowance->overdrawn_bytes = 0;
    allowance->overdrawer = NULL;
}

struct claim *allowance_grant_next(struct allowance *allowance, uint64_t now_ns) {
    if (!allowance->claim_count)
        return NULL;
    struct claim *left_over = next_left_over(allowance), *later = NULL;
    if (left_over && fits_left_over(allowance, left_over->bytes)) {
        allowance->serves_newest_left_over ^= true;
        return grant(allowance, left_over);
    }
    for (unsigned i = ALLOWANCE_QUEUE_COUNT; i-- > 0;) {
        const struct claim_queue *queue = &allowance->queues[i];
        if (list_is_empty(&queue->claims))
            continue;
        struct claim *next = next_in(allowance, queue);
        next = is_left_over(allowance, next) ? claim_at(queue->claims.previous) : next;
        if (is_left_over(allowance, next))
            continue;
        if (fits(allowance, next->bytes))
            return grant(allowance, next);
        later = next;
    }
    /* The quarter that is kept for later requests may be too little for one, but it can free the
     * overdraft for it. */
    if (allowance->overdrawer && left_over && later &&
        fits(allowance, allowance->overdrawn_bytes)) {
        end_overdraft(allowance);
        allowance->overdrawer = later->holding;
        return grant(allowance, later);
    }
    if (allowance->overdrawer &&
        (left_over ? fits_left_over : fits)(allowance, allowance->overdrawn_bytes))
        end_overdraft(allowance);
    return allowance->overdrawer ? NULL : grant_overdraft(allowance, now_ns);
}
