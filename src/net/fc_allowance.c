#include "net/fc_allowance.h"

#include "util/fc_clock.h"

/* A queue keeps the overdraft this long, so that one of quick clients gets as much out of its turn
 * as one of stalled clients takes. */
#define TURN_NS NS_PER_SECOND

#define FIRST_QUEUE_BYTES (2 * KB)

enum {
    ORDERED_CLAIMS = 64,
    SUSPECTS = ALLOWANCE_QUEUE_COUNT - 1,
};

void allowance_init(struct allowance *allowance, size_t limit_bytes) {
    *allowance = (struct allowance){.limit_bytes = limit_bytes};
    list_init(&allowance->arrivals);
    for (size_t i = 0; i < ALLOWANCE_QUEUE_COUNT; i++)
        list_init(&allowance->queues[i].claims);
}

static unsigned queue_for(size_t bytes) {
    return (unsigned)min_u64(bits_for(divide_up(bytes, FIRST_QUEUE_BYTES)), SUSPECTS - 1);
}

static bool fits(const struct allowance *allowance, size_t bytes) {
    size_t margin_bytes = allowance->limit_bytes / 64 * queue_for(bytes);
    return allowance->used_bytes + bytes + margin_bytes <= allowance->limit_bytes;
}

static size_t suspects_share(const struct allowance *allowance) {
    return allowance->limit_bytes / 8 * 5;
}

/* What suspects hold, short of the overdraft. */
static size_t used_by_suspects(const struct allowance *allowance) {
    bool is_overdrawn = allowance->overdrawer && allowance->overdrawer->is_suspect;
    return allowance->suspect_bytes - (is_overdrawn ? allowance->overdrawn_bytes : 0);
}

void allowance_charge(struct allowance *allowance, struct holding *holding, size_t bytes) {
    holding->bytes += bytes;
    if (allowance->overdrawer == holding)
        allowance->overdrawn_bytes += bytes;
    else
        allowance->used_bytes += bytes;
    if (holding->is_doubtful)
        allowance->doubtful_bytes += bytes;
    if (holding->is_suspect)
        allowance->suspect_bytes += bytes;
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
    if (holding->is_doubtful)
        allowance->doubtful_bytes -= bytes;
    if (holding->is_suspect)
        allowance->suspect_bytes -= bytes;
    holding->bytes -= bytes;
    holding->is_suspect &= holding->bytes != 0;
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

bool allowance_has_plenty(const struct allowance *allowance, const struct holding *holding,
                          size_t bytes) {
    size_t ignored_bytes = holding->is_suspect ? 0 : used_by_suspects(allowance);
    return allowance->used_bytes + bytes <= (allowance->limit_bytes + ignored_bytes) / 2;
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
    list_append(&allowance->arrivals, &claim->arrival_link);
    allowance->claim_count++;
}

void allowance_dequeue(struct allowance *allowance, struct claim *claim) {
    list_remove(&claim->queue_link);
    list_remove(&claim->arrival_link);
    allowance->claim_count--;
}

/* NULL if the queue is empty. */
static struct claim *next_in(const struct claim_queue *queue) {
    struct list *link = queue->serves_newest ? queue->claims.previous : queue->claims.next;
    return link == &queue->claims ? NULL : claim_at(link);
}

static struct claim *grant(struct allowance *allowance, unsigned queue) {
    struct claim *claim = next_in(&allowance->queues[queue]);
    allowance->queues[queue].serves_newest ^= true;
    if (queue == SUSPECTS && !claim->holding->is_suspect) {
        claim->holding->is_suspect = true;
        allowance->suspect_bytes += claim->holding->bytes;
    }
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
    allowance->overdrawer = next_in(&allowance->queues[allowance->turn])->holding;
    return grant(allowance, allowance->turn);
}

static bool may_have(const struct allowance *allowance, bool is_suspect, size_t bytes) {
    return fits(allowance, bytes) &&
           (!is_suspect || used_by_suspects(allowance) + bytes <= suspects_share(allowance));
}

struct claim *allowance_grant_next(struct allowance *allowance, uint64_t now_ns) {
    if (!allowance->claim_count)
        return NULL;
    /* An overdraft that would now fit becomes an ordinary holding, which frees it for the next. */
    if (allowance->overdrawer &&
        may_have(allowance, allowance->overdrawer->is_suspect, allowance->overdrawn_bytes)) {
        allowance->used_bytes += allowance->overdrawn_bytes;
        allowance->overdrawn_bytes = 0;
        allowance->overdrawer = NULL;
    }
    for (unsigned queue = ALLOWANCE_QUEUE_COUNT; queue-- > 0;) {
        const struct claim *next = next_in(&allowance->queues[queue]);
        if (next && may_have(allowance, queue == SUSPECTS, next->bytes))
            return grant(allowance, queue);
    }
    return allowance->overdrawer ? NULL : grant_overdraft(allowance, now_ns);
}

void allowance_note_stall(struct allowance *allowance, const struct holding *holding,
                          uint64_t stopped_ns, uint64_t now_ns) {
    /* One that was a suspect, or that stopped before the last of them were named, says nothing of
     * those who have come since. */
    if (!holding->bytes || holding->is_suspect || stopped_ns < allowance->suspected_ns)
        return;
    allowance->suspected_ns = now_ns;
    while (!list_is_empty(&allowance->arrivals)) {
        struct claim *claim = CONTAINER_OF(allowance->arrivals.next, struct claim, arrival_link);
        list_remove(&claim->arrival_link);
        /* One that only an overdraft can meet would hold up the rest. */
        if (claim->bytes <= suspects_share(allowance))
            insert(&allowance->queues[SUSPECTS], claim);
    }
}

void allowance_set_doubtful(struct allowance *allowance, struct holding *holding,
                            bool is_doubtful) {
    if (holding->is_doubtful)
        allowance->doubtful_bytes -= holding->bytes;
    holding->is_doubtful = is_doubtful;
    if (is_doubtful)
        allowance->doubtful_bytes += holding->bytes;
}

bool allowance_spares(const struct allowance *allowance, const struct holding *holding) {
    return holding->is_doubtful && allowance->overdrawer != holding &&
           allowance->doubtful_bytes <= allowance->limit_bytes / 2 &&
           list_is_empty(&allowance->queues[SUSPECTS].claims);
}
