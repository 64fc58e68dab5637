/* Measures how often gets come for each kind of item, by following a sample of the items.
 *
 * An item is followed from some moment until a get comes for its key, or a write or a delete, or
 * until a number of periods have passed. That counts towards the kind that it had at that moment,
 * and it makes no difference whether the item stays in the cache. A kind's rate is then its gets
 * over the time for which its items were followed. Time is in laps. */
#ifndef FC_GET_SAMPLE_H
#define FC_GET_SAMPLE_H

#include "store/policy/fc_policy.h"

enum {
    /* The first kinds are for items that no get has asked for. Such an item begins at kind zero and
     * moves on to the next kind with each period, so these kinds are its age. */
    SAMPLE_AGE_KINDS = 4 * POLICY_PERIODS_PER_LAP,
    SAMPLE_MOST_KINDS = 1152,
    SAMPLE_MOST_BYTES = 256 * KB,
};

/* What has been seen. The counts fade, by half in a lap. */
struct sample_counts {
    float gets, laps;
};

/* Of the items that no get had asked for, or of the others. */
struct sample_group {
    uint32_t followed;
    uint32_t gets, misses; /* the owner clears these when it has looked */
};

struct get_sample {
    struct followed_row *rows;
    uint32_t row_count;
    uint32_t limit;      /* keys whose bits of the tag are below this are in the sample */
    double period_began; /* in laps */
    struct sample_group unasked, asked;
    struct sample_counts counts[SAMPLE_MOST_KINDS];
};

/* `most_items` is how many items the cache could ever hold. False if there is no memory. */
bool get_sample_init(struct get_sample *sample, uint64_t most_items);
void get_sample_free(struct get_sample *sample);

/* The lowest bits of a tag are left for the owner to divide the sample by. */
static inline bool get_sample_includes(const struct get_sample *sample, uint64_t tag) {
    return (uint32_t)(tag / POLICY_PERIODS_PER_LAP) << 1 <= sample->limit;
}

/* The sample must include the key. The item is not followed if its row is full. */
void get_sample_follow(struct get_sample *sample, uint64_t tag, unsigned kind, double now);

/* Ends the following of every item of this key, which the sample must include. */
void get_sample_note_request(struct get_sample *sample, uint64_t tag, enum policy_request request,
                             double now);

/* Counts the period that has just ended, and sizes the sample for a cache of so many items. */
void get_sample_end_period(struct get_sample *sample, double now, uint64_t item_count);

#endif
