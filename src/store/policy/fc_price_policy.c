#include "store/policy/fc_price_policy.h"

#include <stdlib.h>

#include "store/policy/fc_victim.h"
#include "store/policy/fc_write_allowance.h"

/* A victim that has cost less has emptied by itself, and says nothing about the price. */
#define LEAST_TELLING_COST (VICTIM_TARGET_COST / 2)
/* After each victim the price changes by this share, times the distance of its cost from the
 * target. */
#define STEERING_GAIN 0.2F
/* The price is too high if regions that are cheap at a lower one come to this part of the device.
 */
#define AMPLE_SHARE (1.0F / 16)

/* The price that stands for zero. It lies far below any worth, so that victims have to be dear for
 * about a lap before anything is dropped: a cache that has just been filled starts out so. */
#define PRICE_ZERO (WORTH_NOTHING * 0x1p-20F)
/* No item is worth this price. */
#define PRICE_MOST (4 * WORTH_MOST)

/* An item in memory is admitted at this part of the price. Its kind says less than that of an item
 * which has been on the device for a while, so it has the benefit of the doubt. */
#define ADMISSION_SHARE 0.66F

/* There is no grace while each asked item gets so many gets a lap, as it would push out what is
 * being read. */
#define BUSY_RATE 2
/* That is judged each time the sample has followed asked items for so many laps in all: often
 * enough that a bulk load has its grace from the start, and seldom enough to rule out chance. */
#define BUSY_SAMPLE_LAPS 16

/* Under --max-write-rate, the price starts to rise when the allowance is down to this part of the
 * device, and is at its highest when none is left. */
#define ALLOWANCE_SHARE (1.0 / 32)

struct pricing {
    struct policy policy;
    const struct slabs *slabs;
    const struct regions *regions;
    struct context *context;
    unsigned stream_count;
    uint64_t device_bytes;

    struct policy_facts facts; /* as of the last step */
    struct write_allowance allowance;
    struct worth worth;
    struct region_worth *region_worths;
    bool has_begun, has_been_full;

    float price;  /* as it is steered; --max-write-rate may set a higher one */
    bool is_busy; /* see BUSY_RATE */
    double busy_checked_at, busy_sample_laps;

    /* The beginnings of this period and the one before it. */
    struct moment {
        double laps;
        uint64_t ns;
    } period, last_period;
    double lap_seconds; /* at the rate since then */

    struct {
        float cost; /* as it was estimated; zero once the price has been steered by it */
        uint64_t bytes, moved_bytes;
    } victim;
    struct valuation slab_terms; /* for the victim's slab that is in hand */
    uint64_t moved_in_a_row;     /* bytes, since an item last left memory */
};

static struct pricing *pricing_of(const struct policy *policy) {
    return CONTAINER_OF(policy, struct pricing, policy);
}

static struct region_worth *worth_of_region(const struct pricing *pricing,
                                            const struct region *region) {
    return &pricing->region_worths[region - pricing->regions->all];
}

/* The price. */

/* The least that --max-write-rate makes the price, for an item of this size. */
static float rate_price(const struct pricing *pricing, uint64_t size) {
    double left = write_allowance_after(&pricing->allowance, size) /
                  (ALLOWANCE_SHARE * (double)pricing->device_bytes);
    if (left >= 1 || left < 0)
        return left < 0 ? PRICE_MOST : 0;
    double doublings = (1 - left) * (WORTH_BINS + 2);
    unsigned whole = (unsigned)doublings;
    return WORTH_NOTHING * (float)((uint64_t)1 << whole) * (float)(1 + doublings - whole);
}

static struct valuation terms_at(const struct pricing *pricing, float price, uint64_t size) {
    float least = rate_price(pricing, size);
    return (struct valuation){
        .worth = &pricing->worth,
        .now = pricing->policy.laps,
        .price = price > least ? price : least,
        .has_grace = !pricing->is_busy && least == 0,
        .mean_item_bytes =
            (float)max_u64(pricing->slabs->live_bytes / max_u64(pricing->slabs->item_count, 1), 1),
    };
}

static struct offer offer_at(const struct pricing *pricing, float price) {
    struct valuation terms = terms_at(pricing, price, 0);
    struct victim_search search = {.slabs = pricing->slabs,
                                   .regions = pricing->regions,
                                   .worths = pricing->region_worths,
                                   .facts = &pricing->facts,
                                   .now = pricing->context->clock->now};
    return victim_find(&search, &terms);
}

static bool has_victim(struct offer offer) {
    return !offer.victim || offer.cost < VICTIM_MOST_COST;
}

static bool has_ample_room(struct offer offer) {
    return offer.cheap_share >= AMPLE_SHARE;
}

/* About the lowest price from `low` up whose offer passes the test, by bisection of its exponent.
 */
static float lowest_price(const struct pricing *pricing, float low,
                          bool (*passes)(struct offer offer)) {
    static const float factors[] = {0x1p32F, 0x1p16F, 256, 16, 4, 2, 1.42F, 1.2F, 1.1F, 1.05F};
    if (passes(offer_at(pricing, low)))
        return low;
    for (size_t i = 0; i < COUNT_OF(factors); i++)
        if (low * factors[i] < PRICE_MOST && !passes(offer_at(pricing, low * factors[i])))
            low *= factors[i];
    return low * factors[COUNT_OF(factors) - 1];
}

static void steer(struct pricing *pricing) {
    float moved = (float)pricing->victim.moved_bytes / (float)max_u64(pricing->victim.bytes, 1);
    float cost = pricing->victim.cost > moved ? pricing->victim.cost : moved < 1 ? moved : 1;
    float price = pricing->price * (1 + STEERING_GAIN * (cost - VICTIM_TARGET_COST));
    if (cost >= LEAST_TELLING_COST && !pricing->facts.holds_little)
        pricing->price = price < PRICE_ZERO ? PRICE_ZERO : price < PRICE_MOST ? price : PRICE_MOST;
    pricing->victim.cost = 0;
    pricing->victim.moved_bytes = 0;
}

static struct region *choose_victim(struct policy *policy) {
    struct pricing *pricing = pricing_of(policy);
    steer(pricing);
    struct offer offer = offer_at(pricing, pricing->price);
    if (!has_victim(offer) && !pricing->facts.holds_little) {
        pricing->price = lowest_price(pricing, pricing->price, has_victim);
        offer = offer_at(pricing, pricing->price);
    }
    pricing->victim.cost = offer.cost;
    pricing->victim.bytes = offer.bytes;
    return offer.victim;
}

/* Items. */

static unsigned kind_of(const struct pricing *pricing, const struct policy_item *item) {
    struct item_home home = {.is_in_memory = !item->region};
    if (item->region) {
        const struct region_worth *it = worth_of_region(pricing, item->region);
        home.stream = it->stream;
        home.periods = periods_between(it->filled_at, pricing->policy.laps);
    }
    return worth_kind(&pricing->worth, item, home);
}

static double drained_at(const struct pricing *pricing, const struct policy_item *item) {
    return item->region ? worth_of_region(pricing, item->region)->unasked_at : pricing->policy.laps;
}

static double seconds_left(const struct pricing *pricing, const struct policy_item *item) {
    return item->entry.expiry - (double)pricing->context->clock->now_ns / NS_PER_SECOND;
}

static float worth_of(const struct pricing *pricing, const struct valuation *terms,
                      const struct policy_item *item) {
    if (item->has_reader)
        return WORTH_MOST;
    return heat_is_asked(&item->entry)
               ? worth_of_asked(&pricing->worth, item, kind_of(pricing, item))
               : worth_of_unasked(terms, drained_at(pricing, item), item->size);
}

static enum stream_id stream_for(const struct pricing *pricing, const struct policy_item *item) {
    if (pricing->stream_count < STREAM_COUNT)
        return STREAM_ASKED;
    if (item->entry.expiry && seconds_left(pricing, item) <= pricing->lap_seconds)
        return STREAM_MORTAL;
    return heat_is_asked(&item->entry) ? STREAM_ASKED : STREAM_UNASKED;
}

/* Only the limit on writes turns an unasked item away, as it may be a bulk load's. */
static bool admits(const struct policy *policy, const struct policy_item *item,
                   enum stream_id *stream) {
    const struct pricing *pricing = pricing_of(policy);
    *stream = stream_for(pricing, item);
    bool is_priced = heat_is_asked(&item->entry) && !item->has_reader;
    float price = is_priced ? ADMISSION_SHARE * pricing->price : 0;
    if (price <= WORTH_NOTHING && !pricing->allowance.rate)
        return true;
    struct valuation terms = terms_at(pricing, price, item->size);
    return worth_of(pricing, &terms, item) >= terms.price;
}

/* Nothing more is moved after a whole lap of moves has let no new item in. That can happen on a
 * device of a few slabs, where each spanning item that is moved leaves a dead end behind. */
static enum policy_verdict judge_slab(struct policy *policy, uint32_t slab_id) {
    struct pricing *pricing = pricing_of(policy);
    const struct slab_usage *usage = &pricing->slabs->usage[slab_id];
    bool can_move = pricing->moved_in_a_row < pricing->device_bytes;
    struct valuation *terms = &pricing->slab_terms;
    *terms = terms_at(pricing, can_move ? pricing->price : PRICE_MOST, pricing->slabs->slab_bytes);
    if (terms->price <= WORTH_NOTHING)
        return POLICY_MOVE_ALL;
    /* The histogram does not yet know of the latest hits. */
    bool may_keep = usage->warm_count ||
                    region_worth_reaches(
                        worth_of_region(pricing, region_of_slab(pricing->slabs, slab_id)), terms,
                        (struct load){.live = usage->live_bytes, .asked = usage->asked_bytes});
    return may_keep && terms->price < PRICE_MOST ? POLICY_MOVE_SOME : POLICY_MOVE_NONE;
}

/* A move buys an item only the time until it expires. */
static bool keeps(const struct policy *policy, const struct policy_item *item) {
    const struct pricing *pricing = pricing_of(policy);
    if (write_allowance_after(&pricing->allowance, item->size) < 0)
        return false;
    if (pricing->slab_terms.price <= WORTH_NOTHING)
        return true;
    float value = worth_of(pricing, &pricing->slab_terms, item);
    if (item->entry.expiry && seconds_left(pricing, item) < pricing->lap_seconds)
        value *= (float)(seconds_left(pricing, item) / pricing->lap_seconds);
    return value >= pricing->slab_terms.price;
}

static uint8_t note_request(struct policy *policy, enum policy_request request, uint64_t tag,
                            const struct itemx_entry *entry) {
    return worth_note_request(&pricing_of(policy)->worth, request, tag, entry, policy->laps);
}

static void note_left_memory(struct pricing *pricing, const struct policy_item *item) {
    struct get_sample *sample = &pricing->worth.sample;
    pricing->moved_in_a_row = 0;
    pricing->policy.laps += (double)item->size / (double)pricing->device_bytes;
    bool is_asked = heat_is_asked(&item->entry);
    /* Unasked items are followed for several laps, so only half of them are. */
    if (get_sample_includes(sample, item->tag) && (is_asked || item->tag % 2))
        get_sample_follow(sample, item->tag, is_asked ? kind_of(pricing, item) : 0,
                          pricing->policy.laps);
}

static void add_to_region(struct pricing *pricing, const struct policy_item *item,
                          const struct region *to) {
    struct region_worth *it = worth_of_region(pricing, to);
    if (it->lap != to->lap)
        region_worth_begin(it, to, pricing->policy.laps,
                           item->region ? STREAM_MOVED : stream_for(pricing, item));
    it->filled_at = pricing->policy.laps;
    struct policy_item placed = *item;
    placed.region = to;
    if (heat_is_asked(&item->entry))
        region_worth_add_asked(it, worth_of_asked(&pricing->worth, item, kind_of(pricing, &placed)),
                               item->size);
    else
        region_worth_add_unasked(it, drained_at(pricing, item), item->size);
}

static void note_placed(struct policy *policy, const struct policy_item *item,
                        const struct device_location *to) {
    struct pricing *pricing = pricing_of(policy);
    if (item->region) {
        pricing->moved_in_a_row += item->size;
        pricing->victim.moved_bytes += item->size;
    } else {
        note_left_memory(pricing, item);
    }
    if (!to)
        return;
    /* Each region that the item reaches is told, or it would be judged by what it last held. */
    const struct slabs *slabs = pricing->slabs;
    uint64_t end = slab_extent(slabs, *to).offset + item->size;
    const struct region *told = NULL;
    for (uint32_t slab_id = to->slab_id; end && slab_id != SLAB_NONE;
         slab_id = slabs->table[slab_id].next) {
        const struct region *region = region_of_slab(slabs, slab_id);
        if (region != told)
            add_to_region(pricing, item, region);
        told = region;
        end -= min_u64(end, slabs->slab_bytes);
    }
}

/* The sweep begins to follow each key of the sample once in a lap. The tag says in which period. */
static void note_swept(struct policy *policy, const struct policy_item *item) {
    struct pricing *pricing = pricing_of(policy);
    struct get_sample *sample = &pricing->worth.sample;
    unsigned kind = kind_of(pricing, item);
    region_worth_add_asked(worth_of_region(pricing, item->region),
                           worth_of_asked(&pricing->worth, item, kind), item->size);
    if (!get_sample_includes(sample, item->tag))
        return;
    worth_note_swept(&pricing->worth, item);
    if ((item->tag + periods_between(0, policy->laps)) % POLICY_PERIODS_PER_LAP == 0)
        get_sample_follow(sample, item->tag, kind, policy->laps);
}

static void prefetch_key(const struct policy *policy, uint64_t tag) {
    sketch_prefetch(&pricing_of(policy)->worth.sketch, tag);
}

/* Time. */

static struct moment moment_now(const struct pricing *pricing) {
    return (struct moment){.laps = pricing->policy.laps, .ns = pricing->context->clock->now_ns};
}

/* The regions of a cache that was loaded are as old as their order in the queue makes them. */
static void begin(struct pricing *pricing) {
    LIST_FOR_EACH (link, &pricing->regions->queue) {
        const struct region *region = CONTAINER_OF(link, struct region, link);
        pricing->policy.laps += (double)region->slot_count / pricing->regions->slot_count;
        region_worth_begin(worth_of_region(pricing, region), region, pricing->policy.laps,
                           STREAM_ASKED);
    }
    pricing->period = pricing->last_period = moment_now(pricing);
    pricing->worth.sample.period_began = pricing->busy_checked_at = pricing->policy.laps;
    pricing->has_begun = true;
}

/* As many as it would hold if it were full. */
static uint64_t items_of_device(const struct pricing *pricing) {
    const struct slabs *slabs = pricing->slabs;
    return (uint64_t)((double)slabs->item_count * (double)pricing->device_bytes /
                      (double)max_u64(slabs->live_bytes, 1));
}

static void end_period(struct pricing *pricing) {
    double now = pricing->policy.laps;
    worth_end_period(&pricing->worth, now, items_of_device(pricing),
                     (float)pricing->slabs->asked_bytes / (float)pricing->device_bytes);
    LIST_FOR_EACH (link, &pricing->regions->queue) {
        const struct region *region = CONTAINER_OF(link, struct region, link);
        struct region_worth *it = worth_of_region(pricing, region);
        worth_histogram_fade(&it->asked, WORTH_KEPT_PER_PERIOD);
        if (it->filled_at < pricing->period.laps &&
            (uint64_t)(now - it->filled_at) > (uint64_t)(pricing->period.laps - it->filled_at))
            pricing->context->metrics.kept_slabs += region->slot_count;
    }
    pricing->last_period = pricing->period;
    pricing->period = moment_now(pricing);
    if (pricing->price > WORTH_NOTHING) {
        float ample = lowest_price(pricing, PRICE_ZERO, has_ample_room);
        pricing->price = ample < pricing->price ? ample : pricing->price;
    }
}

static void check_busy(struct pricing *pricing) {
    struct sample_group *asked = &pricing->worth.sample.asked;
    pricing->busy_sample_laps +=
        (pricing->policy.laps - pricing->busy_checked_at) * asked->followed;
    pricing->busy_checked_at = pricing->policy.laps;
    bool has_many_gets = asked->gets > BUSY_RATE * BUSY_SAMPLE_LAPS;
    if (!has_many_gets && pricing->busy_sample_laps < BUSY_SAMPLE_LAPS)
        return;
    pricing->is_busy = has_many_gets;
    pricing->policy.grace_bytes =
        pricing->is_busy ? 0 : (uint64_t)(GRACE_LAPS * (double)pricing->device_bytes);
    pricing->busy_sample_laps = asked->gets = 0;
}

static void step(struct policy *policy, const struct policy_facts *facts) {
    struct pricing *pricing = pricing_of(policy);
    pricing->facts = *facts;
    if (!pricing->has_begun)
        begin(pricing);
    write_allowance_update(&pricing->allowance);
    if (facts->holds_little)
        pricing->price = PRICE_ZERO;
    check_busy(pricing);
    if (periods_between(pricing->period.laps, policy->laps))
        end_period(pricing);
    struct moment now = moment_now(pricing), then = pricing->last_period;
    if (now.laps > then.laps)
        pricing->lap_seconds = (double)(now.ns - then.ns) / NS_PER_SECOND / (now.laps - then.laps);
    /* A cache that has never had to choose needs no sketch. */
    pricing->has_been_full |= !facts->holds_little || rate_price(pricing, 0) > 0;
    sketch_resize(&pricing->worth.sketch, pricing->has_been_full ? items_of_device(pricing) : 0,
                  facts->spare_index_bytes);
}

static void destroy(struct policy *policy) {
    struct pricing *pricing = pricing_of(policy);
    worth_free(&pricing->worth);
    free(pricing->region_worths);
    free(pricing);
}

static struct policy *create(const struct policy_config *config) {
    struct pricing *pricing = calloc(1, sizeof *pricing);
    if (!pricing)
        return NULL;
    pricing->slabs = config->slabs;
    pricing->regions = config->regions;
    pricing->context = config->context;
    pricing->stream_count = config->stream_count;
    pricing->device_bytes = (uint64_t)config->regions->slot_count * config->slabs->slab_bytes;
    pricing->policy =
        (struct policy){.type = &price_policy,
                        .grace_bytes = (uint64_t)(GRACE_LAPS * (double)pricing->device_bytes)};
    pricing->price = PRICE_ZERO;
    pricing->region_worths = calloc(config->regions->count, sizeof *pricing->region_worths);
    write_allowance_init(&pricing->allowance, config);
    if (pricing->region_worths &&
        worth_init(&pricing->worth, pricing->device_bytes, config->most_spare_index_bytes))
        return &pricing->policy;
    destroy(&pricing->policy);
    return NULL;
}

static_assert(sizeof(struct pricing) + SAMPLE_MOST_BYTES +
                      REGIONS_MOST * sizeof(struct region_worth) <=
                  MB,
              "the policy takes no more memory than it says");

const struct policy_type price_policy = {
    .most_streams = STREAM_COUNT,
    .memory_bytes = MB,
    .create = create,
    .destroy = destroy,
    .step = step,
    .prefetch = prefetch_key,
    .note_request = note_request,
    .admits = admits,
    .note_placed = note_placed,
    .note_swept = note_swept,
    .choose_victim = choose_victim,
    .judge_slab = judge_slab,
    .keeps = keeps,
};
