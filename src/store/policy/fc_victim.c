#include "store/policy/fc_victim.h"

/* Of two regions that cost about the same, the older is the victim: the younger will lose more
 * items by itself. A region's cost counts for this much less once it is a lap old. */
#define AGE_DISCOUNT 0.2F

/* The victim is a region of the first of these groups that has any. */
enum victim_group {
    VICTIM_USUAL,
    VICTIM_DEAR,    /* costs VICTIM_MOST_COST or more, with its readers */
    VICTIM_HARMFUL, /* has failed a write, or has items for which there is no room */
    VICTIM_NONE,
};

struct candidate {
    enum victim_group group;
    float discounted_cost;
    double filled_at;
};

static bool is_better(struct candidate a, struct candidate b) {
    if (a.group != b.group)
        return a.group < b.group;
    return a.discounted_cost != b.discounted_cost ? a.discounted_cost < b.discounted_cost
                                                  : a.filled_at < b.filled_at;
}

static uint64_t bytes_of(const struct victim_search *search, const struct region *region) {
    return (uint64_t)region->slot_count * search->slabs->slab_bytes;
}

/* An item that reaches beyond the region is moved or lost as a whole, which also frees any regions
 * that it fills. The part of a region that it leaves dead does not count as freed, or items of
 * about a slab would be moved round and round for no gain. */
static uint64_t bytes_freed_by(const struct victim_search *search, const struct region *region) {
    uint64_t bytes = bytes_of(search, region);
    return region->outside.live < bytes ? bytes : bytes + region->outside.live / bytes * bytes;
}

static float cost_of_items(const struct victim_search *search, const struct region *region,
                           const struct region_worth *worth,
                           const struct region_valuation *valuation) {
    uint64_t live = region_live_bytes(region, search->facts->swept_until, search->now);
    if (!live)
        return 0;
    struct load load = {.live = region->inside.live + region->outside.live,
                        .asked = region->inside.asked + region->outside.asked};
    float unexpired = (float)(live + region->outside.live) / (float)load.live;
    return unexpired * region_worth_cost(worth, valuation, load) /
           (float)bytes_freed_by(search, region);
}

/* No price is too high for an item that a client is still being sent, even if the item is dead. */
static float cost_of_readers(const struct victim_search *search, const struct region *region) {
    uint64_t bytes = bytes_of(search, region);
    return region->reader_bytes ? (float)min_u64(region->reader_bytes, bytes) / (float)bytes : 0;
}

/* Items that are about to be read for the first time may then be worth nothing, so it pays to wait
 * for them. */
static float cost_of_haste(const struct victim_search *search, const struct region *region,
                           const struct region_worth *worth, const struct valuation *terms) {
    return region_worth_bytes_due(worth, terms, region->inside) / (float)bytes_of(search, region);
}

/* Slots come free one by one, so only one slab's items need room at a time. */
static bool lacks_room(const struct victim_search *search, const struct region *region) {
    return min_u64(region->inside.live, search->slabs->slab_bytes) + region->outside.live >
           search->facts->movable_bytes;
}

struct offer victim_find(const struct victim_search *search, const struct valuation *terms) {
    const struct regions *regions = search->regions;
    struct region_valuation valuation;
    region_valuation_init(&valuation, terms);
    struct offer offer = {.victim = NULL};
    struct candidate best = {.group = VICTIM_NONE};
    uint64_t cheap_slots = 0;
    for (uint32_t number = 0; number < regions->count; number++) {
        struct region *region = &regions->all[number];
        if (!region_can_be_reclaimed(region))
            continue;
        const struct region_worth *worth = &search->worths[number];
        float items = cost_of_items(search, region, worth, &valuation),
              all = items + cost_of_readers(search, region);
        struct candidate it = {.group = all < VICTIM_MOST_COST ? VICTIM_USUAL : VICTIM_DEAR,
                               .filled_at = worth->filled_at};
        if (region_is_skipped(regions, region) || (items > 0 && lacks_room(search, region)))
            it.group = VICTIM_HARMFUL;
        /* Among dear regions only the items count, so that readers do not have those evicted. */
        double age = terms->now - it.filled_at;
        it.discounted_cost =
            (it.group == VICTIM_USUAL ? all + cost_of_haste(search, region, worth, terms) : items) *
            (1 - AGE_DISCOUNT * (float)(age < 1 ? age : 1));

        /* The price rises to make room for readers, but not while the device holds little. */
        float cost = search->facts->holds_little ? items : all;
        cheap_slots += cost <= VICTIM_TARGET_COST ? region->slot_count : 0;
        if (is_better(it, best)) {
            best = it;
            offer = (struct offer){
                .victim = region, .cost = cost, .bytes = bytes_freed_by(search, region)};
        }
    }
    offer.cheap_share = (float)cheap_slots / (float)regions->slot_count;
    return offer;
}
