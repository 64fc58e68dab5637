/* An item as it lies in memory and on the device: header, key, value. The header begins with six
 * bytes that are its checksum on the device, and its owner's to use in memory. */
#ifndef FC_ITEM_H
#define FC_ITEM_H

#include "util/fc_base.h"

enum {
    ITEM_HEADER_BYTES = 24,
    ITEM_MIN_BYTES = 32, /* on the device, with its padding */
    ITEM_MAX_KEY_BYTES = 250,
    ITEM_MAX_HEAD_BYTES = ITEM_HEADER_BYTES + ITEM_MAX_KEY_BYTES,
};

enum item_marks {
    ITEM_STALE = 1,            /* invalidated, but still served while someone fetches it afresh */
    ITEM_CLAIMED = 2,          /* a client has been told that it is that someone */
    ITEM_READ_IN_FORMAT_1 = 4, /* format 1's way to say that it has been read */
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

static inline uint64_t item_size_of(const struct item *item) {
    return item_size(item->key.length, item->value.length);
}

/* Writes the header and the key, and points the item's key and value at their new places. */
void item_encode_head(uint8_t *bytes, struct item *item);

/* Of one that is known to be whole. */
uint64_t item_size_at(const uint8_t *bytes);

/* Points the item into the bytes, which may be any. False unless the header and the key lie within
 * `length`. */
bool item_decode_head(const uint8_t *bytes, size_t length, struct item *item);

/* As item_decode_head(), but the value must lie within `length` too. */
bool item_decode(const uint8_t *bytes, size_t length, struct item *item);

/* The checksum is the digest of the item, masked with the seal of its place. So an item moves
 * without being hashed again, and damage moves with it. */

/* Names one place in one slab's only write. What lay there on an earlier lap, or in an earlier
 * run, was sealed with another and so fails its checksum. */
uint64_t item_seal(uint64_t secret, uint64_t slab_sequence, uint32_t location);
uint64_t item_digest(const uint8_t *bytes, uint64_t size);
void item_stamp(uint8_t *bytes, uint64_t digest, uint64_t seal);

/* What item_digest() gives if the item is intact. */
uint64_t item_stamped_digest(const uint8_t *bytes, uint64_t seal);

/* Whether the item is, byte for byte, what format 1 wrote under this seal. */
bool item_is_intact_in_format_1(const uint8_t *bytes, uint64_t size, uint64_t seal);

/* A hole is a chunk that does not decode, and links to the next hole of its slab. */
void item_make_hole(uint8_t *chunk, uint32_t next_hole);
uint32_t item_next_hole(const uint8_t *chunk);

#endif
