#include "net/fc_memory_quota.h"

#include "util/fc_clock.h"

void memory_quota_init(struct memory_quota *quota, size_t limit_bytes, bool has_reserve) {
    size_t reserve_bytes = has_reserve ? limit_bytes / 4 : 0;
    *quota = (struct memory_quota){.main.limit_bytes = limit_bytes - reserve_bytes,
                                   .reserve.limit_bytes = reserve_bytes,
                                   .turns_per_oldest = 2};
    list_init(&quota->queue);
}

static size_t free_bytes(const struct quota_part *part) {
    return part->limit_bytes - part->used_bytes;
}

/* Each take_*() charges one part of the quota, if that part can meet the claim. */

static bool take_main(struct memory_quota *quota, const struct claim *claim) {
    if (claim->bytes > free_bytes(&quota->main))
        return false;
    quota->main.used_bytes += claim->bytes;
    claim->holding->bytes += claim->bytes;
    return true;
}

static bool take_reserve(struct memory_quota *quota, const struct claim *claim) {
    if (claim->bytes > free_bytes(&quota->reserve) / 2)
        return false;
    quota->reserve.used_bytes += claim->bytes;
    claim->holding->reserved_bytes += claim->bytes;
    claim->holding->bytes += claim->bytes;
    return true;
}

static bool take_overdraft(struct memory_quota *quota, const struct claim *claim) {
    if (quota->overdrawer && quota->overdrawer != claim->holding)
        return false;
    quota->overdrawer = claim->holding;
    quota->overdrawn_bytes += claim->bytes;
    claim->holding->bytes += claim->bytes;
    return true;
}

bool memory_quota_take(struct memory_quota *quota, struct claim *claim, uint64_t now_ns) {
    bool is_its_turn = !memory_quota_has_queue(quota) || quota->overdrawer == claim->holding;
    if ((is_its_turn && take_main(quota, claim)) || take_reserve(quota, claim) ||
        (is_its_turn && take_overdraft(quota, claim)))
        return true;
    claim->queued_ns = now_ns;
    list_append(&quota->queue, &claim->link);
    return false;
}

bool memory_quota_take_spare(struct memory_quota *quota, struct holding *holding, size_t bytes) {
    return holding->bytes + bytes <= free_bytes(&quota->main) / 4 &&
           take_main(quota, &(struct claim){.holding = holding, .bytes = bytes});
}

/* The overdraft is paid back first, and then the reserve. */
void memory_quota_give_back(struct memory_quota *quota, struct holding *holding, size_t bytes) {
    assert(bytes <= holding->bytes);
    holding->bytes -= bytes;
    if (quota->overdrawer == holding) {
        size_t repaid_bytes = min_u64(bytes, quota->overdrawn_bytes);
        bytes -= repaid_bytes;
        quota->overdrawn_bytes -= repaid_bytes;
        quota->overdrawer = quota->overdrawn_bytes ? holding : NULL;
    }
    size_t reserved_bytes = min_u64(bytes, holding->reserved_bytes);
    holding->reserved_bytes -= reserved_bytes;
    quota->reserve.used_bytes -= reserved_bytes;
    quota->main.used_bytes -= bytes - reserved_bytes;
}

/* An overdraft that the main part now has room for moves there, which frees it for the next. */
static void settle_overdraft(struct memory_quota *quota) {
    if (quota->overdrawn_bytes > free_bytes(&quota->main))
        return;
    quota->main.used_bytes += quota->overdrawn_bytes;
    quota->overdrawn_bytes = 0;
    quota->overdrawer = NULL;
}

static struct claim *dequeue(struct claim *claim) {
    list_remove(&claim->link);
    return claim;
}

struct claim *memory_quota_grant_next(struct memory_quota *quota, uint64_t now_ns) {
    if (!memory_quota_has_queue(quota))
        return NULL;
    struct claim *oldest = CONTAINER_OF(quota->queue.next, struct claim, link);
    struct claim *newest = CONTAINER_OF(quota->queue.previous, struct claim, link);
    struct claim *due = quota->turns % quota->turns_per_oldest ? newest : oldest;
    settle_overdraft(quota);
    if (take_main(quota, due) || take_overdraft(quota, due)) {
        quota->turns++;
        return dequeue(due);
    }
    /* The claim that is due will have the overdraft next, so others may use what it cannot. */
    struct claim *other = due == oldest ? newest : oldest;
    if (take_main(quota, other))
        return dequeue(other);
    bool is_newcomer = now_ns - newest->queued_ns < QUOTA_NEWCOMER_MS * NS_PER_MS;
    return is_newcomer && take_reserve(quota, newest) ? dequeue(newest) : NULL;
}
