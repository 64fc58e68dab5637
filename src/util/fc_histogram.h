/* Counts values in bins that are at most a sixteenth of their value wide. Starts zeroed. */
#ifndef FC_HISTOGRAM_H
#define FC_HISTOGRAM_H

#include "util/fc_base.h"

struct histogram {
    uint64_t total;
    uint64_t bins[61 * 16];
};

void histogram_add(struct histogram *histogram, uint64_t value);

/* The value that `per_mille` thousandths of the samples do not pass; zero if there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned per_mille);

#endif
