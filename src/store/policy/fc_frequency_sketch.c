#include "store/policy/fc_frequency_sketch.h"

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    WORDS_PER_LINE = CACHE_LINE_BYTES / sizeof(uint64_t),
    COUNTERS_PER_KEY = 3,
    LEAST_LINES = MEMORY_SMALLEST_PAGE_BYTES / CACHE_LINE_BYTES,
    BYTES_PER_ITEM = 4, /* of the cache; twice as many gain under 1% of the misses */
    /* So every counter is halved once in about eight increments for each item of the cache. */
    INCREMENTS_PER_FADE = 128,
};

bool sketch_init(struct frequency_sketch *sketch, size_t most_bytes) {
    size_t bytes = max_u64(most_bytes, MEMORY_SMALLEST_PAGE_BYTES);
    *sketch = (struct frequency_sketch){.words = memory_map(bytes), .mapped_bytes = bytes};
    if (sketch->words) /* or a few counts at random would each have to clear a huge page */
        memory_keep_small(sketch->words, bytes);
    return sketch->words != NULL;
}

void sketch_free(struct frequency_sketch *sketch) {
    memory_unmap(sketch->words, sketch->mapped_bytes);
}

/* A change of size costs half of the keys their counts. So the sketch doubles only at two thirds of
 * the size that is wanted, and halves only at three times that size. */
void sketch_resize(struct frequency_sketch *sketch, uint64_t item_count, uint64_t spare_bytes) {
    uint64_t wanted = item_count * BYTES_PER_ITEM / CACHE_LINE_BYTES, lines = sketch->line_count;
    uint64_t most = min_u64(spare_bytes, sketch->mapped_bytes) / CACHE_LINE_BYTES;
    uint64_t larger = max_u64(2 * lines, LEAST_LINES);
    if (lines > most || (lines > LEAST_LINES && lines > 3 * wanted))
        sketch->line_count = lines > LEAST_LINES ? lines / 2 : 0;
    else if (larger <= most && 3 * lines < 2 * wanted)
        sketch->line_count = larger;

    size_t used_bytes = sketch->line_count * CACHE_LINE_BYTES;
    size_t kept_bytes =
        max_u64(used_bytes,
                sketch->resident_bytes - min_u64(sketch->resident_bytes, MEMORY_HUGE_PAGE_BYTES));
    if (kept_bytes < sketch->resident_bytes)
        memory_discard((uint8_t *)sketch->words + kept_bytes, sketch->resident_bytes - kept_bytes,
                       false);
    sketch->resident_bytes = kept_bytes;
}

static uint64_t *line_at(const struct frequency_sketch *sketch, uint64_t number) {
    return sketch->words + (number & (sketch->line_count - 1)) * WORDS_PER_LINE;
}

void sketch_prefetch(const struct frequency_sketch *sketch, uint64_t tag) {
    if (sketch->line_count)
        __builtin_prefetch(line_at(sketch, bytes_mix(tag)));
}

struct counter {
    uint64_t *word;
    unsigned shift;
};

/* The low bits of the hash choose the line, and each of its top bytes one counter. */
static struct counter counter_of(const struct frequency_sketch *sketch, uint64_t hash,
                                 unsigned which) {
    unsigned bits = (unsigned)(hash >> (56 - 8 * which));
    return (struct counter){&line_at(sketch, hash)[bits % WORDS_PER_LINE],
                            bits / WORDS_PER_LINE % 16 * 4};
}

static unsigned value_of(struct counter counter) {
    return *counter.word >> counter.shift & SKETCH_MOST_COUNT;
}

unsigned sketch_count(const struct frequency_sketch *sketch, uint64_t tag) {
    if (!sketch->line_count)
        return 0;
    uint64_t hash = bytes_mix(tag), least = SKETCH_MOST_COUNT;
    for (unsigned which = 0; which < COUNTERS_PER_KEY; which++)
        least = min_u64(least, value_of(counter_of(sketch, hash, which)));
    return (unsigned)least;
}

/* Only the key's least counters rise, which keeps the others from growing for nothing. The counters
 * are halved a line at a time, so there is no moment at which all of them have to be. */
void sketch_increment(struct frequency_sketch *sketch, uint64_t tag) {
    unsigned least = sketch_count(sketch, tag);
    if (!sketch->line_count || least == SKETCH_MOST_COUNT)
        return;
    for (unsigned which = 0; which < COUNTERS_PER_KEY; which++) {
        struct counter counter = counter_of(sketch, bytes_mix(tag), which);
        *counter.word += (uint64_t)(value_of(counter) == least) << counter.shift;
    }
    if (++sketch->increments % INCREMENTS_PER_FADE)
        return;
    uint64_t *line = line_at(sketch, sketch->increments / INCREMENTS_PER_FADE);
    for (unsigned i = 0; i < WORDS_PER_LINE; i++)
        line[i] = line[i] >> 1 & 0x7777777777777777;
}
