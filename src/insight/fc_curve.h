/* The miss-ratio curve: how often the recent gets would have missed in a cache of another size.
 *
 * A sample cannot tell how many misses no size would cure, as a few popular keys that expire or are
 * deleted may cause most of them. So every real miss is counted, and the sample only gives the
 * difference: how many of its gets would have gone the other way. */
#ifndef FC_CURVE_H
#define FC_CURVE_H

#include "insight/fc_key_sample.h"
#include "util/fc_histogram.h"

enum {
    CURVE_POINTS = 13,
    CURVE_RECENT_MISSES = 4096,
};

struct curve {
    uint64_t gets, misses; /* of all keys */
    struct key_sample sample;
    uint64_t device_bytes;
    uint32_t flush_at; /* zero unless a flush is still to come */

    /* `gets`, `misses` and the counts of sampled gets below all fade at the same moments. */
    uint32_t faded_at, gets_since_fading;
    double sampled_gets;
    double sampled_hits;                                 /* scaled up to all keys */
    double gets_at_depth[SAMPLE_QUEUES][HISTOGRAM_BINS]; /* scaled up to all keys */

    uint32_t missed_ids[CURVE_RECENT_MISSES]; /* keys missed lately: a set of one is a refill */
};

/* The facts about the real cache that the model is fitted to. */
struct curve_cache {
    double live_share;     /* of the device's bytes, when it is full */
    uint64_t memory_bytes; /* of the items that memory holds in addition to the device */
    bool is_limited_by_index;
};

struct curve_point {
    uint64_t device_bytes;
    double miss_ratio;
};

/* Both *curve and `memory`, whose size is a power of two, start zeroed. `device_bytes` is this
 * instance's share, and `cache_bytes` all that the cache can hold. */
void curve_init(struct curve *curve, void *memory, size_t memory_bytes, uint64_t device_bytes,
                uint64_t cache_bytes);

/* Call it when cache time has moved on. */
void curve_tick(struct curve *curve, uint32_t now);

/* Call it for every get. */
static inline void curve_count_get(struct curve *curve, bool is_hit) {
    curve->gets++;
    curve->misses += !is_hit;
}

/* The miss ratio that the real cache has had, over the same time as the curve. */
static inline double curve_real_miss_ratio(const struct curve *curve) {
    return (double)curve->misses / (double)max_u64(curve->gets, 1);
}

/* The curve_note_ functions that take a key are only for one whose tag key_sample_includes(). */
void curve_note_hit(struct curve *curve, struct span key, uint64_t tag, uint64_t item_bytes,
                    uint32_t expiry);
void curve_note_miss(struct curve *curve, struct span key, uint64_t tag);
void curve_note_write(struct curve *curve, struct span key, uint64_t tag, uint64_t item_bytes,
                      uint32_t expiry);
void curve_note_touch(struct curve *curve, struct span key, uint64_t tag, uint32_t expiry);
void curve_note_delete(struct curve *curve, struct span key, uint64_t tag);

/* Forgets the sampled keys at the cache time `when`, as flush_all drops the real ones. */
void curve_note_flush(struct curve *curve, uint32_t when);

/* Zeroes the counts, and keeps what is known of keys. */
void curve_reset(struct curve *curve);

/* Predicts the miss ratio for sizes from an eighth of the device to eight times the device, given
 * an index that has room. Returns false if too few gets or keys have been sampled. */
bool curve_read(const struct curve *curve, const struct curve_cache *cache,
                struct curve_point points[CURVE_POINTS]);

#endif
