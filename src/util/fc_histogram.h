/* Counts values in bins that are at most a sixteenth of their value wide. Starts zeroed. */
#ifndef FC_HISTOGRAM_H
#define FC_HISTOGRAM_H

#include "util/fc_base.h"

enum {
    HISTOGRAM_BINS = 61 * 16
};

struct histogram {
    uint64_t total, sum; /* how many values, and what they add up to */
    uint64_t bins[HISTOGRAM_BINS];
};

/* A bin is named by a value's five leading bits and by how far they are shifted. */
static inline unsigned histogram_bin_shift(uint64_t value) {
    return 59 - (unsigned)__builtin_clzll(value | 16);
}

static inline unsigned histogram_bin(uint64_t value) {
    unsigned shift = histogram_bin_shift(value);
    return shift * 16 + (unsigned)(value >> shift);
}

/* Adds `value` as many times as `count` says. */
void histogram_add_many(struct histogram *histogram, uint64_t value, uint64_t count);

static inline void histogram_add(struct histogram *histogram, uint64_t value) {
    histogram_add_many(histogram, value, 1);
}

/* The value that `per_mille` thousandths of the samples do not pass; zero if there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned per_mille);

/* How many values are less than `bound`, which is a power of two. */
uint64_t histogram_count_below(const struct histogram *histogram, uint64_t bound);

/* Subtracts an earlier copy of the histogram, which leaves the values added since then. */
void histogram_subtract(struct histogram *histogram, const struct histogram *earlier);

#endif
