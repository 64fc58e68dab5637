#include "insight/fc_curve.h"

#include <string.h>

enum {
    DEEPEST_CACHES = 10, /* how deep the sample goes, in cache sizes; the last point is at 8 */
    LEAST_GETS = 1000,
    /* The counts lose a sixteenth after so many sampled gets, or else after so many seconds. */
    FADE_DIVISOR = 16,
    FADE_GETS = 4096,
    FADE_SECONDS = 30,
    UNASKED_SHARES = 64,
};

#define LEAST_USEFUL_SHARE 0.65
#define FIT_STEP 0.01
#define FIT_TOLERANCE 0.001 /* of the miss ratio */

/* The sizes of the points, in sixteenths of the device. */
static const unsigned sixteenths[CURVE_POINTS] = {2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128};

void curve_init(struct curve *curve, void *memory, size_t memory_bytes, uint64_t device_bytes,
                uint64_t cache_bytes) {
    curve->device_bytes = device_bytes;
    key_sample_init(&curve->sample, memory, memory_bytes,
                    DEEPEST_CACHES * max_u64(device_bytes, cache_bytes));
}

static void fade(struct curve *curve) {
    const double kept = 1 - 1.0 / FADE_DIVISOR;
    curve->gets -= curve->gets / FADE_DIVISOR;
    curve->misses -= curve->misses / FADE_DIVISOR;
    curve->sampled_gets *= kept;
    curve->sampled_hits *= kept;
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        for (double *gets = curve->gets_at_depth[queue];
             gets < curve->gets_at_depth[queue] + HISTOGRAM_BINS; gets++)
            *gets = *gets > 1e-6 ? *gets * kept : 0; /* denormal numbers are slow */
    curve->faded_at = curve->sample.now;
    curve->gets_since_fading = 0;
}

void curve_tick(struct curve *curve, uint32_t now) {
    key_sample_tick(&curve->sample, now);
    curve_note_flush(curve, curve->flush_at);
    /* Time alone never fades the counts until they are too few. */
    if (now - curve->faded_at >= FADE_SECONDS && curve->sampled_gets >= FADE_GETS)
        fade(curve);
}

void curve_note_flush(struct curve *curve, uint32_t when) {
    bool is_due = when && when <= curve->sample.now;
    curve->flush_at = is_due ? 0 : when;
    if (is_due)
        key_sample_clear(&curve->sample);
}

void curve_reset(struct curve *curve) {
    curve->gets = curve->misses = curve->gets_since_fading = 0;
    curve->sampled_gets = curve->sampled_hits = 0;
    memset(curve->gets_at_depth, 0, sizeof curve->gets_at_depth);
}

static double weight_of(const struct curve *curve) {
    return (double)(curve->sample.mask + 1);
}

static void count_depth(struct curve *curve, unsigned queue, uint64_t depth) {
    curve->gets_at_depth[queue][histogram_bin(depth)] += weight_of(curve);
}

static void count_sampled_get(struct curve *curve) {
    curve->sampled_gets++;
    if (++curve->gets_since_fading == FADE_GETS)
        fade(curve);
}

void curve_note_hit(struct curve *curve, struct span key, uint64_t tag, uint64_t item_bytes,
                    uint32_t expiry) {
    struct key_sample *sample = &curve->sample;
    struct sampled_key found = key_sample_identify(key, tag);
    struct sampled_key *old = key_sample_find(sample, found.id);
    curve->sampled_hits += weight_of(curve);
    if (old)
        count_depth(curve, old->queue, key_sample_depth(sample, old));
    else /* as after a warm restart: it lies below every key that is known, but within the cache */
        count_depth(curve, SAMPLE_ASKED,
                    min_u64(key_sample_queue_bytes(sample, SAMPLE_ASKED), curve->device_bytes / 2));
    count_sampled_get(curve);
    found.bytes = (uint32_t)item_bytes;
    found.expiry = old ? old->expiry : expiry;
    found.queue = SAMPLE_ASKED;
    key_sample_put(sample, old, found);
}

/* The key stays where it is. Only a client that goes on to set it brings it back. */
void curve_note_miss(struct curve *curve, struct span key, uint64_t tag) {
    uint32_t id = key_sample_identify(key, tag).id;
    const struct sampled_key *old = key_sample_find(&curve->sample, id);
    if (old)
        count_depth(curve, old->queue, key_sample_depth(&curve->sample, old));
    count_sampled_get(curve);
    curve->missed_ids[id % CURVE_RECENT_MISSES] = id;
}

void curve_note_write(struct curve *curve, struct span key, uint64_t tag, uint64_t item_bytes,
                      uint32_t expiry) {
    struct sampled_key written = key_sample_identify(key, tag);
    struct sampled_key *old = key_sample_find(&curve->sample, written.id);
    uint32_t *missed_id = &curve->missed_ids[written.id % CURVE_RECENT_MISSES];
    bool is_refill = *missed_id == written.id;
    *missed_id = is_refill ? 0 : *missed_id;
    written.bytes = (uint32_t)item_bytes;
    /* A larger cache would have had the key, and so would not have been given a fresh TTL. */
    written.expiry =
        is_refill && old && old->expiry && expiry ? (uint32_t)min_u64(old->expiry, expiry) : expiry;
    written.queue = is_refill ? SAMPLE_ASKED : old ? old->queue : SAMPLE_UNASKED;
    key_sample_put(&curve->sample, old, written);
}

void curve_note_touch(struct curve *curve, struct span key, uint64_t tag, uint32_t expiry) {
    struct sampled_key *old = key_sample_find(&curve->sample, key_sample_identify(key, tag).id);
    if (!old)
        return;
    struct sampled_key touched = *old;
    touched.expiry = expiry;
    touched.queue = SAMPLE_ASKED;
    key_sample_put(&curve->sample, old, touched);
}

void curve_note_delete(struct curve *curve, struct span key, uint64_t tag) {
    struct sampled_key *old = key_sample_find(&curve->sample, key_sample_identify(key, tag).id);
    if (old)
        key_sample_remove(&curve->sample, old);
}

/* For each queue, the gets that lay in the bins before each bin. */
struct sums {
    double before[SAMPLE_QUEUES][HISTOGRAM_BINS + 1];
};

static double hits_within(const struct sums *sums, enum sample_queue queue, double bytes) {
    uint64_t depth = (uint64_t)bytes, width = (uint64_t)1 << histogram_bin_shift(depth);
    const double *before = &sums->before[queue][histogram_bin(depth)];
    return before[0] + (before[1] - before[0]) * (double)(depth % width) / (double)width;
}

/* The store learns how much room unasked items are worth. This takes the share that misses least.
 */
static double miss_ratio(const struct curve *curve, const struct sums *sums, double item_bytes) {
    double most_hits = 0;
    for (unsigned share = 0; share <= UNASKED_SHARES; share++) {
        double unasked_bytes = item_bytes * share / UNASKED_SHARES;
        double hits = hits_within(sums, SAMPLE_UNASKED, unasked_bytes) +
                      hits_within(sums, SAMPLE_ASKED, item_bytes - unasked_bytes);
        most_hits = hits > most_hits ? hits : most_hits;
    }
    double ratio = ((double)curve->misses + curve->sampled_hits - most_hits) / (double)curve->gets;
    return ratio < 0 ? 0 : ratio > 1 ? 1 : ratio;
}

static double item_bytes_on(const struct curve_cache *cache, uint64_t device_bytes) {
    return (double)device_bytes * cache->live_share + (double)cache->memory_bytes;
}

/* Reserves and padding take a share of a device of any size. If the real cache misses more than the
 * model, this is the share of its bytes with which the model would miss as much. */
static double useful_share(const struct curve *curve, const struct sums *sums, double item_bytes,
                           double real_ratio) {
    double share = 1;
    while (share > LEAST_USEFUL_SHARE &&
           miss_ratio(curve, sums, share * item_bytes) < real_ratio - FIT_TOLERANCE)
        share -= FIT_STEP;
    return share;
}

/* Any gap that remains between the model and the real miss ratio is put down to the eviction
 * policy. The gap is made to shrink towards a cache that holds nothing, or everything. */
static double correct(double ratio, double ratio_today, double real_ratio, double far_ratio) {
    double way = far_ratio != ratio_today ? (ratio - ratio_today) / (far_ratio - ratio_today) : 1;
    return real_ratio + way * (far_ratio - real_ratio);
}

bool curve_read(const struct curve *curve, const struct curve_cache *cache,
                struct curve_point points[CURVE_POINTS]) {
    if (curve->sampled_gets < LEAST_GETS || key_sample_is_sparse(&curve->sample))
        return false;
    struct sums sums = {0};
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        for (unsigned bin = 0; bin < HISTOGRAM_BINS; bin++)
            sums.before[queue][bin + 1] =
                sums.before[queue][bin] + curve->gets_at_depth[queue][bin];

    /* Unless the index is what evicts, the curve must pass through the real miss ratio. */
    bool is_anchored = !cache->is_limited_by_index;
    double real = curve_real_miss_ratio(curve);
    double today_bytes = item_bytes_on(cache, curve->device_bytes);
    double share = is_anchored ? useful_share(curve, &sums, today_bytes, real) : 1;
    double today = miss_ratio(curve, &sums, share * today_bytes);
    double least = miss_ratio(curve, &sums, SAMPLE_QUEUES * (double)curve->sample.deepest_bytes);
    for (unsigned i = 0; i < CURVE_POINTS; i++) {
        uint64_t bytes = curve->device_bytes * sixteenths[i] / 16;
        double ratio = miss_ratio(curve, &sums, share * item_bytes_on(cache, bytes));
        if (is_anchored && bytes < curve->device_bytes)
            ratio = correct(ratio, today, real, 1);
        else if (is_anchored)
            ratio = bytes == curve->device_bytes || least >= real
                        ? real
                        : correct(ratio, today, real, least);
        points[i] = (struct curve_point){bytes, ratio};
    }
    return true;
}
