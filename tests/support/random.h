/* A seeded generator, so that every random test can be run again. */
#ifndef TEST_RANDOM_H
#define TEST_RANDOM_H

#include "util/fc_bytes.h"

static inline uint64_t random_below(uint64_t *state, uint64_t limit) {
    return scale_hash(bytes_mix(*state += 0x9e3779b97f4a7c15), limit);
}

static inline bool random_chance(uint64_t *state, unsigned per_mille) {
    return random_below(state, 1000) < per_mille;
}

#endif
