#include "store/sizing/fc_memory_budget.h"

#include "store/common/fc_usage_sample.h"
#include "store/entries/fc_prefix_table.h"
#include "store/flash/fc_item_fetch.h"
#include "store/flash/fc_slab_scan.h"
#include "store/index/fc_itemx.h"
#include "store/memory/fc_hot_tier.h"
#include "store/memory/fc_memory_slab.h"
#include "store/memory/fc_oversized.h"
#include "store/policy/fc_policy_choice.h"
#include "util/fc_memory.h"

/* Blocks are kept for reuse up to this: mapping them afresh costs more than the I/O. */
#define KEPT_BLOCK_BYTES (8 * MB)
#define ABANDONED_BYTES (8 * MB)

/* Under a small --total-memory, key walks read a slab in shorter pieces. */
#define WALK_PIECE_BYTES MB
#define SHORT_WALK_PIECE_BYTES (256 * KB)

/* With a sixteenth of -m, about what clients' reads can come to at one time. */
#define ARENA_BASE_BYTES (16 * MB)

/* A pool's units are numbered in 32 bits. */
#define MOST_SLABS (UINT32_MAX / UNITS_PER_SLAB - 1)

enum {
    SLABS_BEYOND_CLASSES = 5, /* that -m has at least */
    SLABS_PER_SPARE_BUFFER = 32,
    OVERSIZED_SHARE_DIVISOR = 4, /* of -m */

    /* Every stream holds a slab of memory and a region open, which a small cache cannot afford. */
    LEAST_SLOTS_TO_MOVE = 8,
    LEAST_SLOTS_TO_MOVE_AND_SAVE = 16,
    LEAST_SLOTS_FOR_ALL_STREAMS = 64,
    LEAST_SLABS_FOR_ALL_STREAMS = 32,

    BUCKETS_PER_SPARE_ID = 256,
    LEAST_SPARE_IDS = 16,

    /* Under --total-memory: */
    LEAST_BUCKETS = MB / ITEMX_BUCKET_BYTES,
    LEAST_SLABS = 9, /* for the stream buffers and the pool */
    /* The index leaves the pool a thirty-second of its slabs, but from 8 to 64. */
    LEAST_POOL_DIVISOR = 32,
    LEAST_POOL_SLABS = 8,
    AMPLE_POOL_SLABS = 64,
    LENT_POOL_DIVISOR = 8, /* the part of -m that a saved index may take */
};

static uint64_t count_slots(const struct store_config *config) {
    return config->area_bytes / config->classes.slab_bytes;
}

static unsigned count_streams(const struct store_config *config, uint64_t slab_count) {
    uint64_t slot_count = count_slots(config);
    uint32_t least =
        config->keeps_room_to_save ? LEAST_SLOTS_TO_MOVE_AND_SAVE : LEAST_SLOTS_TO_MOVE;
    bool is_small =
        slot_count < LEAST_SLOTS_FOR_ALL_STREAMS || slab_count < LEAST_SLABS_FOR_ALL_STREAMS;
    unsigned count = slot_count < least ? STREAM_ASKED + 1
                     : is_small         ? STREAM_MOVED + 1
                                        : STREAM_COUNT;
    return (unsigned)min_u64(count, policy_type_of(config->eviction)->most_streams);
}

static void choose_buffers(struct memory_budget *budget, const struct store_config *config,
                           uint64_t slab_count) {
    uint64_t spares = max_u64(slab_count / SLABS_PER_SPARE_BUFFER, 1);
    budget->stream_count = count_streams(config, slab_count);
    budget->buffer_count = budget->stream_count + (uint32_t)min_u64(spares, MOST_SPARE_BUFFERS);
}

static uint64_t slabs_of_m(const struct store_config *config, const struct classes *classes) {
    return min_u64(
        max_u64(config->memory_bytes / classes->slab_bytes, classes->count + SLABS_BEYOND_CLASSES),
        MOST_SLABS);
}

static uint64_t buckets_of_i(const struct store_config *config) {
    return min_u64(config->index_bytes / ITEMX_BUCKET_BYTES, UINT32_MAX);
}

uint64_t memory_budget_id_count(uint64_t slot_count, uint64_t max_buckets) {
    return slot_count +
           max_u64(slot_count / 4 + LEAST_SPARE_IDS, max_buckets / BUCKETS_PER_SPARE_ID);
}

static uint64_t bucket_bytes(void) {
    return itemx_bucket_memory_bytes(STORE_MAX_DUMPS);
}

/* What the index's limit takes for each bucket: the bucket, and its part of a spare slab id. */
static uint64_t limit_bytes_per_bucket(void) {
    uint64_t id_bytes = slabs_memory_bytes(1, 0) + BUDGET_SAVE_BYTES_PER_ID;
    return bucket_bytes() + divide_up(id_bytes, BUCKETS_PER_SPARE_ID);
}

static uint64_t table_bytes_per_slab(uint64_t slab_bytes) {
    return slab_pool_table_bytes() + memory_slabs_table_bytes() + hot_table_bytes(slab_bytes);
}

/* The largest item that is too large for any chunk, or zero. */
static uint64_t largest_oversized(const struct store_config *config,
                                  const struct classes *classes) {
    return config->max_item_bytes > classes_largest_chunk(classes) ? config->max_item_bytes : 0;
}

/* The limits on memory that is neither the index nor slabs, under --total-memory. */
static struct memory_budget limits_of_total(const struct store_config *config,
                                            const struct classes *classes) {
    return (struct memory_budget){
        .slab_bytes = classes->slab_bytes,
        .oversized_bytes = max_u64(largest_oversized(config, classes), classes->slab_bytes),
        .kept_block_bytes = min_u64(config->client_read_bytes / 4, KEPT_BLOCK_BYTES),
        .arena_bytes = config->client_read_bytes / 2,
        .abandoned_bytes = min_u64(config->client_read_bytes / 3, ABANDONED_BYTES),
        .walk_piece_bytes = config->client_read_bytes >= 16 * WALK_PIECE_BYTES
                                ? WALK_PIECE_BYTES
                                : SHORT_WALK_PIECE_BYTES,
    };
}

/* A walk holds a piece of a slab, or else some heads, each of which may lie across two sectors. */
static uint64_t walk_bytes(const struct memory_budget *budget) {
    return max_u64(pool_block_size(min_u64(budget->walk_piece_bytes, budget->slab_bytes)),
                   (uint64_t)BUDGET_HEADS_PER_WALK * 2 * DEVICE_MAX_SECTOR_BYTES);
}

/* The rows that follow from a budget's limits, with tables for a pool of so many slabs. */
static struct memory_table rows_of_limits(const struct memory_budget *budget,
                                          const struct store_config *config,
                                          const struct classes *classes, uint64_t pool_slabs) {
    uint64_t slab_bytes = classes->slab_bytes, slot_count = count_slots(config);
    uint64_t id_count = memory_budget_id_count(slot_count, budget->max_buckets);
    return (struct memory_table){
        .budget_abandoned_reads_bytes =
            fetches_abandoned_memory_bytes(budget->abandoned_bytes, config->client_read_bytes,
                                           max_u64(config->max_item_bytes, slab_bytes)),
        .budget_read_buffers_bytes = budget->kept_block_bytes + budget->arena_bytes,
        .budget_oversized_bytes = oversized_memory_bytes(
            max_u64(budget->oversized_bytes, largest_oversized(config, classes))),
        .budget_scans_bytes =
            scan_windows_bytes(slab_bytes, BUDGET_SCAN_COUNT) + id_count * BUDGET_SAVE_BYTES_PER_ID,
        .budget_key_walks_bytes = STORE_MAX_DUMPS * walk_bytes(budget),
        .budget_prefix_flushes_bytes =
            prefix_table_memory_bytes(store_config_prefix_flushes(config)),
        .budget_slab_table_bytes =
            slabs_memory_bytes(id_count, slot_count) + regions_memory_bytes(slot_count),
        .budget_policy_bytes = policy_type_of(config->eviction)->memory_bytes,
        .budget_usage_sample_bytes = USAGE_SAMPLE_MEMORY_BYTES,
        .budget_stream_buffers_bytes = budget->buffer_count * slab_bytes,
        .budget_pool_tables_bytes = pool_slabs * table_bytes_per_slab(slab_bytes),
        .budget_huge_pages_bytes = 2 * MEMORY_HUGE_PAGE_BYTES,
    };
}

/* What a total must have before any of it goes to the index or to slabs. */
static uint64_t overhead_bytes(const struct store_config *config, const struct classes *classes) {
    struct memory_budget budget = limits_of_total(config, classes);
    struct memory_table rows = rows_of_limits(&budget, config, classes, 0);
    return memory_table_sum(&rows);
}

static uint64_t slab_cost(const struct classes *classes) {
    return classes->slab_bytes + table_bytes_per_slab(classes->slab_bytes);
}

static uint64_t least_index_cost(const struct store_config *config) {
    return (config->index_bytes ? buckets_of_i(config) : LEAST_BUCKETS) * limit_bytes_per_bucket();
}

static uint64_t least_slabs(const struct store_config *config, const struct classes *classes) {
    return config->memory_bytes ? slabs_of_m(config, classes) : LEAST_SLABS;
}

uint64_t memory_budget_least_bytes(const struct store_config *config,
                                   const struct classes *classes) {
    return overhead_bytes(config, classes) + least_index_cost(config) +
           least_slabs(config, classes) * slab_cost(classes);
}

/* The index needs no more than the device can fill. A saved one that is larger keeps as many of its
 * parts as fit in `utmost` buckets, as each part that it loses costs items. */
static uint32_t useful_buckets(const struct store_config *config, uint64_t affordable,
                               uint64_t utmost) {
    uint64_t wanted = itemx_buckets_for(config->area_bytes / ITEM_MIN_BYTES);
    struct itemx_shape saved = config->origin.index_shape;
    uint64_t kept = itemx_shape_cut(&saved, utmost) ? itemx_shape_buckets(&saved) : 0;
    wanted = min_u64(max_u64(wanted, LEAST_BUCKETS), affordable);
    return (uint32_t)min_u64(max_u64(wanted, kept), UINT32_MAX);
}

/* Lets the index grow into the pool, which has so many slabs beside the least index. `bytes` is for
 * the two of them and the spare slab ids. A slab that goes to the index leaves its part of the
 * pool's tables behind. */
static void let_index_trade(struct memory_budget *budget, const struct store_config *config,
                            uint64_t bytes, uint64_t pool_slabs) {
    uint64_t kept_slabs =
        min_u64(max_u64(pool_slabs / LEAST_POOL_DIVISOR, LEAST_POOL_SLABS), AMPLE_POOL_SLABS);
    uint64_t affordable = bytes - min_u64(kept_slabs, pool_slabs) * budget->slab_bytes;
    uint64_t utmost = bytes - POOL_SLABS_BESIDE_SAVED * budget->slab_bytes;
    uint64_t each = limit_bytes_per_bucket();
    budget->max_buckets = useful_buckets(config, affordable / each, utmost / each);
    budget->bucket_cost = bucket_bytes();
    budget->shared_bytes = min_u64(bytes - budget->max_buckets * (each - bucket_bytes()),
                                   MOST_SLABS * budget->slab_bytes);
}

/* With -m, the index has the rest of the total. A saved one may be a little larger than that, as
 * each release counts its overhead differently, and is then kept whole at the pool's cost. */
static void give_index_the_rest(struct memory_budget *budget, const struct store_config *config,
                                uint64_t bytes) {
    uint64_t each = limit_bytes_per_bucket(), lent_bytes = budget->shared_bytes / LENT_POOL_DIVISOR;
    budget->max_buckets = useful_buckets(config, bytes / each, (bytes + lent_bytes) / each);
    uint64_t excess = budget->max_buckets * each - min_u64(budget->max_buckets * each, bytes);
    budget->shared_bytes -= divide_up(excess, budget->slab_bytes) * budget->slab_bytes;
}

static struct memory_budget share_total(const struct store_config *config,
                                        const struct classes *classes) {
    struct memory_budget budget = limits_of_total(config, classes);
    uint64_t left = config->total_memory_bytes - overhead_bytes(config, classes);
    uint64_t slabs =
        config->memory_bytes
            ? slabs_of_m(config, classes)
            : min_u64((left - least_index_cost(config)) / slab_cost(classes), MOST_SLABS);
    choose_buffers(&budget, config, slabs);
    uint64_t pool_slabs = slabs - budget.buffer_count;
    uint64_t rest = left - slabs * slab_cost(classes);
    budget.shared_bytes = pool_slabs * budget.slab_bytes;
    if (config->index_bytes)
        budget.max_buckets = (uint32_t)buckets_of_i(config);
    else if (config->memory_bytes)
        give_index_the_rest(&budget, config, rest);
    else
        let_index_trade(&budget, config, budget.shared_bytes + rest, pool_slabs);
    budget.fixed_rows = rows_of_limits(&budget, config, classes, pool_slabs);
    return budget;
}

static struct memory_budget follow_m_and_i(const struct store_config *config,
                                           const struct classes *classes) {
    uint64_t slabs = slabs_of_m(config, classes), bytes = slabs * classes->slab_bytes;
    struct memory_budget budget = {
        .max_buckets = (uint32_t)buckets_of_i(config),
        .oversized_bytes = bytes / OVERSIZED_SHARE_DIVISOR,
        .kept_block_bytes = KEPT_BLOCK_BYTES,
        .arena_bytes = min_u64(bytes, ARENA_BASE_BYTES + bytes / 16),
        .abandoned_bytes = ABANDONED_BYTES,
        .walk_piece_bytes = WALK_PIECE_BYTES,
        .slab_bytes = classes->slab_bytes,
    };
    choose_buffers(&budget, config, slabs);
    budget.shared_bytes = (slabs - budget.buffer_count) * budget.slab_bytes;
    budget.fixed_rows = rows_of_limits(&budget, config, classes, slabs - budget.buffer_count);
    return budget;
}

struct memory_budget memory_budget_make(const struct store_config *config,
                                        const struct classes *classes) {
    return (config->total_memory_bytes ? share_total : follow_m_and_i)(config, classes);
}

struct memory_table memory_budget_rows(const struct memory_budget *budget, uint64_t bucket_count) {
    struct memory_table rows = budget->fixed_rows;
    /* An index that does not trade has its largest size set aside. */
    rows.budget_index_bytes =
        (budget->bucket_cost ? bucket_count : budget->max_buckets) * bucket_bytes();
    rows.budget_pool_bytes = memory_budget_pool_slabs(budget, bucket_count) * budget->slab_bytes;
    return rows;
}

uint64_t memory_budget_item_surcharge(const struct store_config *config,
                                      const struct classes *classes, uint64_t item_bytes) {
    struct store_config larger = *config;
    larger.max_item_bytes = max_u64(item_bytes, config->max_item_bytes);
    if (config->process.share_total)
        config->process.share_total(config->process.owner, config->process.total_bytes, &larger);
    return config->total_memory_bytes - larger.total_memory_bytes +
           overhead_bytes(&larger, classes) - overhead_bytes(config, classes);
}

uint64_t memory_budget_index_bytes(uint64_t key_count) {
    return itemx_buckets_for(key_count) * ITEMX_BUCKET_BYTES;
}

uint64_t memory_budget_index_cost(uint64_t key_count) {
    return itemx_buckets_for(key_count) * limit_bytes_per_bucket();
}
