#include "store/sizing/fc_memory_budget.h"

#include "store/flash/fc_slab_writer.h"
#include "store/index/fc_itemx.h"
#include "store/memory/fc_hot_tier.h"
#include "store/memory/fc_memory_slab.h"
#include "util/fc_memory.h"

/* Blocks are kept for reuse up to this: mapping them afresh costs more than the I/O. */
#define KEPT_BLOCK_BYTES (8 * MB)
#define ABANDONED_BYTES (8 * MB)

/* With a sixteenth of -m, about what clients' reads can come to at one time. */
#define ARENA_BASE_BYTES (16 * MB)

/* The regions, the table of misses, and the rounding of the index and the pool to huge pages. */
#define SMALL_THINGS_BYTES (8 * MB)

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

    /* Under --total-memory: */
    BUCKET_COST =
        ITEMX_BUCKET_BYTES + ITEMX_OVERFLOW_BYTES + STORE_MAX_DUMPS + 1, /* 1 for slab ids */
    LEAST_BUCKETS = 4 * MB / ITEMX_BUCKET_BYTES,
    LEAST_SLABS = 12,        /* for the stream buffers and the pool */
    LEAST_POOL_SLABS = 8,    /* that the index leaves, */
    LEAST_POOL_DIVISOR = 32, /* or this part of the pool, */
    AMPLE_POOL_SLABS = 64,   /* up to this */
};

static unsigned count_streams(const struct store_config *config, uint64_t slab_count) {
    uint64_t slot_count = config->area_bytes / config->classes.slab_bytes;
    uint32_t least =
        config->keeps_room_to_save ? LEAST_SLOTS_TO_MOVE_AND_SAVE : LEAST_SLOTS_TO_MOVE;
    if (config->eviction == STORE_EVICT_FIFO || slot_count < least)
        return STREAM_ASKED + 1;
    bool is_small =
        slot_count < LEAST_SLOTS_FOR_ALL_STREAMS || slab_count < LEAST_SLABS_FOR_ALL_STREAMS;
    return is_small ? STREAM_MOVED + 1 : STREAM_COUNT;
}

static void choose_buffers(struct memory_budget *budget, const struct store_config *config,
                           uint64_t slab_count) {
    uint64_t spares = max_u64(slab_count / SLABS_PER_SPARE_BUFFER, 1);
    budget->stream_count = count_streams(config, slab_count);
    budget->buffer_count =
        budget->stream_count + (uint32_t)min_u64(spares, MAX_STREAM_BUFFERS - STREAM_COUNT);
}

static uint64_t slabs_of_m(const struct store_config *config, const struct classes *classes) {
    return min_u64(
        max_u64(config->memory_bytes / classes->slab_bytes, classes->count + SLABS_BEYOND_CLASSES),
        MOST_SLABS);
}

static uint64_t buckets_of_i(const struct store_config *config) {
    return min_u64(config->index_bytes / ITEMX_BUCKET_BYTES, UINT32_MAX);
}

/* What does not trade, under --total-memory. */
static struct memory_budget fixed_parts(const struct store_config *config,
                                        const struct classes *classes, uint64_t *bytes) {
    uint64_t slab_bytes = classes->slab_bytes, slot_count = config->area_bytes / slab_bytes;
    uint64_t per_slab = UNITS_PER_SLAB * sizeof(struct unit_tag) +
                        UNITS_PER_SLAB / LEAST_RUN_UNITS *
                            (sizeof(struct memory_slab) + sizeof(struct hot_segment));
    bool has_oversized = config->max_item_bytes > classes_largest_chunk(classes);
    struct memory_budget budget = {
        .oversized_bytes = max_u64(has_oversized ? config->max_item_bytes : 0, slab_bytes),
        .kept_block_bytes = min_u64(config->transfer_bytes / 8, KEPT_BLOCK_BYTES),
        .arena_bytes = config->transfer_bytes / 4,
        .abandoned_bytes = min_u64(config->transfer_bytes / 6, ABANDONED_BYTES),
        .slab_cost =
            slab_bytes + slab_bytes / HOT_BYTES_PER_TABLE_ROW * HOT_TABLE_ROW_BYTES + per_slab,
    };
    /* A save and a start also sort the ids, and there are a quarter more ids than slots. */
    uint64_t per_slot =
        (sizeof(struct slab) + sizeof(struct slab_usage) + 3 * sizeof(uint32_t)) * 5 / 4;
    /* Two windows for scanning slabs, and a block for saving. */
    uint64_t windows = 2 * align_up(slab_bytes, MEMORY_HUGE_PAGE_BYTES) + slab_bytes;
    /* Clients that leave together abandon all the reads that they have paid for, which may be half
     * of the transfer memory, and others may then use that again. */
    uint64_t abandoned = budget.abandoned_bytes + config->transfer_bytes / 2;
    *bytes = SMALL_THINGS_BYTES + abandoned + windows + slot_count * per_slot +
             budget.oversized_bytes / 4 * 5 + budget.kept_block_bytes + budget.arena_bytes;
    return budget;
}

static uint64_t least_index_cost(const struct store_config *config) {
    return (config->index_bytes ? buckets_of_i(config) : LEAST_BUCKETS) * BUCKET_COST;
}

static uint64_t least_slabs(const struct store_config *config, const struct classes *classes) {
    return config->memory_bytes ? slabs_of_m(config, classes) : LEAST_SLABS;
}

uint64_t memory_budget_least_bytes(const struct store_config *config,
                                   const struct classes *classes) {
    uint64_t bytes, slab_cost = fixed_parts(config, classes, &bytes).slab_cost;
    return bytes + least_index_cost(config) + least_slabs(config, classes) * slab_cost;
}

/* The index needs no more than the device can fill. A saved one that is larger keeps as many of its
 * parts as fit in `utmost` buckets, as each part that it loses costs items. */
static uint32_t useful_buckets(const struct store_config *config, uint64_t affordable,
                               uint64_t utmost) {
    uint64_t wanted =
        memory_budget_index_bytes(config->area_bytes / ITEM_MIN_BYTES) / ITEMX_BUCKET_BYTES;
    struct itemx_shape saved = config->origin.index_shape;
    uint64_t kept = itemx_shape_cut(&saved, utmost) ? itemx_shape_buckets(&saved) : 0;
    wanted = min_u64(max_u64(wanted, LEAST_BUCKETS), affordable);
    return (uint32_t)min_u64(max_u64(wanted, kept), UINT32_MAX);
}

static uint64_t buckets_beside(const struct memory_budget *budget, uint64_t pool_slabs) {
    return (budget->shared_bytes - pool_slabs * budget->slab_cost) / BUCKET_COST;
}

static struct memory_budget share_total(const struct store_config *config,
                                        const struct classes *classes) {
    uint64_t fixed_bytes;
    struct memory_budget budget = fixed_parts(config, classes, &fixed_bytes);
    uint64_t left = config->total_memory_bytes - fixed_bytes;
    uint64_t slabs =
        config->memory_bytes
            ? slabs_of_m(config, classes)
            : min_u64((left - least_index_cost(config)) / budget.slab_cost, MOST_SLABS);
    choose_buffers(&budget, config, slabs);
    budget.shared_bytes = (slabs - budget.buffer_count) * budget.slab_cost;
    if (config->index_bytes || config->memory_bytes) {
        uint64_t affordable = (left - slabs * budget.slab_cost) / BUCKET_COST;
        budget.max_buckets = config->index_bytes ? (uint32_t)buckets_of_i(config)
                                                 : useful_buckets(config, affordable, affordable);
        return budget;
    }
    /* A slab that goes to the index leaves its part of the tables behind. */
    uint64_t pool_slabs = slabs - budget.buffer_count,
             table_cost = budget.slab_cost - classes->slab_bytes;
    uint64_t kept_slabs =
        min_u64(max_u64(pool_slabs / LEAST_POOL_DIVISOR, LEAST_POOL_SLABS), AMPLE_POOL_SLABS);
    budget.slab_cost = classes->slab_bytes;
    budget.bucket_cost = BUCKET_COST;
    budget.shared_bytes = min_u64(left - budget.buffer_count * budget.slab_cost -
                                      (pool_slabs + budget.buffer_count) * table_cost,
                                  MOST_SLABS * budget.slab_cost);
    budget.max_buckets =
        useful_buckets(config, buckets_beside(&budget, min_u64(kept_slabs, pool_slabs)),
                       buckets_beside(&budget, POOL_SLABS_BESIDE_SAVED));
    return budget;
}

struct memory_budget memory_budget_make(const struct store_config *config,
                                        const struct classes *classes) {
    if (config->total_memory_bytes)
        return share_total(config, classes);
    uint64_t slabs = slabs_of_m(config, classes), bytes = slabs * classes->slab_bytes;
    struct memory_budget budget = {
        .max_buckets = (uint32_t)buckets_of_i(config),
        .oversized_bytes = bytes / OVERSIZED_SHARE_DIVISOR,
        .kept_block_bytes = KEPT_BLOCK_BYTES,
        .arena_bytes = min_u64(bytes, ARENA_BASE_BYTES + bytes / 16),
        .abandoned_bytes = ABANDONED_BYTES,
        .slab_cost = classes->slab_bytes,
    };
    choose_buffers(&budget, config, slabs);
    budget.shared_bytes = (slabs - budget.buffer_count) * budget.slab_cost;
    return budget;
}

uint64_t memory_budget_index_bytes(uint64_t key_count) {
    return divide_up(key_count * 100, itemx_capacity_of(100)) * ITEMX_BUCKET_BYTES;
}

uint64_t memory_budget_index_cost(uint64_t key_count) {
    return memory_budget_index_bytes(key_count) / ITEMX_BUCKET_BYTES * BUCKET_COST;
}
