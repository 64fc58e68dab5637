/* The bytes of some items, by their worth: one bin for each doubling. Only the bins' shares of the
 * total mean anything, so the items may be a sample, and may be counted more than once. */
#ifndef FC_WORTH_HISTOGRAM_H
#define FC_WORTH_HISTOGRAM_H

#include "util/fc_base.h"

enum {
    WORTH_BINS = 32
};

/* The least and the most worth that the bins tell apart, in gets a lap for each byte. */
#define WORTH_LEAST 0x1p-31F
#define WORTH_MOST 1.0F

/* A zeroed histogram is empty. */
struct worth_histogram {
    float bytes[WORTH_BINS];
    float total;
};

/* For each bin, what it costs to reclaim a byte of it: 1 if it is moved, and less if it is lost. */
struct worth_weights {
    float of_bin[WORTH_BINS];
};

void worth_histogram_add(struct worth_histogram *histogram, float worth, uint64_t bytes);

/* Lowers the weight of what has been counted so far, against what is added later. */
void worth_histogram_fade(struct worth_histogram *histogram, float kept_share);

/* Each weight is min(1, worth / price). */
void worth_weights_init(struct worth_weights *weights, float price);

/* The mean weight of a byte. The histogram must not be empty. */
float worth_histogram_cost(const struct worth_histogram *histogram,
                           const struct worth_weights *weights);

/* Whether any of the items may be worth the price. An empty histogram may stand for any. */
bool worth_histogram_reaches(const struct worth_histogram *histogram, float price);

/* The least worth at and above which the bins hold no more than this share of the bytes. */
float worth_histogram_top(const struct worth_histogram *histogram, float share);

#endif
