#include "store/common/fc_class.h"

#include <inttypes.h>
#include <string.h>

enum {
    MOST_LARGE_CHUNKS = 3 /* with so few to a slab, up to half of it would be wasted */
};

static void add_class(struct classes *classes, uint64_t chunk_bytes, uint64_t usable_bytes) {
    if (classes->count && chunk_bytes == classes_largest_chunk(classes))
        return; /* two sizes of a profile that round up to the same */
    classes->chunk_bytes[classes->count] = (uint32_t)chunk_bytes;
    classes->chunks_per_slab[classes->count++] = (uint32_t)(usable_bytes / chunk_bytes);
}

static void add_growing_classes(struct classes *classes, const struct class_config *config,
                                uint64_t usable_bytes) {
    /* Past half a slab every size gives one chunk a slab, so the last class serves them all. */
    uint64_t bytes = align_up(config->min_chunk_bytes, CLASS_ALIGNMENT);
    while (bytes <= usable_bytes / 2 && classes->count < CLASS_MAX_COUNT - 1) {
        add_class(classes, bytes, usable_bytes);
        uint64_t grown = (uint64_t)((double)bytes * config->factor);
        bytes = align_up(max_u64(grown, bytes + 1), CLASS_ALIGNMENT);
    }
    add_class(classes, usable_bytes, usable_bytes);
}

static unsigned search(const struct classes *classes, uint64_t item_bytes) {
    unsigned first = 0;
    for (unsigned left = classes->count; left > 1; left -= left / 2)
        first += classes->chunk_bytes[first + left / 2 - 1] < item_bytes ? left / 2 : 0;
    return first;
}

static void fill_table(struct classes *classes) {
    for (size_t i = 0; i < COUNT_OF(classes->of_size); i++)
        classes->of_size[i] = (uint8_t)search(classes, i * CLASS_ALIGNMENT);
}

bool classes_init(struct classes *classes, const struct class_config *config, struct error *error) {
    const struct chunk_sizes *profile = &config->profile;
    uint64_t usable_bytes = config->slab_bytes - SLAB_HEADER_BYTES;
    uint64_t largest =
        profile->count ? profile->bytes[profile->count - 1] : config->min_chunk_bytes;
    if (largest > usable_bytes)
        return error_set(error,
                         "a chunk of %" PRIu64 " bytes does not fit a slab, which has room for "
                         "%" PRIu64 "; lower %s or raise -I",
                         largest, usable_bytes, profile->count ? "-z" : "-n");

    *classes = (struct classes){.slab_bytes = (uint32_t)config->slab_bytes};
    for (uint32_t i = 0; i < profile->count; i++)
        add_class(classes, align_up(profile->bytes[i], CLASS_ALIGNMENT), usable_bytes);
    classes->first_large = classes->count;
    if (!profile->count) {
        add_growing_classes(classes, config, usable_bytes);
        while (classes->chunks_per_slab[classes->first_large] > MOST_LARGE_CHUNKS)
            classes->first_large++;
    }
    fill_table(classes);
    return true;
}

struct chunk_sizes classes_sizes(const struct classes *classes) {
    struct chunk_sizes sizes = {.count = classes->count};
    memcpy(sizes.bytes, classes->chunk_bytes, sizeof sizes.bytes);
    return sizes;
}

bool classes_from_sizes(struct classes *classes, const struct chunk_sizes *sizes,
                        uint32_t slab_bytes) {
    *classes = (struct classes){.slab_bytes = slab_bytes};
    for (uint32_t i = 0; i < min_u64(sizes->count, CLASS_MAX_COUNT); i++) {
        if (sizes->bytes[i] < CLASS_MIN_CHUNK_BYTES ||
            sizes->bytes[i] > slab_bytes - SLAB_HEADER_BYTES)
            return false;
        add_class(classes, sizes->bytes[i], slab_bytes - SLAB_HEADER_BYTES);
    }
    fill_table(classes);
    return classes->count == sizes->count;
}

unsigned classes_find(const struct classes *classes, uint64_t item_bytes) {
    return item_bytes <= CLASS_TABLE_BYTES
               ? classes->of_size[divide_up(item_bytes, CLASS_ALIGNMENT)]
               : search(classes, item_bytes);
}
