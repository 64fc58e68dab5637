#include "util/fc_histogram.h"

void histogram_add_many(struct histogram *histogram, uint64_t value, uint64_t count) {
    histogram->bins[histogram_bin(value)] += count;
    histogram->total += count;
    histogram->sum += value * count;
}

static uint64_t middle_of_bin(unsigned bin) {
    if (bin < 32)
        return bin;
    return (uint64_t)(2 * (16 + bin % 16) + 1) << (bin / 16 - 2);
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned per_mille) {
    uint64_t wanted = divide_up(histogram->total * per_mille, 1000), seen = histogram->bins[0];
    unsigned bin = 0;
    while (seen < wanted)
        seen += histogram->bins[++bin];
    return middle_of_bin(bin);
}

uint64_t histogram_count_below(const struct histogram *histogram, uint64_t bound) {
    uint64_t count = 0;
    for (unsigned bin = 0; bin < histogram_bin(bound); bin++)
        count += histogram->bins[bin];
    return count;
}

void histogram_subtract(struct histogram *histogram, const struct histogram *earlier) {
    histogram->total -= earlier->total;
    histogram->sum -= earlier->sum;
    for (unsigned bin = 0; bin < HISTOGRAM_BINS; bin++)
        histogram->bins[bin] -= earlier->bins[bin];
}
