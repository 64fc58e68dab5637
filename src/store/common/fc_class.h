/* Slab classes: the chunk sizes that slabs are cut into. */
#ifndef FC_CLASS_H
#define FC_CLASS_H

#include "util/fc_error.h"

enum {
    SLAB_HEADER_BYTES = 32, /* before the chunks; only format 1 put anything there */
    CLASS_MAX_COUNT = 255,
    CLASS_ALIGNMENT = 8,
    CLASS_MIN_CHUNK_BYTES = 32,
    CLASS_TABLE_BYTES = 4096,
};

struct chunk_sizes {
    uint32_t count;
    uint32_t bytes[CLASS_MAX_COUNT];
};

/* -I, -n, -f and -z. A profile that is not empty overrides the two before it. */
struct class_config {
    uint64_t slab_bytes;
    uint64_t min_chunk_bytes;
    double factor;
    struct chunk_sizes profile;
};

struct classes {
    uint32_t slab_bytes, count;
    uint32_t first_large; /* from this class on, an item takes a run of its own length */
    uint32_t chunk_bytes[CLASS_MAX_COUNT]; /* ascending */
    uint32_t chunks_per_slab[CLASS_MAX_COUNT];
    uint8_t of_size[CLASS_TABLE_BYTES / CLASS_ALIGNMENT + 1]; /* spares small items the search */
};

bool classes_init(struct classes *classes, const struct class_config *config, struct error *error);

static inline uint32_t classes_largest_chunk(const struct classes *classes) {
    return classes->chunk_bytes[classes->count - 1];
}

struct chunk_sizes classes_sizes(const struct classes *classes);

/* The reverse, for sizes that have been read back. False if they do not fit such a slab. */
bool classes_from_sizes(struct classes *classes, const struct chunk_sizes *sizes,
                        uint32_t slab_bytes);

/* The class with the smallest chunk that holds the item; the last one if none does. */
unsigned classes_find(const struct classes *classes, uint64_t item_bytes);

/* Where a chunk begins within its slab. */
static inline size_t classes_chunk_offset(const struct classes *classes, unsigned class_id,
                                          uint32_t chunk) {
    return SLAB_HEADER_BYTES + (size_t)chunk * classes->chunk_bytes[class_id];
}

#endif
