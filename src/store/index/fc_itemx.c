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
    uint32_t tags[ITEMX_WAYS];  /* the tag's high 32 bits; zero marks an empty cell */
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
    SEARCH_BUCKETS = 512,  /* how far a claim looks for room */
    SAMPLE_BUCKETS = 1024, /* which tell how full a table is, to about 1% */
    MOST_PERCENT_AFTER_MERGE = 80,
    SPLIT_GAIN_DIVISOR =
        32, /* during a split, a table may be so much fuller than it otherwise is */
    SHA1_ONE_BLOCK_BYTES = 55, /* the longest message that pads to a single block */
};

/* An entry as its cell holds it. */
struct raw_entry {
    uint32_t tag_high;
    unsigned extra;
    uint64_t word;
    uint16_t overflow;
};

/* The two buckets of a key in one part. */
struct pair {
    uint32_t part_at, rows; /* the part's first bucket, and its size */
    uint32_t buckets[2];
};

/* Stands in for every bucket of a vacant part. To read shared memory would make it resident. */
static _Alignas(ITEMX_BUCKET_BYTES) struct itemx_bucket vacant_bucket;

/* Works out all that follows from the shape, with any resizing at its first row. */
static void follow_shape(struct itemx *index, bool is_merging) {
    const struct itemx_shape *shape = index->config.shape;
    struct itemx_shape filled = itemx_shape_filled(*shape), smaller = *shape;
    for (uint32_t i = 0; i < shape->table_count; i++)
        itemx_table_init(&index->probes[i], shape, i);
    index->probe_count = shape->table_count;
    if (shape->resizing_table) {
        uint32_t table = shape->resizing_table - 1, extra = index->probe_count++;
        itemx_shape_shrink(&smaller, table);
        index->probes[extra] = index->probes[table];
        itemx_table_init(&index->probes[is_merging ? table : extra], &smaller, table);
    }
    index->bucket_count = (uint32_t)itemx_shape_buckets(&filled);
    index->usable_buckets = (uint32_t)itemx_shape_buckets(&smaller);
    index->is_merging = is_merging;
    index->resized_rows = 0;
}

void itemx_init(struct itemx *index, const struct itemx_config *config, void *memory) {
    assert(config->address_bits >= ITEMX_MIN_ADDRESS_BITS &&
           config->address_bits <= ITEMX_MAX_ADDRESS_BITS);
    *index = (struct itemx){.config = *config, .buckets = memory};
    index->overflow = (uint16_t *)(index->buckets + config->max_buckets);
    index->expiry_mask = UINT32_MAX >> (config->address_bits - ITEMX_MIN_ADDRESS_BITS);
    index->has_overflowed = config->undo_log && undo_log_reaches_second_half(config->undo_log);
    list_init(&index->walks);
    follow_shape(index, false);
}

/* A key's other row, given either of them. It works for a part of any size. */
static uint32_t other_row(uint32_t rows, uint32_t row, uint64_t tag) {
    uint32_t sum = (uint32_t)scale_hash(tag * 0x9e3779b97f4a7c15, rows);
    return sum >= row ? sum - row : sum + (rows - row);
}

static inline struct pair pair_in_row(const struct itemx_table *table, uint32_t row, uint64_t tag) {
    uint32_t at = itemx_table_part_at(table, tag);
    return (struct pair){.part_at = at,
                         .rows = table->rows,
                         .buckets = {at + row, at + other_row(table->rows, row, tag)}};
}

static inline struct pair pair_of(const struct itemx_table *table, struct itemx_key key) {
    return pair_in_row(table, (uint32_t)scale_hash(key.row_hash, table->rows), key.tag);
}

static uint32_t table_of(const struct itemx *index, uint32_t bucket) {
    uint32_t table = index->config.shape->table_count - 1;
    while (index->probes[table].first_bucket > bucket)
        table--;
    return table;
}

static struct itemx_bucket *bucket_at(const struct itemx *index, uint32_t bucket) {
    uint32_t table = table_of(index, bucket);
    struct itemx_table_shape shape = index->config.shape->tables[table];
    return bucket - index->probes[table].first_bucket < shape.rows * shape.parts
               ? &index->buckets[bucket]
               : &vacant_bucket;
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
        .row_hash = (uint64_t)words[0] << 32 | words[1],
    };
    for (uint32_t i = 0; i < index->probe_count; i++) {
        struct pair pair = pair_of(&index->probes[i], hashed);
        __builtin_prefetch(&index->buckets[pair.buckets[0]]);
        __builtin_prefetch(&index->buckets[pair.buckets[1]]);
    }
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

static unsigned extra_of(struct itemx_cell cell) {
    return cell.bucket->extras >> (cell.way * EXTRA_BITS) & ((1U << EXTRA_BITS) - 1);
}

static uint32_t number_of(const struct itemx *index, struct itemx_cell cell) {
    return (uint32_t)(cell.bucket - index->buckets);
}

static uint16_t *overflow_of(const struct itemx *index, struct itemx_cell cell) {
    return &index->overflow[(size_t)number_of(index, cell) * ITEMX_WAYS + cell.way];
}

struct itemx_cell itemx_cell_at(const struct itemx *index, uint32_t bucket, unsigned way) {
    return (struct itemx_cell){bucket_at(index, bucket), way};
}

uint64_t itemx_tag_at(struct itemx_cell cell) {
    return (uint64_t)cell.bucket->tags[cell.way] << 2 | (extra_of(cell) & 3);
}

bool itemx_is_empty(struct itemx_cell cell) {
    return cell.bucket->tags[cell.way] == 0;
}

struct itemx_key itemx_key_at(const struct itemx *index, struct itemx_cell cell) {
    uint32_t bucket = number_of(index, cell);
    const struct itemx_table *table = &index->probes[table_of(index, bucket)];
    uint64_t row = (bucket - table->first_bucket) % table->rows;
    return (struct itemx_key){.tag = itemx_tag_at(cell),
                              .row_hash = row * (UINT64_MAX / table->rows + 1)};
}

struct itemx_cell itemx_cell_for(const struct itemx *index, struct itemx_key key) {
    return itemx_cell_at(index, pair_of(&index->probes[0], key).buckets[0], 0);
}

static inline bool find_in(const struct itemx *index, const struct itemx_table *table,
                           struct itemx_key key, struct itemx_cell *cell) {
    /* Both buckets are compared at once: which of them has the key cannot be predicted. */
    struct pair numbers = pair_of(table, key);
    struct itemx_bucket *pair[2] = {&index->buckets[numbers.buckets[0]],
                                    &index->buckets[numbers.buckets[1]]};
    uint32_t tag_high = (uint32_t)(key.tag >> 2);
    unsigned matches = matching_ways(pair[0], tag_high) | matching_ways(pair[1], tag_high) << 8;
    for (; matches; matches &= matches - 1) {
        unsigned bit = (unsigned)__builtin_ctz(matches);
        *cell = (struct itemx_cell){pair[bit / 8], bit % 8};
        if (itemx_tag_at(*cell) == key.tag)
            return true;
    }
    return false;
}

bool itemx_find(const struct itemx *index, struct itemx_key key, struct itemx_cell *cell) {
    for (uint32_t i = 0; i < index->probe_count; i++)
        if (find_in(index, &index->probes[i], key, cell))
            return true;
    return false;
}

static struct raw_entry load(const struct itemx *index, struct itemx_cell cell) {
    unsigned extra = extra_of(cell);
    return (struct raw_entry){.tag_high = cell.bucket->tags[cell.way],
                              .extra = extra,
                              .word = cell.bucket->words[cell.way],
                              .overflow = extra & EXTRA_IS_FAR ? *overflow_of(index, cell) : 0};
}

/* The caller commits the change. */
static void put(struct itemx *index, struct itemx_cell cell, const struct raw_entry *raw) {
    struct itemx_bucket *bucket = cell.bucket;
    uint32_t changed_extras = (extra_of(cell) ^ raw->extra) << (cell.way * EXTRA_BITS);
    /* An item that moves changes only its word. */
    if (index->config.undo_log && (changed_extras || bucket->tags[cell.way] != raw->tag_high)) {
        undo_log_note(index->config.undo_log, &bucket->tags[cell.way], sizeof *bucket->tags);
        undo_log_note(index->config.undo_log, &bucket->extras, sizeof bucket->extras);
    }
    undo_log_note(index->config.undo_log, &bucket->words[cell.way], sizeof *bucket->words);
    bucket->tags[cell.way] = raw->tag_high;
    bucket->extras ^= changed_extras;
    bucket->words[cell.way] = raw->word;
    if (raw->extra & EXTRA_IS_FAR) {
        undo_log_note(index->config.undo_log, overflow_of(index, cell), sizeof *index->overflow);
        *overflow_of(index, cell) = raw->overflow;
        index->has_overflowed = true;
    }
}

/* The caller commits the change. */
static void empty(struct itemx *index, struct itemx_cell cell) {
    undo_log_note(index->config.undo_log, &cell.bucket->tags[cell.way], sizeof *cell.bucket->tags);
    cell.bucket->tags[cell.way] = 0;
}

void itemx_clear(struct itemx *index, struct itemx_cell cell) {
    empty(index, cell);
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

struct itemx_entry itemx_read(const struct itemx *index, struct itemx_cell cell) {
    struct raw_entry raw = load(index, cell);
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

void itemx_write(struct itemx *index, struct itemx_cell cell, uint64_t tag,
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
    put(index, cell, &raw);
    undo_log_commit(index->config.undo_log);
}

static unsigned taken_ways(const struct itemx_bucket *bucket) {
    return ~matching_ways(bucket, 0) & ALL_WAYS;
}

static void sweep_bucket(struct itemx *index, struct itemx_bucket *bucket) {
    for (unsigned taken = taken_ways(bucket); taken; taken &= taken - 1) {
        struct itemx_cell cell = {bucket, (unsigned)__builtin_ctz(taken)};
        if (index->config.reclaim(index->config.owner, cell))
            itemx_clear(index, cell);
    }
}

void itemx_sweep(struct itemx *index, uint32_t first_bucket, uint32_t count) {
    for (uint32_t i = 0; i < count; i++)
        sweep_bucket(index, bucket_at(index, first_bucket + i));
}

/* Most buckets of a sparse index have no such entry, and their extra bits alone show that. */
uint32_t itemx_find_asked(const struct itemx *index, uint32_t first_bucket, uint32_t count,
                          struct itemx_cell *cells) {
    const uint32_t asked_bits = ITEMX_MAX_HEAT << EXTRA_HEAT_SHIFT | EXTRA_WAS_READ;
    const uint32_t each_way = ((1U << ITEMX_WAYS * EXTRA_BITS) - 1) / ((1U << EXTRA_BITS) - 1);
    uint32_t found = 0;
    for (uint32_t number = first_bucket; number - first_bucket < count; number++) {
        struct itemx_bucket *bucket = itemx_cell_at(index, number, 0).bucket;
        if (number >= index->bucket_count || !(bucket->extras & asked_bits * each_way))
            continue;
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            cells[found] = (struct itemx_cell){bucket, way};
            found += (bucket->tags[way] != 0) & ((extra_of(cells[found]) & asked_bits) != 0);
        }
    }
    return found;
}

bool itemx_walk_begin(struct itemx *index, struct itemx_walk *walk) {
    *walk = (struct itemx_walk){.passed = memory_map(index->config.max_buckets),
                                .rewind_to = index->bucket_count};
    list_init(&walk->link);
    if (walk->passed)
        list_append(&index->walks, &walk->link);
    return walk->passed != NULL;
}

void itemx_walk_end(const struct itemx *index, struct itemx_walk *walk) {
    list_remove(&walk->link);
    memory_unmap(walk->passed, index->config.max_buckets);
}

bool itemx_walk_next(const struct itemx *index, struct itemx_walk *walk, uint32_t *buckets_left,
                     struct itemx_cell *cell) {
    for (; *buckets_left && !itemx_walk_is_over(index, walk); --*buckets_left) {
        struct itemx_bucket *bucket = bucket_at(index, walk->cursor);
        unsigned ways = taken_ways(bucket) & ~walk->passed[walk->cursor];
        if (ways) {
            *cell = (struct itemx_cell){bucket, (unsigned)__builtin_ctz(ways)};
            walk->passed[walk->cursor] |= 1U << cell->way;
            return true;
        }
        if (++walk->cursor == index->bucket_count) {
            walk->cursor = walk->rewind_to;
            walk->rewind_to = index->bucket_count;
        }
    }
    return false;
}

bool itemx_walk_mark(const struct itemx *index, struct itemx_walk *walk, struct itemx_cell cell) {
    uint8_t *marks = &walk->passed[number_of(index, cell)];
    bool is_new = !(*marks >> cell.way & 1);
    *marks |= 1U << cell.way;
    return is_new;
}

/* An entry takes along its mark of having been passed. */
static void tell_walks_of_move(struct itemx *index, struct itemx_cell from, struct itemx_cell to) {
    uint32_t source = number_of(index, from), target = number_of(index, to);
    LIST_FOR_EACH (link, &index->walks) {
        struct itemx_walk *walk = CONTAINER_OF(link, struct itemx_walk, link);
        unsigned mark = walk->passed[source] >> from.way & 1;
        walk->passed[target] = (uint8_t)((walk->passed[target] & ~(1U << to.way)) | mark << to.way);
        if (!mark && target < walk->cursor)
            walk->rewind_to = (uint32_t)min_u64(walk->rewind_to, target);
    }
}

static bool find_empty(struct itemx_bucket *bucket, struct itemx_cell *cell) {
    unsigned ways = matching_ways(bucket, 0);
    *cell = (struct itemx_cell){bucket, ways ? (unsigned)__builtin_ctz(ways) : 0};
    return ways != 0;
}

static void move_entry(struct itemx *index, struct itemx_cell from, struct itemx_cell to) {
    struct raw_entry raw = load(index, from);
    put(index, to, &raw);
    empty(index, from);
    undo_log_commit(index->config.undo_log);
    tell_walks_of_move(index, from, to);
}

/* A bucket that the search has reached: the entry at `way` of step `parent` could move into it. */
struct search_step {
    uint32_t bucket;
    int16_t parent;
    uint8_t way;
    uint8_t table;
};

/* Shifts each entry on the path one bucket onward, and returns the cell that this empties. */
static struct itemx_cell shift_path(struct itemx *index, const struct search_step *steps, int last,
                                    struct itemx_cell to) {
    for (int at = last; steps[at].parent >= 0; at = steps[at].parent) {
        struct itemx_cell from =
            itemx_cell_at(index, steps[steps[at].parent].bucket, steps[at].way);
        move_entry(index, from, to);
        to = from;
    }
    return to;
}

/* Breadth first from the first `count` steps, so the path found is a shortest one and cannot cross
 * itself. An entry that a split has yet to move stays where it is, or it could slip behind the
 * split. */
static bool search_for_room(struct itemx *index, struct search_step steps[SEARCH_BUCKETS],
                            int count, struct itemx_cell *cell) {
    for (int at = 0; at < count; at++) {
        struct itemx_bucket *bucket = &index->buckets[steps[at].bucket];
        if (!matching_ways(bucket, 0))
            sweep_bucket(index, bucket);
        if (find_empty(bucket, cell)) {
            *cell = shift_path(index, steps, at, *cell);
            return true;
        }
        const struct itemx_table *table = &index->probes[steps[at].table];
        for (uint8_t way = 0; way < ITEMX_WAYS && count < SEARCH_BUCKETS; way++) {
            uint64_t tag = itemx_tag_at((struct itemx_cell){bucket, way});
            uint32_t part = itemx_table_part_at(table, tag), row = steps[at].bucket - part;
            if (row >= table->rows)
                continue;
            uint32_t other = part + other_row(table->rows, row, tag);
            __builtin_prefetch(&index->buckets[other]);
            steps[count++] = (struct search_step){
                .bucket = other, .parent = (int16_t)at, .way = way, .table = steps[at].table};
        }
    }
    return false;
}

static int begin_search(struct search_step *steps, struct pair pair, uint32_t table) {
    for (int i = 0; i < 2; i++)
        steps[i] =
            (struct search_step){.bucket = pair.buckets[i], .parent = -1, .table = (uint8_t)table};
    return 2;
}

static unsigned count_empty(const struct itemx_bucket *bucket) {
    unsigned count = 0;
    for (unsigned way = 0; way < ITEMX_WAYS; way++)
        count += bucket->tags[way] == 0;
    return count;
}

bool itemx_claim_in_row(struct itemx *index, uint32_t table, uint32_t row, uint64_t tag,
                        struct itemx_cell *cell) {
    struct pair pair = pair_in_row(&index->probes[table], row, tag);
    struct search_step steps[SEARCH_BUCKETS];
    return find_empty(&index->buckets[pair.buckets[0]], cell) ||
           search_for_room(index, steps, begin_search(steps, pair, table), cell);
}

/* Moves each entry of a bucket that belongs in another part of the table to its row there. */
static void move_to_own_parts(struct itemx *index, uint32_t table, uint32_t part_at, uint32_t row) {
    struct itemx_bucket *bucket = &index->buckets[part_at + row];
    for (unsigned taken = taken_ways(bucket); taken; taken &= taken - 1) {
        struct itemx_cell from = {bucket, (unsigned)__builtin_ctz(taken)}, to;
        uint64_t tag = itemx_tag_at(from);
        if (itemx_table_part_at(&index->probes[table], tag) == part_at)
            continue;
        if (itemx_claim_in_row(index, table, row, tag, &to))
            move_entry(index, from, to);
        else
            index->config.evict(index->config.owner, from);
    }
}

/* The entries that a split has yet to move are in the way of a search, which can then fail although
 * the index has room. So those in the key's own buckets are moved out of turn. */
NEVER_INLINE static bool split_for_room(struct itemx *index, struct itemx_key key,
                                        struct itemx_cell *cell) {
    if (!itemx_is_resizing(index) || index->is_merging)
        return false;
    uint32_t table = index->config.shape->resizing_table - 1;
    uint32_t part_at = itemx_table_part_at(&index->probes[table], key.tag);
    struct pair pair = pair_of(&index->probes[table], key);
    for (int i = 0; i < 2; i++)
        move_to_own_parts(index, table, part_at, pair.buckets[i] - part_at);
    return itemx_claim_in_row(index, table, pair.buckets[0] - part_at, key.tag, cell);
}

bool itemx_claim(struct itemx *index, struct itemx_key key, struct itemx_cell *cell) {
    struct search_step steps[SEARCH_BUCKETS];
    int count = begin_search(steps, pair_of(&index->probes[0], key), 0);
    for (uint32_t i = 1; i < index->config.shape->table_count; i++)
        count += begin_search(steps + count, pair_of(&index->probes[i], key), i);
    struct itemx_bucket *emptiest = &index->buckets[steps[0].bucket];
    for (int i = 1; i < count; i++)
        if (count_empty(&index->buckets[steps[i].bucket]) > count_empty(emptiest))
            emptiest = &index->buckets[steps[i].bucket];
    if (!find_empty(emptiest, cell) && !search_for_room(index, steps, count, cell) &&
        !split_for_room(index, key, cell))
        return false;
    /* No walk owes a key that is newer than itself. */
    LIST_FOR_EACH (link, &index->walks)
        CONTAINER_OF(link, struct itemx_walk, link)->passed[number_of(index, *cell)] |=
            1U << cell->way;
    return true;
}

/* Resizing. */

static void change_shape(struct itemx *index, struct itemx_shape shape, bool is_merging) {
    UNDO_LOG_SET(index->config.undo_log, *index->config.shape, shape);
    follow_shape(index, is_merging);
    assert(index->bucket_count <= index->config.max_buckets);
}

void itemx_grow(struct itemx *index, const struct itemx_shape *shape) {
    assert(!itemx_is_resizing(index));
    struct itemx_shape larger = *shape;
    uint32_t table = itemx_shape_grown_table(index->config.shape, shape);
    larger.resizing_table = larger.tables[table].parts > 1 ? table + 1 : 0;
    change_shape(index, larger, false);
}

/* The digest spreads keys evenly over a table, so any of its buckets are a fair sample. */
bool itemx_can_merge(struct itemx *index, uint32_t table) {
    struct itemx_table_shape shape = index->config.shape->tables[table];
    uint32_t first = index->probes[table].first_bucket;
    uint64_t count = min_u64(shape.rows, SAMPLE_BUCKETS), cells = count * ITEMX_WAYS, taken = cells;
    itemx_sweep(index, first, (uint32_t)count);
    for (uint32_t i = 0; i < count; i++)
        taken -= count_empty(&index->buckets[first + i]);
    return taken * shape.parts * 100 < cells * (shape.parts - 1) * MOST_PERCENT_AFTER_MERGE;
}

void itemx_begin_merge(struct itemx *index, uint32_t table) {
    struct itemx_shape shape = *index->config.shape;
    assert(!shape.resizing_table && shape.tables[table].parts > 1);
    shape.resizing_table = table + 1;
    change_shape(index, shape, true);
}

void itemx_cancel_merge(struct itemx *index) {
    assert(index->is_merging);
    follow_shape(index, false);
}

/* Memory that is discarded reads as zeros, so the undo log's sum must know of them first. */
static void zero_under_log(struct undo_log *undo_log, void *memory, size_t bytes) {
    static const uint8_t zeros[ITEMX_BUCKET_BYTES];
    if (!undo_log || memcmp(memory, zeros, bytes) == 0)
        return;
    undo_log_note(undo_log, memory, bytes);
    memset(memory, 0, bytes);
    undo_log_commit(undo_log);
}

/* Entries move to lower buckets here, so the dead ones go first, or they would escape the sweep. */
static void merge_row(struct itemx *index, uint32_t table, uint32_t part_at, uint32_t row) {
    struct itemx_bucket *bucket = &index->buckets[part_at + row];
    sweep_bucket(index, bucket);
    move_to_own_parts(index, table, part_at, row);
    zero_under_log(index->config.undo_log, bucket, sizeof *bucket);
    zero_under_log(index->config.undo_log, overflow_of(index, (struct itemx_cell){bucket, 0}),
                   ITEMX_OVERFLOW_BYTES);
}

/* A split goes through the same rows of all the old parts together, so that each of them gains room
 * from the start. */
void itemx_resize_step(struct itemx *index, uint32_t bucket_count) {
    struct itemx_shape shape = *index->config.shape;
    uint32_t table = shape.resizing_table - 1, other_parts = shape.tables[table].parts - 1;
    uint32_t first = index->probes[table].first_bucket, rows = index->probes[table].rows;
    uint64_t row_count = divide_up(bucket_count, index->is_merging ? 1 : other_parts);
    uint32_t end = (uint32_t)min_u64(index->resized_rows + row_count, rows);
    if (index->is_merging) {
        for (uint32_t row = index->resized_rows; row < end; row++)
            merge_row(index, table, first + other_parts * rows, row);
    } else {
        for (uint32_t part = 0; part < other_parts; part++)
            for (uint32_t row = index->resized_rows; row < end; row++)
                move_to_own_parts(index, table, first + part * rows, row);
        /* New keys also fill the rows that are not split yet, so only a little is added until the
         * end. */
        index->usable_buckets += (uint32_t)divide_up(
            (uint64_t)(end - index->resized_rows) * other_parts, SPLIT_GAIN_DIVISOR);
    }
    index->resized_rows = end;
    if (end < rows)
        return;
    if (index->is_merging)
        itemx_shape_shrink(&shape, table);
    shape.resizing_table = 0;
    change_shape(index, shape, false);
}

/* Only memory that outlives the process has an undo log. */
static bool is_shared(const struct itemx *index) {
    return index->config.undo_log != NULL;
}

void itemx_make_resident(const struct itemx *index, struct itemx_range range) {
    uint8_t *start = (uint8_t *)&index->buckets[range.first];
    size_t bytes = (size_t)range.count * ITEMX_BUCKET_BYTES;
    memory_touch(start, bytes);
    /* The range before this one may have ended within a huge page. */
    size_t lead = min_u64((size_t)range.first * ITEMX_BUCKET_BYTES, MEMORY_HUGE_PAGE_BYTES);
    if (is_shared(index))
        memory_make_huge(start - lead, lead + bytes);
}

uint32_t itemx_table_end(const struct itemx *index, uint32_t table) {
    return table + 1 < index->config.shape->table_count ? index->probes[table + 1].first_bucket
                                                        : index->config.max_buckets;
}

void itemx_discard(const struct itemx *index, struct itemx_range range) {
    memory_discard(&index->buckets[range.first], (size_t)range.count * ITEMX_BUCKET_BYTES,
                   is_shared(index));
    memory_discard(&index->overflow[(size_t)range.first * ITEMX_WAYS],
                   (size_t)range.count * ITEMX_OVERFLOW_BYTES, is_shared(index));
    LIST_FOR_EACH (link, &index->walks)
        memory_discard(CONTAINER_OF(link, struct itemx_walk, link)->passed + range.first,
                       range.count, false);
}
