#include "store/policy/fc_region_worth.h"

void region_worth_begin(struct region_worth *it, const struct region *region, double now,
                        enum stream_id stream) {
    *it = (struct region_worth){
        .filled_at = now, .unasked_at = now, .lap = region->lap, .stream = stream};
}

void region_worth_add_asked(struct region_worth *it, float value, uint64_t size) {
    worth_histogram_add(&it->asked, value, size);
}

void region_worth_add_unasked(struct region_worth *it, double drained_at, uint64_t size) {
    if (it->unasked.total == 0 || drained_at > it->unasked_at)
        it->unasked_at = drained_at;
    worth_histogram_add(&it->unasked, 1 / (float)size, size);
}

static bool is_in_grace(const struct valuation *terms, double drained_at) {
    return terms->has_grace && terms->now - drained_at < GRACE_LAPS;
}

/* The gets a lap that an unasked item can expect; but zero while it is in its grace, and so safe.
 */
static float unasked_rate(const struct valuation *terms, double drained_at) {
    return is_in_grace(terms, drained_at)
               ? 0
               : worth_unasked_rate(terms->worth, periods_between(drained_at, terms->now));
}

float worth_of_unasked(const struct valuation *terms, double drained_at, uint64_t size) {
    float value = unasked_rate(terms, drained_at) / (float)size;
    return is_in_grace(terms, drained_at) ? WORTH_MOST
           : value > WORTH_NOTHING        ? value
                                          : WORTH_NOTHING;
}

void region_valuation_init(struct region_valuation *valuation, const struct valuation *terms) {
    valuation->terms = *terms;
    worth_weights_init(&valuation->asked, terms->price);
    for (unsigned age = 0; age < SAMPLE_AGE_KINDS; age++)
        if (worth_unasked_rate(terms->worth, age) > 0)
            worth_weights_init(&valuation->unasked[age],
                               terms->price / worth_unasked_rate(terms->worth, age));
}

static float weight_of(float value, float price) {
    return value < price ? value / price : 1;
}

static float asked_weight(const struct region_worth *it, const struct region_valuation *valuation) {
    const struct valuation *terms = &valuation->terms;
    return it->asked.total > 0 ? worth_histogram_cost(&it->asked, &valuation->asked)
                               : weight_of(1 / terms->mean_item_bytes, terms->price);
}

static float unasked_weight(const struct region_worth *it,
                            const struct region_valuation *valuation) {
    const struct valuation *terms = &valuation->terms;
    if (it->unasked.total > 0 && unasked_rate(terms, it->unasked_at) > 0)
        return worth_histogram_cost(
            &it->unasked, &valuation->unasked[periods_between(it->unasked_at, terms->now)]);
    return weight_of(worth_of_unasked(terms, it->unasked_at, (uint64_t)terms->mean_item_bytes),
                     terms->price);
}

float region_worth_cost(const struct region_worth *it, const struct region_valuation *valuation,
                        struct load load) {
    if (valuation->terms.price <= WORTH_NOTHING)
        return (float)load.live;
    return (load.asked ? (float)load.asked * asked_weight(it, valuation) : 0) +
           (load.live > load.asked ? (float)(load.live - load.asked) * unasked_weight(it, valuation)
                                   : 0);
}

float region_worth_bytes_due(const struct region_worth *it, const struct valuation *terms,
                             struct load load) {
    if (terms->price <= WORTH_NOTHING || load.live == load.asked)
        return 0;
    return (float)(load.live - load.asked) * unasked_rate(terms, it->unasked_at) /
           POLICY_PERIODS_PER_LAP;
}

bool region_worth_reaches(const struct region_worth *it, const struct valuation *terms,
                          struct load load) {
    if (load.asked && worth_histogram_reaches(&it->asked, terms->price))
        return true;
    if (load.live == load.asked)
        return false;
    float rate = unasked_rate(terms, it->unasked_at);
    return rate > 0 ? worth_histogram_reaches(&it->unasked, terms->price / rate)
                    : worth_of_unasked(terms, it->unasked_at, 1) >= terms->price;
}
