#include "store/policy/fc_policy.h"

/* Cooling frees nothing, so this is what it can add to the wait of a writer. */
#define MAX_COOLING_BYTES (32 * MB)

enum {
    /* Of the device. No live item is evicted below 60%, and live bytes are counted with padding. */
    MUST_KEEP_PERCENT = 63,
    /* Of a region: */
    COMPACT_PERCENT = 67,
    LAST_RESORT_PERCENT = 90, /* compacted only so as to keep the promise above */
    COOL_PERCENT = 60,

    CREDIT_PERCENT = 150, /* of what is drained */
    MAX_CREDIT_SLABS = 64,
    COOLED_PER_DRAINED = 3,
    COOLING_DEVICE_DIVISOR = 4, /* a small device saves up no more than this part of itself */
    IDLE_LAP_DIVISOR = 128,     /* a region with no hit in this part of a lap is not being read */
    LEAST_SHARE_PERCENT = 4,    /* of either queue */

    STAMP_BITS = GHOST_BITS - 2,
    STAMPS_PER_DEVICE = 256,
    RECENT_STAMPS = 96,

    BRIEF_LAP_DIVISOR = 4,
    SPARED_QUOTA_DIVISOR = 32, /* this much of a device is kept for promising items */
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
    policy->cooling_bytes = policy->max_cooling_bytes =
        max_u64(min_u64(policy->device_bytes / COOLING_DEVICE_DIVISOR, MAX_COOLING_BYTES),
                policy->slab_bytes);
    policy->probation_bytes = policy->device_bytes / 2;
    policy->quota_bytes = (int64_t)policy->device_bytes;
    policy->allowance_ns = policy->last_slab_ns = policy->clock->now_ns;
}

/* A slab is paid for when it is begun, so an item needs its own size and one slab more. */
static bool is_allowed(struct policy *policy, uint64_t bytes) {
    if (!policy->write_rate)
        return true;
    policy_note_slabs(policy);
    uint64_t elapsed_ns = policy->clock->now_ns - policy->allowance_ns;
    double earned = (double)elapsed_ns * (double)policy->write_rate / (double)NS_PER_SECOND;
    double missing = (double)((int64_t)policy->device_bytes - policy->quota_bytes);
    if (earned >= KB) { /* less would be lost to rounding */
        policy->quota_bytes += (int64_t)(earned < missing ? earned : missing);
        policy->allowance_ns = policy->clock->now_ns;
    }
    return policy->quota_bytes >= (int64_t)(bytes + policy->slab_bytes);
}

bool policy_admits(struct policy *policy, enum interest interest, uint8_t heat, uint64_t bytes) {
    bool is_promising = policy_is_promising(interest, heat);
    uint64_t spared = policy->device_bytes / SPARED_QUOTA_DIVISOR;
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

uint64_t policy_live_bytes(const struct policy *policy, const struct region *region,
                           uint32_t swept_until) {
    if (region_has_expired(region, policy->clock->now))
        return 0;
    uint64_t expired =
        region->expiries.used_bins
            ? expiry_histogram_expired_bytes(&region->expiries, swept_until, policy->clock->now)
            : 0;
    return region->inside.live - min_u64(region->inside.live, expired);
}

static void estimate_expired(struct policy *policy, const struct device_usage *usage) {
    const struct regions *regions = policy->regions;
    policy->expired_bytes = 0;
    policy->estimated_at = policy->clock->now;
    for (const struct region *region = regions->all; region < regions->all + regions->count;
         region++)
        policy->expired_bytes +=
            region->inside.live - policy_live_bytes(policy, region, usage->swept_until);
}

static bool holds_little(const struct policy *policy, const struct device_usage *usage) {
    return usage->live_bytes <
           percent_of(policy->device_bytes, MUST_KEEP_PERCENT) + policy->expired_bytes;
}

/* Within one second the estimate can only fall, so an old one that says no is still right. */
bool policy_must_keep(struct policy *policy, const struct device_usage *usage) {
    if (policy->is_fifo)
        return false;
    if (policy->estimated_at != policy->clock->now ||
        (policy->expired_bytes && holds_little(policy, usage)))
        estimate_expired(policy, usage);
    return holds_little(policy, usage);
}

bool policy_is_worth_compacting(const struct policy *policy, uint64_t bytes, uint32_t slots) {
    return !policy->is_fifo && bytes < percent_of(slots * policy->slab_bytes, COMPACT_PERCENT);
}

bool policy_frees_little(const struct policy *policy, uint64_t bytes, uint32_t slots) {
    return bytes >= percent_of(slots * policy->slab_bytes, LAST_RESORT_PERCENT);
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

static double live_percent(const struct policy *policy, const struct region *region,
                           const struct device_usage *usage) {
    if (region_has_expired(region, policy->clock->now))
        return 0;
    return share_of(policy, region, policy_live_bytes(policy, region, usage->swept_until),
                    region->outside.live);
}

/* Slots come free one by one, so only one slab's items need room at a time. */
static bool can_be_emptied(const struct policy *policy, const struct region *region,
                           const struct device_usage *usage) {
    uint64_t at_once = min_u64(region->inside.live, policy->slab_bytes) + region->outside.live;
    return region_can_be_reclaimed(region) && !region_is_skipped(policy->regions, region) &&
           (at_once <= usage->movable_bytes[region->queue] ||
            region_has_expired(region, policy->clock->now));
}

struct decision policy_choose_compaction(struct policy *policy, const struct device_usage *usage) {
    if (policy->is_fifo)
        return (struct decision){.action = ACTION_NONE};
    const struct regions *regions = policy->regions;
    /* On a device of a few slabs the reserve may be out of reach, as each spanning item that is
     * moved leaves a dead end behind. A lap of moves that lets nothing in shows that. */
    bool must_keep =
        policy_must_keep(policy, usage) && policy->moved_in_a_row < policy->device_bytes;
    struct region *emptiest = NULL;
    double least = must_keep ? LAST_RESORT_PERCENT : COMPACT_PERCENT;
    for (struct region *region = regions->all; region < regions->all + regions->count; region++) {
        double percent =
            can_be_emptied(policy, region, usage) ? live_percent(policy, region, usage) : 100;
        if (percent < LAST_RESORT_PERCENT - 1 && region_is_spared(regions, region))
            percent = LAST_RESORT_PERCENT - 1;
        if (percent < least) {
            least = percent;
            emptiest = region;
        }
    }
    if (!emptiest)
        return (struct decision){.action = ACTION_NONE};
    if (region_has_expired(emptiest, policy->clock->now))
        return (struct decision){.action = ACTION_EXPIRE, .region = emptiest};
    uint64_t bytes =
        policy_live_bytes(policy, emptiest, usage->swept_until) + emptiest->outside.live;
    if (bytes && !(must_keep ? is_allowed(policy, bytes) : policy_may_reinsert(policy, bytes)))
        return (struct decision){.action = ACTION_NONE};
    return (struct decision){.action = ACTION_COMPACT, .region = emptiest};
}

/* The queue that is over its share. */
static enum queue queue_to_shorten(const struct policy *policy) {
    const struct regions *regions = policy->regions;
    uint64_t probation_bytes = regions->queued_slots[QUEUE_PROBATION] * policy->slab_bytes;
    bool is_over = policy->is_fifo || probation_bytes > policy->probation_bytes;
    return probation_bytes && (is_over || !regions->queued_slots[QUEUE_MAIN]) ? QUEUE_PROBATION
                                                                              : QUEUE_MAIN;
}

/* Reinserting such a region's items would write much and free little. */
static bool is_hot(const struct policy *policy, const struct region *region) {
    return !policy->is_fifo &&
           (region->cooled_count || share_of(policy, region, region->inside.heated,
                                             region->outside.heated) >= COOL_PERCENT);
}

/* Of those that are not spared. NULL if there is none. */
static struct region *oldest_in(const struct regions *regions, enum queue queue) {
    LIST_FOR_EACH (link, &regions->queues[queue])
        if (!region_is_spared(regions, CONTAINER_OF(link, struct region, link)))
            return CONTAINER_OF(link, struct region, link);
    return NULL;
}

struct decision policy_choose_cooling(const struct policy *policy) {
    enum queue queue = queue_to_shorten(policy);
    struct region *oldest = oldest_in(policy->regions, queue);
    if (!oldest || !region_can_be_reclaimed(oldest) || !is_hot(policy, oldest))
        return (struct decision){.action = ACTION_NONE};
    if (queue == QUEUE_PROBATION)
        return (struct decision){.action = ACTION_PROMOTE, .region = oldest};
    return (struct decision){.action = policy->cooling_bytes >= policy->slab_bytes ? ACTION_COOL
                                                                                   : ACTION_NONE,
                             .region = oldest};
}

/* The oldest region that is not hot, or NULL. One that was cooled counts as hot until it is the
 * oldest, so that reads have their time to heat it again. *least_recent becomes any hot one before
 * it that has gone longer without a hit. */
static struct region *oldest_cold(const struct policy *policy, enum queue queue,
                                  struct region **least_recent) {
    const struct region *oldest = oldest_in(policy->regions, queue);
    LIST_FOR_EACH (link, &policy->regions->queues[queue]) {
        struct region *region = CONTAINER_OF(link, struct region, link);
        if (region_is_spared(policy->regions, region))
            continue;
        if (!is_hot(policy, region) && (region == oldest || !region->was_cooled))
            return region;
        if (!*least_recent || region->hit_at < (*least_recent)->hit_at)
            *least_recent = region;
    }
    return NULL;
}

/* Heat that is old does not protect a queue that is over its share, or a cache that was once read
 * could never take in anything new. Heat that reads are keeping up does. */
struct decision policy_choose_eviction(const struct policy *policy) {
    const struct regions *regions = policy->regions;
    enum queue queue = queue_to_shorten(policy);
    struct region *hot = NULL, *cold = oldest_cold(policy, queue, &hot);
    bool is_idle =
        hot && regions->used_slots - hot->hit_at > regions->slot_count / IDLE_LAP_DIVISOR;
    if (!cold && !is_idle)
        cold = oldest_cold(policy, queue == QUEUE_MAIN ? QUEUE_PROBATION : QUEUE_MAIN, &hot);
    struct region *region = cold ? cold : hot;
    if (!region || !region_can_be_reclaimed(region))
        return (struct decision){.action = ACTION_NONE};
    return (struct decision){.action = policy->is_fifo || is_hot(policy, region) ? ACTION_EVICT
                                                                                 : ACTION_REINSERT,
                             .region = region};
}

static void note_slab(struct policy *policy) {
    uint64_t slot_count = policy->regions->slot_count;
    policy->quota_bytes -= policy->write_rate ? (int64_t)policy->slab_bytes : 0;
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

void policy_note_slabs(struct policy *policy) {
    for (; policy->noted_slots < policy->regions->used_slots; policy->noted_slots++)
        note_slab(policy);
}

void policy_note_cooled(struct policy *policy) {
    policy->cooling_bytes -= min_u64(policy->cooling_bytes, policy->slab_bytes);
}

void policy_note_drained(struct policy *policy, uint64_t bytes) {
    policy->moved_in_a_row = 0;
    policy->cooling_bytes =
        min_u64(policy->cooling_bytes + COOLED_PER_DRAINED * bytes, policy->max_cooling_bytes);
    policy->credit_bytes =
        min_u64(policy->credit_bytes + bytes * CREDIT_PERCENT / 100, policy->max_credit_bytes);
}

void policy_note_moved(struct policy *policy, uint64_t bytes) {
    policy->moved_in_a_row += bytes;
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
