/* What the items of each region are worth, and so what it would cost to reclaim the region at a
 * price.
 *
 * A region's usage counters say exactly how many of its bytes are live, and how many of those a get
 * has asked for. How each of the two parts is spread over worth is an estimate. For the asked part
 * it comes from the sweep. The rest differs only in size, which is known from when it was written.
 */
#ifndef FC_REGION_WORTH_H
#define FC_REGION_WORTH_H

#include "store/policy/fc_worth.h"

/* How long a new item that no get has asked for is safe whatever it is worth, in laps. Until then
 * it cannot be told from a bulk load that is about to be read. */
#define GRACE_LAPS 0.4

/* Times are in laps. */
struct region_worth {
    double filled_at;      /* when it last took an item */
    double unasked_at;     /* when the youngest of its unasked items left memory */
    uint32_t lap;          /* the region's own count, which tells when it is used again */
    enum stream_id stream; /* that filled it */
    struct worth_histogram asked;
    struct worth_histogram unasked; /* at one get a lap */
};

/* The terms on which regions and items are valued. */
struct valuation {
    const struct worth *worth;
    double now;
    float price;
    bool has_grace;
    float mean_item_bytes; /* stands in for a histogram that is empty, as after a restart */
};

/* A valuation, with what is worked out once for all regions. */
struct region_valuation {
    struct valuation terms;
    struct worth_weights asked, unasked[SAMPLE_AGE_KINDS];
};

/* The periods that have ended since that time. */
static inline unsigned periods_between(double then, double now) {
    return (unsigned)((uint64_t)(now * POLICY_PERIODS_PER_LAP) -
                      (uint64_t)(then * POLICY_PERIODS_PER_LAP));
}

/* Forgets what the region held before it was taken this time. */
void region_worth_begin(struct region_worth *it, const struct region *region, double now,
                        enum stream_id stream);

/* An item has been written to the region. `value` is its worth if a get has asked for it, and
 * `drained_at` is when it left memory if none has. */
void region_worth_add_asked(struct region_worth *it, float value, uint64_t size);
void region_worth_add_unasked(struct region_worth *it, double drained_at, uint64_t size);

/* The worth of an item that no get has asked for, and that left memory at that time. */
float worth_of_unasked(const struct valuation *terms, double drained_at, uint64_t size);

void region_valuation_init(struct region_valuation *valuation, const struct valuation *terms);

/* The sum of size x min(1, worth / price) over the live bytes of a region. */
float region_worth_cost(const struct region_worth *it, const struct region_valuation *valuation,
                        struct load load);

/* The gets that the unasked items among these bytes can expect in the next period, in bytes. */
float region_worth_bytes_due(const struct region_worth *it, const struct valuation *terms,
                             struct load load);

/* Whether any of these bytes of the region may be worth the price. */
bool region_worth_reaches(const struct region_worth *it, const struct valuation *terms,
                          struct load load);

#endif
