#include "insight/fc_hot_keys.h"

#include <string.h>

#include "util/fc_bytes.h"

enum {
    WAYS = 8,
    PERIOD_SECONDS = 10,
    SAMPLES_PER_SECOND = 4000, /* each sample misses the processor's caches a few times */
};

struct counter {
    uint64_t amounts[HOT_KEYS_PERIODS]; /* since the key took the counter */
    bool is_repeated;                   /* the key has been sampled more than once */
    uint8_t key_length;
    char key[ITEM_MAX_KEY_BYTES];
};

struct hot_key_set {
    uint64_t tags[WAYS];
    uint64_t priorities[WAYS]; /* zero for a free counter */
    struct counter counters[WAYS];
};

void hot_keys_init(struct hot_keys *hot_keys, void *memory, size_t memory_bytes,
                   const struct clock *clock) {
    *hot_keys = (struct hot_keys){
        .countdown = 1,
        .interval = 1,
        .clock = clock,
        .began_ns = clock->now_ns,
        .period = clock->now / PERIOD_SECONDS,
        .set_count = (uint32_t)(memory_bytes / sizeof *hot_keys->sets),
        .sets = memory,
    };
}

static uint64_t total_of(const struct counter *counter) {
    uint64_t total = 0;
    for (unsigned period = 0; period < HOT_KEYS_PERIODS; period++)
        total += counter->amounts[period];
    return total;
}

/* Forgets the oldest period's amounts. Priorities fade, so that new keys can displace old ones. */
static void begin_period(struct hot_keys *hot_keys) {
    unsigned period = ++hot_keys->period % HOT_KEYS_PERIODS;
    for (struct hot_key_set *set = hot_keys->sets; set < hot_keys->sets + hot_keys->set_count;
         set++) {
        for (unsigned way = 0; way < WAYS; way++) {
            if (!set->priorities[way])
                continue;
            set->counters[way].amounts[period] = 0;
            set->priorities[way] -=
                total_of(&set->counters[way]) ? set->priorities[way] / 4 : set->priorities[way];
        }
    }
}

/* The interval is random, or a load that repeats itself would always show the same few keys. */
static int64_t draw_interval(struct hot_keys *hot_keys) {
    uint64_t bits = bytes_mix(hot_keys->random += 0x9e3779b97f4a7c15);
    return (int64_t)(1 + scale_hash(bits, 2 * hot_keys->interval - 1));
}

void hot_keys_tick(struct hot_keys *hot_keys) {
    uint32_t period = hot_keys->clock->now / PERIOD_SECONDS;
    if (period - hot_keys->period > HOT_KEYS_PERIODS)
        hot_keys->period = period - HOT_KEYS_PERIODS;
    while (hot_keys->period != period)
        begin_period(hot_keys);
    hot_keys->interval = 1 + hot_keys->amount_this_second / SAMPLES_PER_SECOND;
    hot_keys->countdown = draw_interval(hot_keys);
    hot_keys->samples_this_second = hot_keys->amount_this_second = 0;
}

static void add(struct hot_keys *hot_keys, const struct store_request *request, uint64_t amount) {
    uint64_t tag = request->hashed.tag;
    struct hot_key_set *set = &hot_keys->sets[scale_hash(bytes_mix(tag), hot_keys->set_count)];
    unsigned way = 0, lowest = 0;
    for (; way < WAYS && !(set->tags[way] == tag && set->priorities[way]); way++)
        lowest = set->priorities[way] < set->priorities[lowest] ? way : lowest;
    bool is_repeated = way < WAYS;
    if (!is_repeated) {
        way = lowest;
        struct counter *counter = &set->counters[way];
        set->tags[way] = tag;
        memset(counter->amounts, 0, sizeof counter->amounts);
        counter->key_length = (uint8_t)request->key.length;
        memcpy(counter->key, request->key.bytes, request->key.length);
    }
    set->counters[way].is_repeated = is_repeated;
    set->priorities[way] += amount;
    set->counters[way].amounts[hot_keys->period % HOT_KEYS_PERIODS] += amount;
}

void hot_keys_take_sample(struct hot_keys *hot_keys, const struct store_request *request) {
    /* A large amount passes many intervals at once. */
    uint64_t amount = (uint64_t)-hot_keys->countdown / hot_keys->interval * hot_keys->interval;
    hot_keys->countdown += (int64_t)amount;
    for (; hot_keys->countdown <= 0; amount += hot_keys->interval)
        hot_keys->countdown += draw_interval(hot_keys);
    add(hot_keys, request, amount);

    /* A load that has just risen is not sampled at the old rate until the next tick. */
    hot_keys->amount_this_second += amount;
    if (++hot_keys->samples_this_second > 2 * (uint64_t)SAMPLES_PER_SECOND) {
        hot_keys->interval =
            max_u64(2 * hot_keys->interval, hot_keys->amount_this_second / SAMPLES_PER_SECOND);
        hot_keys->samples_this_second = SAMPLES_PER_SECOND;
    }
}

void hot_keys_reset(struct hot_keys *hot_keys) {
    for (uint32_t i = 0; i < hot_keys->set_count; i++)
        memset(hot_keys->sets[i].priorities, 0, sizeof hot_keys->sets[i].priorities);
    hot_keys->began_ns = hot_keys->clock->now_ns;
    /* What follows may be a light load, which the old rate of sampling would miss. */
    hot_keys->countdown = 1;
    hot_keys->interval = 1;
    hot_keys->samples_this_second = hot_keys->amount_this_second = 0;
}

static double counted_seconds(const struct hot_keys *hot_keys) {
    const struct clock *clock = hot_keys->clock;
    uint64_t seconds = (HOT_KEYS_PERIODS - 1) * PERIOD_SECONDS + clock->now % PERIOD_SECONDS;
    uint64_t ns = min_u64(seconds * NS_PER_SECOND + clock->now_ns % NS_PER_SECOND,
                          clock->now_ns - hot_keys->began_ns);
    return (double)max_u64(ns, NS_PER_SECOND) / (double)NS_PER_SECOND;
}

size_t hot_keys_list(const struct hot_keys *hot_keys, struct hot_key list[HOT_KEYS_LISTED]) {
    struct {
        const struct counter *counter;
        uint64_t total;
    } top[HOT_KEYS_LISTED + 1];
    size_t count = 0;
    for (size_t i = 0; i < (size_t)hot_keys->set_count * WAYS; i++) {
        const struct hot_key_set *set = &hot_keys->sets[i / WAYS];
        if (!set->priorities[i % WAYS] || !set->counters[i % WAYS].is_repeated)
            continue;
        uint64_t total = total_of(&set->counters[i % WAYS]);
        size_t rank = count;
        for (; rank && top[rank - 1].total < total; rank--)
            top[rank] = top[rank - 1];
        top[rank].counter = &set->counters[i % WAYS];
        top[rank].total = total;
        count = min_u64(count + 1, HOT_KEYS_LISTED);
    }
    double seconds = counted_seconds(hot_keys);
    for (size_t rank = 0; rank < count; rank++) {
        uint64_t per_second = (uint64_t)((double)top[rank].total / seconds + 0.5);
        if (!per_second)
            return rank;
        list[rank] = (struct hot_key){
            .key = {top[rank].counter->key, top[rank].counter->key_length},
            .per_second = per_second,
        };
    }
    return count;
}
