/* The keys that have had the most of something, such as gets or bytes, in the last 50 to 60
 * seconds.
 *
 * A key's hash chooses a set of eight counters. A key that has no counter takes over the one with
 * the lowest priority in its set, and inherits that priority (Space-Saving, ICDT 2005). So a key
 * that has a thousandth of the total keeps its counter, however many others there are. Under a
 * light load every request is counted, and under a heavy load a random sample of the requests. */
#ifndef FC_HOT_KEYS_H
#define FC_HOT_KEYS_H

#include "store/fc_store.h"

enum {
    HOT_KEYS_LISTED = 20,
    HOT_KEYS_PERIODS = 6,
};

struct hot_keys {
    int64_t countdown; /* the amount that is left until the next sample */
    uint64_t interval; /* the mean amount between samples */
    uint64_t random;   /* the state of the random number generator */
    uint64_t samples_this_second, amount_this_second;
    const struct clock *clock;
    uint64_t began_ns; /* the start, or the last reset */
    uint32_t period;   /* the number of the present ten-second period */
    uint32_t set_count;
    struct hot_key_set *sets;
};

struct hot_key {
    struct span key; /* valid until the next hot_keys_count() */
    uint64_t per_second;
};

/* The counters are kept in `memory`, which must be zeroed. */
void hot_keys_init(struct hot_keys *hot_keys, void *memory, size_t memory_bytes,
                   const struct clock *clock);

/* Call it when cache time has moved on. */
void hot_keys_tick(struct hot_keys *hot_keys);

/* The slow path of hot_keys_count(), which is its only caller. */
void hot_keys_take_sample(struct hot_keys *hot_keys, const struct store_request *request);

/* Adds `amount`, such as one get or a value's length, to the request's key. */
static inline void hot_keys_count(struct hot_keys *hot_keys, const struct store_request *request,
                                  uint64_t amount) {
    if ((hot_keys->countdown -= (int64_t)amount) <= 0)
        hot_keys_take_sample(hot_keys, request);
}

/* Forgets every key. */
void hot_keys_reset(struct hot_keys *hot_keys);

/* Fills `list`, the hottest first, and returns its length. A key is not hot if it has been sampled
 * only once, or if its rate rounds to zero. */
size_t hot_keys_list(const struct hot_keys *hot_keys, struct hot_key list[HOT_KEYS_LISTED]);

#endif
