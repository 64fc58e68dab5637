#include "store/policy/fc_worth_histogram.h"

enum {
    LANES = 8 /* sums that are kept apart, so that the compiler may add them in one instruction */
};

static unsigned bin_of(float worth) {
    uint64_t multiple =
        worth < WORTH_MOST ? (uint64_t)(worth / WORTH_LEAST) : (uint64_t)(WORTH_MOST / WORTH_LEAST);
    return 63 - (unsigned)__builtin_clzll(multiple | 1);
}

static float least_worth_in(unsigned bin) {
    return WORTH_LEAST * (float)((uint64_t)1 << bin);
}

void worth_histogram_add(struct worth_histogram *histogram, float worth, uint64_t bytes) {
    histogram->bytes[bin_of(worth)] += (float)bytes;
    histogram->total += (float)bytes;
}

void worth_histogram_fade(struct worth_histogram *histogram, float kept_share) {
    if (histogram->total < 1)
        return; /* what is left still gives the shares */
    histogram->total = 0;
    for (float *bytes = histogram->bytes; bytes < histogram->bytes + WORTH_BINS; bytes++) {
        *bytes = *bytes > 1e-3F ? *bytes * kept_share : 0;
        histogram->total += *bytes;
    }
}

void worth_weights_init(struct worth_weights *weights, float price) {
    for (unsigned bin = 0; bin < WORTH_BINS; bin++) {
        float worth = 1.4F * least_worth_in(bin); /* in the middle of the bin */
        weights->of_bin[bin] = worth < price ? worth / price : 1;
    }
}

float worth_histogram_cost(const struct worth_histogram *histogram,
                           const struct worth_weights *weights) {
    float sums[LANES] = {0}, sum = 0;
    for (unsigned bin = 0; bin < WORTH_BINS; bin += LANES)
        for (unsigned lane = 0; lane < LANES; lane++)
            sums[lane] += histogram->bytes[bin + lane] * weights->of_bin[bin + lane];
    for (unsigned lane = 0; lane < LANES; lane++)
        sum += sums[lane];
    return sum / histogram->total;
}

bool worth_histogram_reaches(const struct worth_histogram *histogram, float price) {
    for (unsigned bin = bin_of(price); bin < WORTH_BINS; bin++)
        if (histogram->bytes[bin] > 0)
            return true;
    return histogram->total == 0;
}

float worth_histogram_top(const struct worth_histogram *histogram, float share) {
    float left = share * histogram->total;
    unsigned bin = WORTH_BINS;
    while (bin > 0 && histogram->bytes[bin - 1] <= left)
        left -= histogram->bytes[--bin];
    return least_worth_in(bin);
}
