/* Draws a sample of the live items from the index, and reads their keys. All queries share one
 * sample, which is drawn only while some client waits for it. fc_store.h gives the terms.
 *
 * An item's chance of being drawn is USAGE_DRAWS times its share of the items or its share of the
 * bytes, whichever is larger, and it stands for the inverse of that chance. So a prefix with a
 * tenth of either gets 410 draws or more, which makes the standard error of that figure under 5%.
 *
 * The sampler looks at every n-th bucket, with n as large as still gives the largest item its
 * chance. The entries that it looks at therefore number about USAGE_DRAWS times the largest size
 * over the mean size, however many the index has. */
#ifndef FC_USAGE_SAMPLER_H
#define FC_USAGE_SAMPLER_H

#include "store/common/fc_usage_sample.h"
#include "store/entries/fc_entries.h"
#include "store/flash/fc_item_fetch.h"

enum {
    USAGE_DRAWS = USAGE_SAMPLE_MAX_ITEMS / 2,
};

struct usage_sampler_parts {
    struct entries *entries;
    struct itemx *index;
    const struct slabs *slabs;
    struct fetches *fetches;
    struct read_waits *waits;
    const struct classes *classes;
    const struct clock *clock;
    uint64_t max_item_bytes;
};

/* How far the drawing of one sample has come. */
struct usage_draw {
    double chance_per_item, chance_per_byte; /* for an entry that is looked at */
    double chances;                          /* summed; an entry is drawn whenever this reaches 1 */
    uint64_t bucket, stride;
    unsigned way;
    uint32_t drawn_count;
};

/* Reads the key of one drawn item at a time. To the device, it is one more client. */
struct usage_reader {
    struct store_waiter waiter;
    struct store_request request;
    double weight; /* zero while it has no item */
};

struct usage_sampler {
    struct usage_sampler_parts parts;
    struct list queries;
    enum usage_state {
        USAGE_IDLE,
        USAGE_DRAWING,
        USAGE_READY,
        USAGE_TIMED_OUT,
        USAGE_NO_MEMORY,
    } state;
    uint64_t sample_number; /* of the sample that `state` is about */
    bool is_outdated;       /* by a flush, so that it answers no new query */
    uint64_t ready_at_ns;
    struct usage_sample *sample; /* mapped only while it is being drawn, or is ready */
    struct usage_draw draw;
    struct usage_reader readers[USAGE_READERS];
};

void usage_sampler_init(struct usage_sampler *sampler, const struct usage_sampler_parts *parts);

/* Gives up the sample and its reads. Safe on a zeroed sampler. */
void usage_sampler_stop(struct usage_sampler *sampler);

void usage_sampler_ask(struct usage_sampler *sampler, struct store_usage_query *query,
                       struct store_waiter *waiter);
enum store_result usage_sampler_answer(struct usage_sampler *sampler,
                                       struct store_usage_query *query, struct span under,
                                       char delimiter, struct store_usage *usage);

/* For a flush: queries from now on wait for a new sample. */
static inline void usage_sampler_forget(struct usage_sampler *sampler) {
    sampler->is_outdated = true;
}

/* Does a turn's work. Returns how many milliseconds it can do without another call. */
int usage_sampler_step(struct usage_sampler *sampler);

#endif
