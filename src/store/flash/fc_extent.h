/* Where in a packed slab an item lies, in the few bits that the index has for it: a position.
 *
 * An item starts and ends on its granule, which grows with the square root of its size. So
 * the padding is a small part of any item, and the position gives the length well enough to read
 * just its sectors. A position is the granule's tier, the offset in granules, and the length in
 * granules less one. docs/format.md has the numbers. */
#ifndef FC_EXTENT_H
#define FC_EXTENT_H

#include "util/fc_base.h"

enum {
    EXTENT_FINEST_BITS = 3,
    EXTENT_FINEST_BYTES = 1 << EXTENT_FINEST_BITS, /* every item starts on a multiple of this */
};

struct extent {
    uint32_t offset, bytes;
};

struct extents {
    unsigned slab_bits;
    unsigned payload_bits;               /* below the tier */
    unsigned position_bits;              /* with it */
    unsigned finest_bits, coarsest_bits; /* of a granule */
};

/* The larger the device, the fewer bits there are to spare. */
struct extents extents_for(uint64_t slab_bytes, uint64_t slot_count);

static inline unsigned extent_length_bits(const struct extents *extents, unsigned granule_bits) {
    return extents->payload_bits + granule_bits - extents->slab_bits;
}

static inline unsigned extent_granule_bits(const struct extents *extents, uint64_t size) {
    unsigned bits = extents->finest_bits;
    while (bits < extents->coarsest_bits &&
           (size - 1) >> bits >> extent_length_bits(extents, bits) != 0)
        bits++;
    return bits;
}

static inline uint32_t extent_granule(const struct extents *extents, uint64_t size) {
    return (uint32_t)1 << extent_granule_bits(extents, size);
}

/* `offset` is a multiple of the granule. The length of an item larger than a slab is lost. */
static inline uint32_t extent_encode(const struct extents *extents, uint32_t offset,
                                     uint64_t size) {
    unsigned bits = extent_granule_bits(extents, size);
    unsigned length_bits = extent_length_bits(extents, bits);
    uint64_t length = (size - 1) >> bits & (((uint64_t)1 << length_bits) - 1);
    return (uint32_t)((uint64_t)(bits - extents->finest_bits) << extents->payload_bits |
                      (uint64_t)offset >> bits << length_bits | length);
}

static inline bool extent_is_valid(const struct extents *extents, uint32_t position) {
    return position >> extents->payload_bits <= extents->coarsest_bits - extents->finest_bits;
}

/* The bytes may reach past the slab's end, by less than a granule. */
static inline struct extent extent_decode(const struct extents *extents, uint32_t position) {
    unsigned bits = extents->finest_bits + (position >> extents->payload_bits);
    unsigned length_bits = extent_length_bits(extents, bits);
    uint32_t payload = position & ((1U << extents->payload_bits) - 1);
    return (struct extent){payload >> length_bits << bits,
                           ((payload & ((1U << length_bits) - 1)) + 1) << bits};
}

#endif
