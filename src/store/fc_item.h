/* An item as it lies in a chunk, the same in memory and on the device: header, key, value. */
#ifndef FC_ITEM_H
#define FC_ITEM_H

#include "util/fc_base.h"

enum {
    ITEM_HEADER_BYTES = 24,
    ITEM_MAX_KEY_BYTES = 250,
};

enum item_marks {
    ITEM_STALE = 1,   /* invalidated, but still served while someone fetches it afresh */
    ITEM_CLAIMED = 2, /* a client has been told that it is that someone */
    ITEM_CARRIED = 4, /* outlived a slab because it was read */
};

struct item {
    struct span key, value;
    uint64_t cas;
    uint32_t flags;
    uint8_t marks;
};

static inline uint64_t item_size(size_t key_length, uint64_t value_length) {
    return ITEM_HEADER_BYTES + key_length + value_length;
}

/* Names one chunk of one slab's only write. What lay there on an earlier lap, or in an earlier
 * run, was sealed with another and so fails its checksum. */
uint64_t item_seal(uint64_t secret, uint64_t slab_sequence, uint32_t chunk);

/* The key and value must not lie in `chunk`. */
void item_encode(uint8_t *chunk, const struct item *item, uint64_t seal);

/* Safe on any bytes: false unless the lengths fit the chunk. The item points into the chunk. */
bool item_decode(const uint8_t *chunk, size_t chunk_bytes, struct item *item);

/* Whether an item that item_decode() accepted is, byte for byte, what was sealed. */
bool item_is_intact(const uint8_t *chunk, const struct item *item, uint64_t seal);

/* A hole is a chunk that does not decode, and links to the next hole of its slab. */
void item_make_hole(uint8_t *chunk, uint32_t next_hole);
uint32_t item_next_hole(const uint8_t *chunk);

#endif
