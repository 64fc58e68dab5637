#include "store/policy/fc_worth.h"

enum {
    /* The parts of a kind. */
    STATES = 2 * (HEAT_HOT + 1), /* of an entry: its heat, and whether it has been read */
    COUNT_RANGES = 8,
    AGE_RANGES = 4,
    HOMES = 1 + STREAM_COUNT * AGE_RANGES, /* memory, or a region of some stream and age */
    KIND_COUNT = SAMPLE_AGE_KINDS + STATES * COUNT_RANGES * HOMES,

    /* No get is coming for unasked items if under one in so many of them had a get in a period. */
    UNASKED_ITEMS_PER_GET = 512,
    UNASKED_ITEMS_PER_BURST_GET = 8, /* with more gets than this, the period had a burst */
};
static_assert((int)KIND_COUNT <= (int)SAMPLE_MOST_KINDS, "the sample has counts for every kind");

/* An item that has been read, and still has heat, is expected to get at least so many gets a lap.
 * Without that, a short time in which no one reads would teach that a hot set is worth no more than
 * a scan. */
#define LEAST_HIT_RATE 0x1p-5F

/* A kind's rate starts as a guess, which weighs as much as this many gets. */
#define GUESS_GETS 2.0F

/* The smallest items that have been hit are safe while they take at most this part of the device.
 * They are sessions and counters: losing one logs a user out, and keeping them all costs little. */
#define SAFE_SHARE (1.0F / 32)

/* A get of an entry of each heat is guessed to come so many times in a lap. */
static const float guessed_rates[HEAT_HOT + 1] = {0.1F, 0.3F, 1, 3};

static unsigned kind_of(unsigned state, unsigned count_range, unsigned home) {
    return SAMPLE_AGE_KINDS + (state * COUNT_RANGES + count_range) * HOMES + home;
}

static float rate_of(struct sample_counts counts, float guess) {
    return (counts.gets + GUESS_GETS) / (counts.laps + GUESS_GETS / guess);
}

/* Many kinds are rare. So the guess for a kind is what its state and count have had in all homes.
 */
static void learn_asked(struct worth *worth) {
    for (unsigned state = 0; state < STATES; state++) {
        for (unsigned range = 0; range < COUNT_RANGES; range++) {
            unsigned first = kind_of(state, range, 0);
            const struct sample_counts *counts = &worth->sample.counts[first];
            struct sample_counts sum = {0};
            for (unsigned home = 0; home < HOMES; home++) {
                sum.gets += counts[home].gets;
                sum.laps += counts[home].laps;
            }
            float guess = rate_of(sum, guessed_rates[state / 2] * (1 + (float)range / 2));
            for (unsigned home = 0; home < HOMES; home++)
                worth->rates[first + home] = rate_of(counts[home], guess);
        }
    }
}

/* Whether gets are coming for unasked items. A data set that is loaded and then read has all of its
 * gets at once, and none while the next one is loaded. So once many of those gets have missed, the
 * next burst is expected for a lap. */
static bool expects_gets(struct worth *worth, double now) {
    struct sample_group *group = &worth->sample.unasked;
    uint32_t evidence = now < worth->expects_burst_until ? group->gets : group->misses;
    if (evidence * UNASKED_ITEMS_PER_BURST_GET > group->followed + group->gets)
        worth->expects_burst_until = now + 1;
    bool had_gets = group->gets * UNASKED_ITEMS_PER_GET > group->followed;
    group->gets = group->misses = 0;
    return had_gets || now < worth->expects_burst_until;
}

/* Unasked items may all be read at one age, long after they were written. So each is worth the best
 * rate that it could have over any stretch of time from its age on. */
static void learn_unasked(struct worth *worth, double now) {
    bool are_gets_coming = expects_gets(worth, now);
    for (unsigned age = 0; age < SAMPLE_AGE_KINDS; age++) {
        float gets = 0, laps = 0, best = 0, left = 1;
        for (unsigned end = age; are_gets_coming && end < SAMPLE_AGE_KINDS; end++) {
            struct sample_counts counts = worth->sample.counts[end];
            float rate = counts.gets / (counts.laps + 1);
            float time =
                left / (POLICY_PERIODS_PER_LAP + rate); /* that an item waits in this period */
            gets += rate * time;
            laps += time;
            left -= rate * time;
            best = gets > best * laps ? gets / laps : best;
        }
        worth->rates[age] = best;
    }
}

bool worth_init(struct worth *worth, uint64_t device_bytes, size_t most_sketch_bytes) {
    uint64_t most_items = device_bytes / ITEM_MIN_BYTES;
    if (!get_sample_init(&worth->sample, most_items) ||
        !sketch_init(&worth->sketch, most_sketch_bytes))
        return false;
    learn_asked(worth);
    return true;
}

void worth_free(struct worth *worth) {
    get_sample_free(&worth->sample);
    sketch_free(&worth->sketch);
}

/* The low bits of a tag choose its row of `recent_misses`, and the row holds the 16 bits above
 * those. They are made odd, as an empty row is zero. */
static uint16_t miss_mark(uint64_t tag) {
    return (uint16_t)(tag / WORTH_RECENT_MISSES) | 1;
}

static uint8_t heat_after_write(struct worth *worth, uint64_t tag, const struct itemx_entry *old) {
    if (old)
        return heat_was_hit(old) ? (uint8_t)max_u64(old->heat, HEAT_WARM) : old->heat;
    uint16_t *row = &worth->recent_misses[tag % WORTH_RECENT_MISSES];
    if (*row != miss_mark(tag))
        return HEAT_NONE;
    *row = 0;
    return HEAT_COOL;
}

/* The sketch counts a key's hits only once in a period. That spares a popular key's gets a cache
 * miss, and a burst of gets says less about the future than as many that are spread out. */
uint8_t worth_note_request(struct worth *worth, enum policy_request request, uint64_t tag,
                           const struct itemx_entry *entry, double now) {
    if (get_sample_includes(&worth->sample, tag))
        get_sample_note_request(&worth->sample, tag, request, now);
    switch (request) {
    case POLICY_HIT:
        if (entry->heat < HEAT_HOT)
            sketch_increment(&worth->sketch, tag);
        return HEAT_HOT;
    case POLICY_MISS:
        sketch_increment(&worth->sketch, tag);
        worth->recent_misses[tag % WORTH_RECENT_MISSES] = miss_mark(tag);
        return HEAT_NONE;
    case POLICY_WRITE:
        return heat_after_write(worth, tag, entry);
    default:
        return HEAT_NONE;
    }
}

unsigned worth_kind(const struct worth *worth, const struct policy_item *item,
                    struct item_home home) {
    static const uint8_t count_ranges[SKETCH_MOST_COUNT + 1] = {0, 1, 2, 3, 4, 4, 5, 5,
                                                                5, 6, 6, 6, 6, 6, 7, 7};
    unsigned age_range = home.periods < 2 ? 0 : home.periods < 5 ? 1 : home.periods < 12 ? 2 : 3;
    return kind_of(2U * item->entry.heat + item->entry.was_read,
                   count_ranges[sketch_count(&worth->sketch, item->tag)],
                   home.is_in_memory ? 0 : 1 + home.stream * AGE_RANGES + age_range);
}

float worth_of_asked(const struct worth *worth, const struct policy_item *item, unsigned kind) {
    float rate = worth->rates[kind];
    if (item->size <= worth->safe_bytes && heat_was_hit(&item->entry))
        return WORTH_MOST;
    if (item->entry.was_read && item->entry.heat > HEAT_NONE && rate < LEAST_HIT_RATE)
        rate = LEAST_HIT_RATE;
    float value = rate / (float)item->size;
    return value < WORTH_LEAST ? WORTH_LEAST : value < WORTH_MOST ? value : WORTH_MOST;
}

void worth_note_swept(struct worth *worth, const struct policy_item *item) {
    worth_histogram_add(&worth->hit_sizes, heat_was_hit(&item->entry) ? 1 / (float)item->size : 0,
                        item->size);
}

void worth_end_period(struct worth *worth, double now, uint64_t item_count, float asked_share) {
    get_sample_end_period(&worth->sample, now, item_count);
    learn_asked(worth);
    learn_unasked(worth, now);
    float share = asked_share > SAFE_SHARE ? SAFE_SHARE / asked_share : 1;
    worth->safe_bytes = worth->hit_sizes.total > 0
                            ? (uint64_t)(1 / worth_histogram_top(&worth->hit_sizes, share))
                            : 0;
    worth_histogram_fade(&worth->hit_sizes, WORTH_KEPT_PER_PERIOD);
}
