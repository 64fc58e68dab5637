/* A sample of items, each of which stands for some number of others, and the estimate by prefix
 * that follows from it. The sample is kept in the order of its keys, so that the items of a prefix
 * lie together at every level. */
#ifndef FC_USAGE_SAMPLE_H
#define FC_USAGE_SAMPLE_H

#include "store/common/fc_usage.h"

enum {
    USAGE_SAMPLE_MAX_ITEMS = 8192,
    USAGE_READERS = 4, /* keys that are read from the device at once */
};

/* A zeroed sample is empty. */
struct usage_sample {
    uint32_t count;
    uint16_t order[USAGE_SAMPLE_MAX_ITEMS]; /* places in `items`, by ascending key */
    struct sampled_item {
        float weight;
        uint32_t count; /* how many items it stands for, once the sample is finished */
        uint32_t bytes;
        uint8_t key_length;
        char key[ITEM_MAX_KEY_BYTES];
    } items[USAGE_SAMPLE_MAX_ITEMS];
};

/* The most memory for a sample and the reads of its keys, each of which may take two sectors. */
#define USAGE_SAMPLE_MEMORY_BYTES (sizeof(struct usage_sample) + (USAGE_READERS + 1) * (16 * KB))

/* The sample must have room. */
void usage_sample_add(struct usage_sample *sample, const struct item *item, double weight);

/* Makes each item stand for its weight times the factor, which is at least 1, in whole items. */
void usage_sample_finish(struct usage_sample *sample, double factor);

/* Groups a finished sample's keys that begin with `under` by their text up to the next delimiter.
 */
void usage_sample_estimate(const struct usage_sample *sample, struct span under, char delimiter,
                           struct store_usage *usage);

#endif
