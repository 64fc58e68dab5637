#include "store/index/fc_itemx.h"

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

/* An entry's extra bits, from the lowest: two of the tag, two of heat, and these. */
enum {
    EXTRA_WAS_READ = 1 << 4,
    EXTRA_IS_FAR = 1 << 5, /* the expiry's high bits are in the overflow table */
    EXTRA_BITS = 6,
    EXTRA_HEAT_SHIFT = 2,
    ALL_WAYS = (1 << ITEMX_WAYS) - 1,
    SEARCH_BUCKETS = 512,      /* how far a claim looks for room */
    SHA1_ONE_BLOCK_BYTES = 55, /* the longest message that pads to a single block */
};

/* An entry as its slot holds it. */
struct raw_entry {
    uint32_t tag_high;
    unsigned extra;
    uint64_t word;
    uint16_t overflow;
};

void itemx_init(struct itemx *index, const struct itemx_config *config, void *memory) {
    *index = (struct itemx){.config = *config, .bucket_count = config->bucket_count};
    assert(index->config.address_bits >= ITEMX_MIN_ADDRESS_BITS &&
           index->config.address_bits <= ITEMX_MAX_ADDRESS_BITS);
    index->buckets = memory;
    index->overflow = (uint16_t *)(index->buckets + index->bucket_count);
    index->expiry_mask = UINT32_MAX >> (index->config.address_bits - ITEMX_MIN_ADDRESS_BITS);
    list_init(&index->walks);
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
    salted_sha1(index->config.salt, key, words);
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

static uint32_t number_of(const struct itemx *index, struct itemx_slot slot) {
    return (uint32_t)(slot.bucket - index->buckets);
}

static uint16_t *overflow_of(const struct itemx *index, struct itemx_slot slot) {
    return &index->overflow[(size_t)number_of(index, slot) * ITEMX_WAYS + slot.way];
}

struct itemx_slot itemx_slot_at(const struct itemx *index, uint32_t bucket, unsigned way) {
    return (struct itemx_slot){&index->buckets[bucket], way};
}

static uint64_t tag_of(struct itemx_slot slot) {
    return (uint64_t)slot.bucket->tags[slot.way] << 2 | (extra_of(slot) & 3);
}

bool itemx_is_empty(struct itemx_slot slot) {
    return slot.bucket->tags[slot.way] == 0;
}

struct itemx_key itemx_key_at(const struct itemx *index, struct itemx_slot slot) {
    return (struct itemx_key){tag_of(slot), number_of(index, slot)};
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
        if (tag_of(*slot) == key.tag)
            return true;
    }
    return false;
}

static struct raw_entry load(const struct itemx *index, struct itemx_slot slot) {
    unsigned extra = extra_of(slot);
    return (struct raw_entry){.tag_high = slot.bucket->tags[slot.way],
                              .extra = extra,
                              .word = slot.bucket->words[slot.way],
                              .overflow = extra & EXTRA_IS_FAR ? *overflow_of(index, slot) : 0};
}

/* These two leave the change for the caller to commit. */
static void put(struct itemx *index, struct itemx_slot slot, const struct raw_entry *raw) {
    struct itemx_bucket *bucket = slot.bucket;
    uint32_t changed_extras = (extra_of(slot) ^ raw->extra) << (slot.way * EXTRA_BITS);
    /* An item that moves changes only its word. */
    if (index->config.undo_log && (changed_extras || bucket->tags[slot.way] != raw->tag_high)) {
        undo_log_note(index->config.undo_log, &bucket->tags[slot.way], sizeof *bucket->tags);
        undo_log_note(index->config.undo_log, &bucket->extras, sizeof bucket->extras);
    }
    undo_log_note(index->config.undo_log, &bucket->words[slot.way], sizeof *bucket->words);
    bucket->tags[slot.way] = raw->tag_high;
    bucket->extras ^= changed_extras;
    bucket->words[slot.way] = raw->word;
    if (raw->extra & EXTRA_IS_FAR) {
        undo_log_note(index->config.undo_log, overflow_of(index, slot), sizeof *index->overflow);
        *overflow_of(index, slot) = raw->overflow;
    }
}

static void empty(struct itemx *index, struct itemx_slot slot) {
    undo_log_note(index->config.undo_log, &slot.bucket->tags[slot.way], sizeof *slot.bucket->tags);
    slot.bucket->tags[slot.way] = 0;
}

void itemx_clear(struct itemx *index, struct itemx_slot slot) {
    empty(index, slot);
    undo_log_commit(index->config.undo_log);
}

/* A near expiry is kept modulo expiry_mask, plus one, which leaves zero for "never". */
static uint32_t near_bits(const struct itemx *index, uint32_t time) {
    return time % index->expiry_mask + 1;
}

static uint32_t seconds_after(const struct itemx *index, uint32_t floor, uint32_t bits) {
    uint32_t floor_bits = near_bits(index, floor);
    return bits >= floor_bits ? bits - floor_bits : bits + (index->expiry_mask - floor_bits);
}

struct itemx_entry itemx_read(const struct itemx *index, struct itemx_slot slot) {
    struct raw_entry raw = load(index, slot);
    unsigned bits = index->config.address_bits;
    uint32_t low = (uint32_t)(raw.word >> bits), floor = *index->config.expiry_floor;
    uint32_t near = low ? floor + seconds_after(index, floor, low) : 0;
    return (struct itemx_entry){
        .address = raw.word & (((uint64_t)1 << bits) - 1),
        .expiry =
            raw.extra & EXTRA_IS_FAR ? (uint32_t)raw.overflow << 16 | (low & UINT16_MAX) : near,
        .heat = raw.extra >> EXTRA_HEAT_SHIFT & ITEMX_MAX_HEAT,
        .was_read = raw.extra & EXTRA_WAS_READ,
    };
}

void itemx_write(struct itemx *index, struct itemx_slot slot, uint64_t tag,
                 const struct itemx_entry *entry) {
    uint32_t expiry = entry->expiry;
    bool is_far = expiry && expiry - *index->config.expiry_floor >= index->expiry_mask;
    uint32_t low = is_far || !expiry ? expiry & UINT16_MAX : near_bits(index, expiry);
    struct raw_entry raw = {
        .tag_high = (uint32_t)(tag >> 2),
        .extra = (unsigned)(tag & 3) | (unsigned)entry->heat << EXTRA_HEAT_SHIFT |
                 (entry->was_read ? EXTRA_WAS_READ : 0) | (is_far ? EXTRA_IS_FAR : 0),
        .word = entry->address | (uint64_t)low << index->config.address_bits,
        .overflow = (uint16_t)(expiry >> 16),
    };
    put(index, slot, &raw);
    undo_log_commit(index->config.undo_log);
}

static unsigned taken_ways(const struct itemx_bucket *bucket) {
    return ~matching_ways(bucket, 0) & ALL_WAYS;
}

static void sweep_bucket(struct itemx *index, struct itemx_bucket *bucket, bool is_in_the_way) {
    for (unsigned taken = taken_ways(bucket); taken; taken &= taken - 1) {
        struct itemx_slot slot = {bucket, (unsigned)__builtin_ctz(taken)};
        if (index->config.reclaim(index->config.owner, slot, is_in_the_way))
            itemx_clear(index, slot);
    }
}

void itemx_sweep(struct itemx *index, uint32_t first_bucket, uint32_t count) {
    for (uint32_t i = 0; i < count; i++)
        sweep_bucket(index, &index->buckets[first_bucket + i], false);
}

bool itemx_walk_begin(struct itemx *index, struct itemx_walk *walk) {
    *walk = (struct itemx_walk){.passed = memory_map(index->bucket_count),
                                .rewind_to = index->bucket_count};
    list_init(&walk->link);
    if (walk->passed)
        list_append(&index->walks, &walk->link);
    return walk->passed != NULL;
}

void itemx_walk_end(const struct itemx *index, struct itemx_walk *walk) {
    list_remove(&walk->link);
    memory_unmap(walk->passed, index->bucket_count);
}

bool itemx_walk_next(const struct itemx *index, struct itemx_walk *walk, uint32_t *buckets_left,
                     struct itemx_slot *slot) {
    for (; *buckets_left && !itemx_walk_is_over(index, walk); --*buckets_left) {
        struct itemx_bucket *bucket = &index->buckets[walk->cursor];
        unsigned ways = taken_ways(bucket) & ~walk->passed[walk->cursor];
        if (ways) {
            *slot = (struct itemx_slot){bucket, (unsigned)__builtin_ctz(ways)};
            walk->passed[walk->cursor] |= 1U << slot->way;
            return true;
        }
        if (++walk->cursor == index->bucket_count) {
            walk->cursor = walk->rewind_to;
            walk->rewind_to = index->bucket_count;
        }
    }
    return false;
}

/* An entry takes along its mark of having been passed. */
static void tell_walks_of_move(struct itemx *index, struct itemx_slot from, struct itemx_slot to) {
    uint32_t source = number_of(index, from), target = number_of(index, to);
    LIST_FOR_EACH (link, &index->walks) {
        struct itemx_walk *walk = CONTAINER_OF(link, struct itemx_walk, link);
        unsigned mark = walk->passed[source] >> from.way & 1;
        walk->passed[target] = (uint8_t)((walk->passed[target] & ~(1U << to.way)) | mark << to.way);
        if (!mark && target < walk->cursor)
            walk->rewind_to = (uint32_t)min_u64(walk->rewind_to, target);
    }
}

static bool find_empty(struct itemx_bucket *bucket, struct itemx_slot *slot) {
    unsigned ways = matching_ways(bucket, 0);
    *slot = (struct itemx_slot){bucket, ways ? (unsigned)__builtin_ctz(ways) : 0};
    return ways != 0;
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
                                    struct itemx_slot to) {
    for (int at = last; steps[at].parent >= 0; at = steps[at].parent) {
        struct itemx_slot from =
            itemx_slot_at(index, steps[steps[at].parent].bucket, steps[at].way);
        struct raw_entry raw = load(index, from);
        put(index, to, &raw);
        empty(index, from);
        undo_log_commit(index->config.undo_log);
        tell_walks_of_move(index, from, to);
        to = from;
    }
    return to;
}

/* Breadth first, so the path found is a shortest one and cannot cross itself. */
static bool search_for_room(struct itemx *index, uint32_t first, uint32_t second,
                            struct itemx_slot *slot) {
    struct search_step steps[SEARCH_BUCKETS];
    steps[0] = (struct search_step){.bucket = first, .parent = -1, .way = 0};
    steps[1] = (struct search_step){.bucket = second, .parent = -1, .way = 0};
    for (int at = 0, count = 2; at < count; at++) {
        struct itemx_bucket *bucket = &index->buckets[steps[at].bucket];
        if (!matching_ways(bucket, 0))
            sweep_bucket(index, bucket, true);
        if (find_empty(bucket, slot)) {
            *slot = shift_path(index, steps, at, *slot);
            return true;
        }
        for (uint8_t way = 0; way < ITEMX_WAYS && count < SEARCH_BUCKETS; way++) {
            uint64_t tag = tag_of((struct itemx_slot){bucket, way});
            uint32_t other = other_bucket(index, steps[at].bucket, tag);
            __builtin_prefetch(&index->buckets[other]);
            steps[count++] =
                (struct search_step){.bucket = other, .parent = (int16_t)at, .way = way};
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
    if (!find_empty(&index->buckets[is_other_emptier ? other : key.bucket], slot) &&
        !search_for_room(index, key.bucket, other, slot))
        return false;
    /* No walk owes a key that is newer than itself. */
    LIST_FOR_EACH (link, &index->walks)
        CONTAINER_OF(link, struct itemx_walk, link)->passed[number_of(index, *slot)] |=
            1U << slot->way;
    return true;
}
