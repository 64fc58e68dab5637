/* A sample of the keys, in fixed memory, with each one's place in an LRU order (SHARDS, FAST 2015).
 *
 * A key is in the sample if its tag ends in `shift` zero bits, so each key there stands for 2^shift
 * keys. The shift rises when the table fills, and when the sample takes too much of the CPU.
 *
 * In the store, items that no get has asked for do not push out the others. So here they have a
 * stack of their own. */
#ifndef FC_KEY_SAMPLE_H
#define FC_KEY_SAMPLE_H

#include "insight/fc_lru_stack.h"

enum sample_queue {
    SAMPLE_ASKED,
    SAMPLE_UNASKED,
    SAMPLE_QUEUES,
};

struct sampled_key {
    uint32_t id; /* a hash of the key; zero in a free slot */
    uint32_t bytes, expiry;
    uint16_t segment;
    uint8_t queue;
    uint8_t zero_bits; /* that its tag ends in */
};

struct key_sample {
    uint64_t mask; /* of `shift` bits */
    unsigned shift;
    uint32_t now;
    uint64_t deepest_bytes;
    struct sampled_key *table; /* with linear probing */
    uint32_t slot_count, count;
    uint32_t sweep_at;     /* the next slot to be checked for expiry */
    uint32_t mortal_count; /* keys that have an expiry */
    uint32_t uses_this_second, quiet_seconds;
    struct lru_stack stacks[SAMPLE_QUEUES];
};

/* Both *sample and `memory`, whose size is a power of two, start zeroed. Keys that lie deeper than
 * `deepest_bytes` may be forgotten. */
void key_sample_init(struct key_sample *sample, void *memory, size_t memory_bytes,
                     uint64_t deepest_bytes);

static inline bool key_sample_includes(const struct key_sample *sample, uint64_t tag) {
    return (tag & sample->mask) == 0;
}

/* Call it when cache time has moved on. */
void key_sample_tick(struct key_sample *sample, uint32_t now);

/* Only its id and zero_bits are set. */
struct sampled_key key_sample_identify(struct span key, uint64_t tag);

/* NULL unless the key is live. Any later call that changes the sample may move the result. */
struct sampled_key *key_sample_find(struct key_sample *sample, uint32_t id);

/* Puts a key, of which all but `segment` is set, on top of its queue. `old` is what
 * key_sample_find() has just returned for it. */
void key_sample_put(struct key_sample *sample, struct sampled_key *old, struct sampled_key key);
void key_sample_remove(struct key_sample *sample, struct sampled_key *key);
void key_sample_clear(struct key_sample *sample);

/* The bytes above a key in its queue, and those of a whole queue, scaled up from the sample to all
 * keys. */
uint64_t key_sample_depth(const struct key_sample *sample, const struct sampled_key *key);
uint64_t key_sample_queue_bytes(const struct key_sample *sample, enum sample_queue queue);

/* Whether so few keys stand for the others that nothing follows from them. */
bool key_sample_is_sparse(const struct key_sample *sample);

#endif
