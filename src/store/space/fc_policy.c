#include "store/space/fc_policy.h"

enum {
    /* Of the device. No live item is evicted below 60%, and live bytes are counted with padding. */
    MUST_KEEP_PERCENT = 63,
    /* Of a region: */
    COMPACT_PERCENT = 67,
    LAST_RESORT_PERCENT = 90, /* compacted only so as to keep the promise above */
    COOL_PERCENT = 60,

    CREDIT_PERCENT = 150, /* of what is drained */
    MAX_CREDIT_SLABS = 64,
    LEAST_SHARE_PERCENT = 4, /* of either queue */

    STAMP_BITS = GHOST_BITS - 2,
    STAMPS_PER_DEVICE = 256,
    RECENT_STAMPS = 96,

    BRIEF_LAP_DIVISOR = 4,
    SPARED_ALLOWANCE_DIVISOR = 32, /* this much of a device is kept for promising items */
};

static uint64_t percent_of(uint64_t bytes, unsigned percent) {
    return bytes / 100 * percent;
}

void policy_init(struct policy *policy, const struct policy_config *config,
                 const struct regions *regions, const struct clock *clock) {
    *policy = (struct policy){
        .regions = regions,
        .clock = clock,
        .slab_bytes = config->slab_bytes,
        .stream_count = config->stream_count,
        .is_fifo = config->is_fifo,
        .write_rate = config->write_rate,
    };
    uint64_t credit_slabs = max_u64(min_u64(regions->slot_count / 2, MAX_CREDIT_SLABS),
                                    2 * (uint64_t)regions->slots_each);
    policy->device_bytes = regions->slot_count * policy->slab_bytes;
    policy->credit_bytes = policy->max_credit_bytes = credit_slabs * policy->slab_bytes;
    policy->probation_bytes = policy->device_bytes / 2;
    policy->allowance_bytes = (int64_t)policy->device_bytes;
    policy->allowance_ns = policy->last_slab_ns = policy->clock->now_ns;
}

/* A slab is paid for when it is begun, so an item needs its own size and one slab more. */
static bool is_allowed(struct policy *policy, uint64_t bytes) {
    if (!policy->write_rate)
        return true;
    uint64_t elapsed_ns = policy->clock->now_ns - policy->allowance_ns;
    double earned = (double)elapsed_ns * (double)policy->write_rate / (double)NS_PER_SECOND;
    double missing = (double)((int64_t)policy->device_bytes - policy->allowance_bytes);
    if (earned >= KB) { /* less would be lost to rounding */
        policy->allowance_bytes += (int64_t)(earned < missing ? earned : missing);
        policy->allowance_ns = policy->clock->now_ns;
    }
    return policy->allowance_bytes >= (int64_t)(bytes + policy->slab_bytes);
}

bool policy_admits(struct policy *policy, enum interest interest, uint8_t heat, uint64_t bytes) {
    bool is_promising = heat || interest == INTEREST_RETURNED;
    uint64_t spared = policy->device_bytes / SPARED_ALLOWANCE_DIVISOR;
    return is_allowed(policy, bytes + (is_promising || policy->is_fifo ? 0 : spared));
}

enum stream_id policy_stream(const struct policy *policy, enum interest interest, uint8_t heat,
                             uint32_t expiry) {
    if (policy->stream_count < STREAM_COUNT)
        return STREAM_ASKED;
    uint64_t life = expiry ? expiry - policy->clock->now : UINT64_MAX;
    if (life <= policy->lap_seconds)
        return life <= policy->lap_seconds / BRIEF_LAP_DIVISOR + 1 ? STREAM_BRIEF : STREAM_MORTAL;
    return heat || interest != INTEREST_NONE ? STREAM_ASKED : STREAM_UNASKED;
}

bool policy_must_keep(const struct policy *policy, uint64_t live_bytes) {
    return !policy->is_fifo && live_bytes < percent_of(policy->device_bytes, MUST_KEEP_PERCENT);
}

bool policy_may_reinsert(struct policy *policy, uint64_t bytes) {
    return policy->stream_count > STREAM_MOVED && bytes <= policy->credit_bytes &&
           is_allowed(policy, bytes);
}

uint8_t policy_cool(uint8_t heat) {
    return heat ? heat - 1 : 0;
}

/* Moving or keeping an item that reaches beyond a region concerns all of that item. */
static double share_of(const struct policy *policy, const struct region *region, uint64_t inside,
                       uint64_t outside) {
    return 100.0 * (double)(inside + outside) /
           (double)(region->slot_count * policy->slab_bytes + region->outside.live);
}

static double live_percent(const struct policy *policy, const struct region *region) {
    return region_has_expired(region, policy->clock->now)
               ? 0
               : share_of(policy, region, region->inside.live, region->outside.live);
}

/* Slots come free one by one, so only one slab's items need room at a time. */
static bool can_be_emptied(const struct policy *policy, const struct region *region,
                           const struct device_usage *usage) {
    uint64_t at_once = min_u64(region->inside.live, policy->slab_bytes) + region->outside.live;
    return region_can_be_reclaimed(region) && !region_is_skipped(policy->regions, region) &&
           (at_once <= usage->movable_bytes[region->queue] ||
            region_has_expired(region, policy->clock->now));
}

static struct decision choose_to_compact(struct policy *policy, const struct device_usage *usage) {
    const struct regions *regions = policy->regions;
    bool must_keep = policy_must_keep(policy, usage->live_bytes);
    struct region *emptiest = NULL;
    double least = must_keep ? LAST_RESORT_PERCENT : COMPACT_PERCENT;
    for (struct region *region = regions->all; region < regions->all + regions->count; region++) {
        double percent = can_be_emptied(policy, region, usage) ? live_percent(policy, region) : 100;
        if (percent < least) {
            least = percent;
            emptiest = region;
        }
    }
    if (!emptiest)
        return (struct decision){.action = ACTION_NONE};
    if (region_has_expired(emptiest, policy->clock->now))
        return (struct decision){ACTION_EXPIRE, emptiest, STREAM_MOVED};
    uint64_t bytes = emptiest->inside.live + emptiest->outside.live;
    if (bytes && !(must_keep ? is_allowed(policy, bytes) : policy_may_reinsert(policy, bytes)))
        return (struct decision){.action = ACTION_NONE};
    return (struct decision){ACTION_COMPACT, emptiest,
                             policy_moved_stream(policy, emptiest->queue)};
}

static struct region *oldest_of(const struct regions *regions, enum queue queue) {
    const struct list *head = &regions->queues[queue];
    return list_is_empty(head) ? NULL : CONTAINER_OF(head->next, struct region, link);
}

static struct region *choose_to_evict(const struct policy *policy) {
    const struct regions *regions = policy->regions;
    struct region *probation = oldest_of(regions, QUEUE_PROBATION);
    struct region *proven = oldest_of(regions, QUEUE_MAIN);
    uint64_t probation_bytes = regions->queued_slots[QUEUE_PROBATION] * policy->slab_bytes;
    bool is_over = policy->is_fifo || probation_bytes > policy->probation_bytes;
    return probation && (is_over || !proven) ? probation : proven;
}

struct decision policy_choose(struct policy *policy, const struct device_usage *usage) {
    if (!policy->is_fifo) {
        struct decision decision = choose_to_compact(policy, usage);
        if (decision.action != ACTION_NONE)
            return decision;
    }
    struct region *region = choose_to_evict(policy);
    if (!region || !region_can_be_reclaimed(region))
        return (struct decision){.action = ACTION_NONE};
    enum action action = ACTION_REINSERT;
    if (policy->is_fifo)
        action = ACTION_EVICT;
    else if (share_of(policy, region, region->inside.heated, region->outside.heated) >=
             COOL_PERCENT)
        action = usage->is_hurried ? ACTION_EVICT : ACTION_COOL; /* a reinsert would free little */
    return (struct decision){action, region, STREAM_MOVED};
}

void policy_note_slab(struct policy *policy) {
    uint64_t slot_count = policy->regions->slot_count;
    policy->allowance_bytes -= policy->write_rate ? (int64_t)policy->slab_bytes : 0;
    policy->recent_ns += policy->clock->now_ns - policy->last_slab_ns;
    policy->last_slab_ns = policy->clock->now_ns;
    policy->recent_slabs++;
    policy->lap_seconds = (uint64_t)((double)policy->recent_ns / (double)policy->recent_slabs *
                                     (double)slot_count / (double)NS_PER_SECOND);
    if (policy->recent_slabs > slot_count / 4) {
        policy->recent_slabs /= 2;
        policy->recent_ns /= 2;
    }
}

void policy_note_drained(struct policy *policy, uint64_t bytes) {
    policy->credit_bytes =
        min_u64(policy->credit_bytes + bytes * CREDIT_PERCENT / 100, policy->max_credit_bytes);
}

void policy_note_moved(struct policy *policy, uint64_t bytes) {
    policy->credit_bytes -= min_u64(policy->credit_bytes, bytes);
}

static unsigned stamp_of(const struct policy *policy, unsigned origin) {
    uint64_t stamp = policy->dropped_bytes[origin] / (policy->device_bytes / STAMPS_PER_DEVICE);
    return stamp & ((1U << STAMP_BITS) - 1);
}

static unsigned origin_of(uint16_t ghost) {
    return (ghost >> STAMP_BITS) - 1U;
}

uint16_t policy_note_dropped(struct policy *policy, unsigned origin, uint64_t bytes) {
    policy->dropped_bytes[origin] += bytes;
    return policy->is_fifo ? 0 : (uint16_t)((origin + 1) << STAMP_BITS | stamp_of(policy, origin));
}

bool policy_is_recent(const struct policy *policy, uint16_t ghost) {
    return origin_of(ghost) < ORIGIN_COUNT && ((stamp_of(policy, origin_of(ghost)) - ghost) &
                                               ((1U << STAMP_BITS) - 1)) <= RECENT_STAMPS;
}

void policy_note_return(struct policy *policy, uint16_t ghost, uint64_t item_bytes) {
    uint64_t least = percent_of(policy->device_bytes, LEAST_SHARE_PERCENT);
    uint64_t held = policy->regions->queued_slots[QUEUE_PROBATION] * policy->slab_bytes;
    uint64_t *share = &policy->probation_bytes;
    if (origin_of(ghost) == QUEUE_PROBATION)
        *share = min_u64(*share + item_bytes, policy->device_bytes - least);
    /* Taking from a share that is not being used would gain nothing, and spoil a later load. */
    else if (origin_of(ghost) == QUEUE_MAIN && held >= *share - *share / 8)
        *share = max_u64(*share, least + item_bytes) - item_bytes;
}
