/* The index: a cuckoo hash table from the salted SHA-1 of a key to where its item lies.
 *
 * A bucket is one cache line of five 102-bit entries: a 34-bit tag cut from the digest, two bits
 * of heat, and 66 bits shared between the location and the expiry time. A key may be in either of
 * two buckets, and each can be worked out from the other and the tag, so entries move without
 * their keys.
 *
 * The index does not know which entries are still good. Its owner decides that in `reclaim`. */
#ifndef FC_ITEMX_H
#define FC_ITEMX_H

#include "util/fc_base.h"

enum {
    ITEMX_WAYS = 5,
    ITEMX_BUCKET_BYTES = 64,
    ITEMX_TAG_BITS = 34,
    ITEMX_MAX_HEAT = 3,
    ITEMX_MAX_LOCATION_BITS = 40,
    ITEMX_SALT_BYTES = 16,
};

struct itemx_key {
    uint64_t tag;
    uint32_t bucket;
};

struct itemx_entry {
    uint64_t location;
    uint32_t expiry; /* zero for never */
    uint8_t heat;
};

/* An entry's place. It holds until the next itemx_claim(). */
struct itemx_slot {
    struct itemx_bucket *bucket;
    unsigned way;
};

/* Returns true, having done its own accounting, if the index is to drop the entry. It is asked
 * about every entry that is swept, and about every entry before it is moved. */
typedef bool itemx_reclaim_fn(void *owner, const struct itemx_entry *entry);

struct itemx {
    struct itemx_bucket *buckets;
    uint32_t bucket_count;
    unsigned location_bits;
    /* Expiry times are kept modulo 2^(66 - location_bits), and read as lying at or after this
     * one. The owner may advance it to any time before which no entry expires. */
    uint32_t expiry_floor;
    uint32_t expiry_mask;
    uint8_t salt[ITEMX_SALT_BYTES];
    itemx_reclaim_fn *reclaim;
    void *owner;
};

/* The caller has zeroed the struct and set salt, expiry_floor, reclaim and owner. */
bool itemx_init(struct itemx *index, uint64_t memory_bytes, unsigned location_bits);
void itemx_free(struct itemx *index);

/* How many entries it takes while a claim is still quick and all but certain to succeed. */
static inline uint64_t itemx_capacity(const struct itemx *index) {
    return (uint64_t)index->bucket_count * ITEMX_WAYS * 92 / 100;
}

/* Also starts both of the key's buckets on their way into the processor's cache. */
struct itemx_key itemx_hash(const struct itemx *index, struct span key);

bool itemx_find(const struct itemx *index, struct itemx_key key, struct itemx_slot *slot);

/* Finds an empty slot for a key that is absent, moving or reclaiming others if it must. */
bool itemx_claim(struct itemx *index, struct itemx_key key, struct itemx_slot *slot);

/* The same, but only in key.bucket itself, and with no effect on others. */
bool itemx_claim_in_place(struct itemx *index, struct itemx_key key, struct itemx_slot *slot);

bool itemx_is_empty(struct itemx_slot slot);
struct itemx_entry itemx_read(const struct itemx *index, struct itemx_slot slot);
void itemx_write(struct itemx *index, struct itemx_slot slot, uint64_t tag,
                 const struct itemx_entry *entry);
void itemx_clear(struct itemx_slot slot);

/* For walking the whole table. */
struct itemx_slot itemx_slot_at(const struct itemx *index, uint32_t bucket, unsigned way);
uint64_t itemx_tag(struct itemx_slot slot);

/* Offers every entry of `count` buckets to `reclaim`. */
void itemx_sweep(struct itemx *index, uint32_t first_bucket, uint32_t count);

#endif
