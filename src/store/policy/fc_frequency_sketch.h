/* Counts how often each key has been asked for lately, whether or not it is in the cache: a
 * count-min sketch of four-bit counters that fade, as in TinyLFU. A key's counters share one cache
 * line.
 *
 * The sketch has only the memory that it is given from turn to turn. With none, every count is
 * zero.
 */
#ifndef FC_FREQUENCY_SKETCH_H
#define FC_FREQUENCY_SKETCH_H

#include "util/fc_base.h"

enum {
    SKETCH_MOST_COUNT = 15
};

struct frequency_sketch {
    uint64_t *words;
    size_t mapped_bytes, resident_bytes;
    uint64_t line_count; /* in use; zero or a power of two */
    uint64_t increments; /* ever; they also say which line fades next */
};

/* Reserves addresses for at most `most_bytes`, and uses none. False if that fails. */
bool sketch_init(struct frequency_sketch *sketch, size_t most_bytes);
void sketch_free(struct frequency_sketch *sketch);

/* Moves the size towards what suits a cache of so many items, within `spare_bytes`. It gives a
 * bounded amount of memory back in one call. */
void sketch_resize(struct frequency_sketch *sketch, uint64_t item_count, uint64_t spare_bytes);

void sketch_prefetch(const struct frequency_sketch *sketch, uint64_t tag);
void sketch_increment(struct frequency_sketch *sketch, uint64_t tag);
unsigned sketch_count(const struct frequency_sketch *sketch, uint64_t tag);

#endif
