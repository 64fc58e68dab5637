/* Which region would cost least to reclaim at a given price. A cost is a share of the bytes that
 * reclaiming the region frees: 1 if all of them have to be moved, and 0 if none is live. */
#ifndef FC_VICTIM_H
#define FC_VICTIM_H

#include "store/policy/fc_region_worth.h"

/* What the price is steered to make a victim cost. A higher target writes more, and misses less. */
#define VICTIM_TARGET_COST 0.68F
/* A dearer victim would free too little for the writers that wait, so the price rises at once. */
#define VICTIM_MOST_COST 0.9F

struct victim_search {
    const struct slabs *slabs;
    const struct regions *regions;
    const struct region_worth *worths; /* by the region's number */
    const struct policy_facts *facts;
    uint32_t now;
};

/* What the regions offer at one price. */
struct offer {
    struct region *victim; /* NULL if none can be reclaimed */
    float cost;
    uint64_t bytes;    /* that reclaiming the victim frees */
    float cheap_share; /* of the device, in regions that cost no more than the target */
};

/* Looks at every region once. There are at most REGIONS_MOST, whatever the size of the device. */
struct offer victim_find(const struct victim_search *search, const struct valuation *terms);

#endif
