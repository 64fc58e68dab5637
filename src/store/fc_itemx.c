#include "store/fc_itemx.h"

/* OpenSSL 3 deprecates the plain SHA-1 calls in favour of EVP, which takes over twice as long. */
#define OPENSSL_API_COMPAT 0x10101000L
#include <openssl/sha.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

struct itemx_bucket {
    uint32_t tags[ITEMX_WAYS];  /* the tag's high 32 bits; zero marks an empty slot */
    uint32_t extras;            /* EXTRA_BITS for each way */
    uint64_t words[ITEMX_WAYS]; /* the location, and above it the expiry's low bits */
};
static_assert(sizeof(struct itemx_bucket) == ITEMX_BUCKET_BYTES, "a bucket is a cache line");

/* An entry's extra bits, from the lowest: two of the tag, two of heat, the expiry's top two. */
enum {
    EXTRA_BITS = 6,
    EXTRA_HEAT_SHIFT = 2,
    EXTRA_EXPIRY_SHIFT = 4,
    MIN_LOCATION_BITS = 34,    /* leaves the expiry all of its 32 */
    SEARCH_BUCKETS = 512,      /* how far a claim looks for room */
    SHA1_ONE_BLOCK_BYTES = 55, /* the longest message that pads to a single block */
};

bool itemx_init(struct itemx *index, uint64_t memory_bytes, unsigned location_bits) {
    assert(location_bits <= ITEMX_MAX_LOCATION_BITS);
    index->bucket_count = (uint32_t)min_u64(memory_bytes / ITEMX_BUCKET_BYTES, UINT32_MAX);
    index->location_bits = (unsigned)max_u64(location_bits, MIN_LOCATION_BITS);
    index->expiry_mask = UINT32_MAX >> (index->location_bits - MIN_LOCATION_BITS);
    size_t bytes = (size_t)index->bucket_count * ITEMX_BUCKET_BYTES;
    index->buckets = memory_map_huge(bytes);
    if (index->buckets)
        memory_touch(index->buckets, bytes);
    return index->buckets != NULL;
}

void itemx_free(struct itemx *index) {
    memory_unmap(index->buckets, (size_t)index->bucket_count * ITEMX_BUCKET_BYTES);
    index->buckets = NULL;
}

/* Its own inverse, for a table of any size. */
static uint32_t other_bucket(const struct itemx *index, uint32_t bucket, uint64_t tag) {
    uint32_t sum = (uint32_t)scale_hash(tag * 0x9e3779b97f4a7c15, index->bucket_count);
    return sum >= bucket ? sum - bucket : sum + (index->bucket_count - bucket);
}

/* The first four words of SHA-1(salt + key). */
static void salted_sha1(const uint8_t *salt, struct span key, uint32_t words[4]) {
    SHA_CTX context;
    SHA1_Init(&context);
    size_t length = ITEMX_SALT_BYTES + key.length;
    if (length <= SHA1_ONE_BLOCK_BYTES) {
        /* Padding the block here saves SHA1_Update's and SHA1_Final's copying and wiping. */
        uint8_t block[SHA_CBLOCK] = {0};
        memcpy(block, salt, ITEMX_SALT_BYTES);
        memcpy(block + ITEMX_SALT_BYTES, key.bytes, key.length);
        block[length] = 0x80;
        block[SHA_CBLOCK - 2] = (uint8_t)(length >> 5);
        block[SHA_CBLOCK - 1] = (uint8_t)(length << 3);
        SHA1_Transform(&context, block);
        memcpy(words, (uint32_t[]){context.h0, context.h1, context.h2, context.h3}, 16);
        return;
    }
    uint32_t digest[SHA_DIGEST_LENGTH / 4];
    SHA1_Update(&context, salt, ITEMX_SALT_BYTES);
    SHA1_Update(&context, key.bytes, key.length);
    SHA1_Final((uint8_t *)digest, &context);
    for (int i = 0; i < 4; i++)
        words[i] = be32toh(digest[i]);
}

struct itemx_key itemx_hash(const struct itemx *index, struct span key) {
    uint32_t words[4];
    salted_sha1(index->salt, key, words);
    struct itemx_key hashed = {
        .tag = max_u64(words[2], 1) << 2 | words[3] >> 30,
        .bucket = (uint32_t)scale_hash((uint64_t)words[0] << 32 | words[1], index->bucket_count),
    };
    __builtin_prefetch(&index->buckets[hashed.bucket]);
    __builtin_prefetch(&index->buckets[other_bucket(index, hashed.bucket, hashed.tag)]);
    return hashed;
}

/* A bit for each way whose tag has these high 32 bits. */
static unsigned matching_ways(const struct itemx_bucket *bucket, uint32_t tag_high) {
    unsigned ways = (unsigned)(bucket->tags[4] == tag_high) << 4;
#ifdef __SSE2__
    __m128i equal = _mm_cmpeq_epi32(_mm_load_si128((const __m128i *)bucket->tags),
                                    _mm_set1_epi32((int)tag_high));
    ways |= (unsigned)_mm_movemask_ps(_mm_castsi128_ps(equal));
#else
    for (unsigned way = 0; way < 4; way++)
        ways |= (unsigned)(bucket->tags[way] == tag_high) << way;
#endif
    return ways;
}

static unsigned extra_of(struct itemx_slot slot) {
    return slot.bucket->extras >> (slot.way * EXTRA_BITS) & ((1U << EXTRA_BITS) - 1);
}

static void set_extra(struct itemx_slot slot, unsigned extra) {
    slot.bucket->extras ^= (extra_of(slot) ^ extra) << (slot.way * EXTRA_BITS);
}

struct itemx_slot itemx_slot_at(const struct itemx *index, uint32_t bucket, unsigned way) {
    return (struct itemx_slot){&index->buckets[bucket], way};
}

uint64_t itemx_tag(struct itemx_slot slot) {
    return (uint64_t)slot.bucket->tags[slot.way] << 2 | (extra_of(slot) & 3);
}

bool itemx_is_empty(struct itemx_slot slot) {
    return slot.bucket->tags[slot.way] == 0;
}

void itemx_clear(struct itemx_slot slot) {
    slot.bucket->tags[slot.way] = 0;
}

bool itemx_find(const struct itemx *index, struct itemx_key key, struct itemx_slot *slot) {
    /* Both buckets are compared at once: which of them has the key cannot be predicted. */
    struct itemx_bucket *pair[2] = {&index->buckets[key.bucket],
                                    &index->buckets[other_bucket(index, key.bucket, key.tag)]};
    uint32_t tag_high = (uint32_t)(key.tag >> 2);
    unsigned matches = matching_ways(pair[0], tag_high) | matching_ways(pair[1], tag_high) << 8;
    for (; matches; matches &= matches - 1) {
        unsigned bit = (unsigned)__builtin_ctz(matches);
        *slot = (struct itemx_slot){pair[bit / 8], bit % 8};
        if (itemx_tag(*slot) == key.tag)
            return true;
    }
    return false;
}

struct itemx_entry itemx_read(const struct itemx *index, struct itemx_slot slot) {
    uint64_t word = slot.bucket->words[slot.way];
    unsigned extra = extra_of(slot), bits = index->location_bits;
    uint32_t code = (uint32_t)(word >> bits) | (extra >> EXTRA_EXPIRY_SHIFT) << (64 - bits);
    uint32_t floor = index->expiry_floor;
    return (struct itemx_entry){
        .location = word & (((uint64_t)1 << bits) - 1),
        .expiry = code ? floor + ((code - floor) & index->expiry_mask) : 0,
        .heat = extra >> EXTRA_HEAT_SHIFT & ITEMX_MAX_HEAT,
    };
}

/* Errs on the early side: at the horizon, and by a second where the code would read as "never". */
static uint32_t expiry_code(const struct itemx *index, uint32_t expiry) {
    if (expiry == 0)
        return 0;
    uint64_t horizon = (uint64_t)index->expiry_floor + index->expiry_mask;
    uint32_t code = (uint32_t)min_u64(expiry, horizon) & index->expiry_mask;
    return code ? code : index->expiry_mask;
}

void itemx_write(struct itemx *index, struct itemx_slot slot, uint64_t tag,
                 const struct itemx_entry *entry) {
    uint32_t code = expiry_code(index, entry->expiry);
    unsigned bits = index->location_bits;
    slot.bucket->tags[slot.way] = (uint32_t)(tag >> 2);
    slot.bucket->words[slot.way] = entry->location | (uint64_t)code << bits;
    set_extra(slot, (unsigned)(tag & 3) | (unsigned)entry->heat << EXTRA_HEAT_SHIFT |
                        code >> (64 - bits) << EXTRA_EXPIRY_SHIFT);
}

static void sweep_bucket(struct itemx *index, struct itemx_bucket *bucket) {
    unsigned taken = ~matching_ways(bucket, 0) & ((1U << ITEMX_WAYS) - 1);
    for (; taken; taken &= taken - 1) {
        struct itemx_slot slot = {bucket, (unsigned)__builtin_ctz(taken)};
        struct itemx_entry entry = itemx_read(index, slot);
        if (index->reclaim(index->owner, &entry))
            itemx_clear(slot);
    }
}

void itemx_sweep(struct itemx *index, uint32_t first_bucket, uint32_t count) {
    for (uint32_t i = 0; i < count; i++)
        sweep_bucket(index, &index->buckets[first_bucket + i]);
}

static bool find_empty(struct itemx_bucket *bucket, struct itemx_slot *slot) {
    unsigned empty = matching_ways(bucket, 0);
    *slot = (struct itemx_slot){bucket, empty ? (unsigned)__builtin_ctz(empty) : 0};
    return empty != 0;
}

bool itemx_claim_in_place(struct itemx *index, struct itemx_key key, struct itemx_slot *slot) {
    return find_empty(&index->buckets[key.bucket], slot);
}

/* A bucket that the search has reached: the entry at `way` of step `parent` could move into it. */
struct search_step {
    uint32_t bucket;
    int16_t parent;
    uint8_t way;
};

/* Shifts each entry on the path one bucket onward, and returns the slot that this empties. */
static struct itemx_slot shift_path(struct itemx *index, const struct search_step *steps, int last,
                                    struct itemx_slot empty) {
    for (int at = last; steps[at].parent >= 0; at = steps[at].parent) {
        struct itemx_slot from =
            itemx_slot_at(index, steps[steps[at].parent].bucket, steps[at].way);
        empty.bucket->tags[empty.way] = from.bucket->tags[from.way];
        empty.bucket->words[empty.way] = from.bucket->words[from.way];
        set_extra(empty, extra_of(from));
        itemx_clear(from);
        empty = from;
    }
    return empty;
}

/* Breadth first, so the path found is a shortest one and cannot cross itself. */
static bool search_for_room(struct itemx *index, uint32_t first, uint32_t second,
                            struct itemx_slot *slot) {
    struct search_step steps[SEARCH_BUCKETS];
    steps[0] = (struct search_step){first, -1, 0};
    steps[1] = (struct search_step){second, -1, 0};
    for (int at = 0, count = 2; at < count; at++) {
        struct itemx_bucket *bucket = &index->buckets[steps[at].bucket];
        if (!matching_ways(bucket, 0))
            sweep_bucket(index, bucket);
        if (find_empty(bucket, slot)) {
            *slot = shift_path(index, steps, at, *slot);
            return true;
        }
        for (uint8_t way = 0; way < ITEMX_WAYS && count < SEARCH_BUCKETS; way++) {
            uint64_t tag = itemx_tag((struct itemx_slot){bucket, way});
            uint32_t other = other_bucket(index, steps[at].bucket, tag);
            __builtin_prefetch(&index->buckets[other]);
            steps[count++] = (struct search_step){other, (int16_t)at, way};
        }
    }
    return false;
}

static unsigned count_empty(const struct itemx_bucket *bucket) {
    unsigned count = 0;
    for (unsigned way = 0; way < ITEMX_WAYS; way++)
        count += bucket->tags[way] == 0;
    return count;
}

bool itemx_claim(struct itemx *index, struct itemx_key key, struct itemx_slot *slot) {
    uint32_t other = other_bucket(index, key.bucket, key.tag);
    bool is_other_emptier =
        count_empty(&index->buckets[other]) > count_empty(&index->buckets[key.bucket]);
    return find_empty(&index->buckets[is_other_emptier ? other : key.bucket], slot) ||
           search_for_room(index, key.bucket, other, slot);
}
