/* What an item is worth: the gets that it can expect in a lap, divided by its size.
 *
 * The expected gets are learned for each kind of item. A kind is made of what is known without a
 * read. For an item that a get has asked for, that is its heat, whether it has been read, its count
 * in the sketch, and where it lies and for how long. Of any other item, only the age is known. */
#ifndef FC_WORTH_H
#define FC_WORTH_H

#include "store/policy/fc_frequency_sketch.h"
#include "store/policy/fc_get_sample.h"
#include "store/policy/fc_worth_histogram.h"

/* The worth of an item that no get has asked for, while no get is coming for such items. It is
 * below the worth of any item that has been asked for, whatever their sizes. */
#define WORTH_NOTHING (WORTH_LEAST / 8)

/* The weight that a pass of the sweep has in a histogram, against the pass after it. */
#define WORTH_KEPT_PER_PERIOD 0.5F

enum {
    WORTH_RECENT_MISSES = 1 << 16
};

/* Where an item lies. */
struct item_home {
    bool is_in_memory;
    enum stream_id stream;
    unsigned periods; /* since it came there */
};

struct worth {
    struct get_sample sample;
    struct frequency_sketch sketch;
    /* The keys that gets have missed lately, so that a set which follows can be told from a blind
     * one. */
    uint16_t recent_misses[WORTH_RECENT_MISSES];

    double expects_burst_until;     /* of gets for unasked items; in laps */
    float rates[SAMPLE_MOST_KINDS]; /* gets a lap, by kind */
    /* The sample's asked items on the device. One that has been hit is counted at one over its
     * size, and any other at nothing. */
    struct worth_histogram hit_sizes;
    uint64_t
        safe_bytes; /* an item that has been hit is kept whatever it is worth, up to this size */
};

/* False if there is no memory. Call worth_free() either way. */
bool worth_init(struct worth *worth, uint64_t device_bytes, size_t most_sketch_bytes);
void worth_free(struct worth *worth);

/* As a policy's `note_request`. `now` is in laps, here and below. */
uint8_t worth_note_request(struct worth *worth, enum policy_request request, uint64_t tag,
                           const struct itemx_entry *entry, double now);

/* The kind of an item that a get has asked for. */
unsigned worth_kind(const struct worth *worth, const struct policy_item *item,
                    struct item_home home);

/* The worth of an item that a get has asked for: from WORTH_LEAST to WORTH_MOST. */
float worth_of_asked(const struct worth *worth, const struct policy_item *item, unsigned kind);

/* The gets a lap that an item which no get has asked for can expect at this age. Zero if no get is
 * coming for such items. */
static inline float worth_unasked_rate(const struct worth *worth, unsigned periods) {
    return periods < SAMPLE_AGE_KINDS ? worth->rates[periods] : 0;
}

/* The sweep has passed an item of the sample that a get has asked for. */
void worth_note_swept(struct worth *worth, const struct policy_item *item);

/* Learns from the period that has just ended. `asked_share` is the part of the device that holds
 * items which gets have asked for. */
void worth_end_period(struct worth *worth, double now, uint64_t item_count, float asked_share);

#endif
