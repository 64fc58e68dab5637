#include "store/sizing/fc_memory_advice.h"

#define MOST_TOTAL_BYTES TB /* more than the largest index needs */

enum {
    MARGIN_DIVISOR = 16, /* the advice holds for items that turn out this much smaller */
    ROUND_BITS = 5,      /* it stays the same while the mean item size wavers */
};

/* Rounds up to a number of MB that has only a few significant bits. */
static uint64_t round_figure(uint64_t bytes) {
    unsigned bits = bits_for(divide_up(bytes, MB));
    return align_up(bytes, MB << (max_u64(bits, ROUND_BITS) - ROUND_BITS));
}

/* Items reach the device only once the memory slabs are full, and those need entries too. */
static uint64_t keys_to_fill(const struct layout *layout, uint64_t bucket_count,
                             uint64_t item_bytes) {
    uint64_t slab_count = layout->slot_count;
    if (!layout->keeps_room_to_save)
        slab_count += layout_pool_slabs(layout, bucket_count);
    return slab_count * layout->slab_bytes / item_bytes;
}

static bool has_room_for(const struct store_config *config, uint64_t key_count) {
    struct layout layout;
    struct error unused;
    if (!layout_make(&layout, config, false, &unused))
        return false;
    struct itemx_shape largest = itemx_shape_largest(layout.index_shape, layout.index_limit);
    return itemx_capacity_of(itemx_shape_buckets(&largest)) >= key_count;
}

/* `saved` is what a warm restart would find. */
static bool is_enough(struct store_config config, struct store_origin saved, uint64_t key_count) {
    config.origin = (struct store_origin){0};
    if (!has_room_for(&config, key_count))
        return false;
    config.origin = saved;
    return !config.keeps_room_to_save || has_room_for(&config, key_count);
}

static struct store_config with_total(struct store_config config, uint64_t total_bytes) {
    config.total_memory_bytes = total_bytes;
    if (config.process.share_total)
        config.process.share_total(config.process.owner, total_bytes, &config);
    return config;
}

struct memory_advice memory_advice_for(const struct layout *layout, struct itemx_shape shape,
                                       uint64_t item_bytes) {
    struct store_config config = layout->config;
    struct store_origin saved = {.position_slots = layout->position_slots,
                                 .index_shape = itemx_shape_largest(shape, layout->index_limit)};
    uint64_t bucket_count = itemx_shape_buckets(&saved.index_shape);
    saved.item_count = itemx_capacity_of(bucket_count);
    uint64_t key_count = keys_to_fill(layout, bucket_count, max_u64(item_bytes, ITEM_MIN_BYTES));
    /* Under a total, no index is made larger than for a device full of the smallest items. */
    uint64_t most_keys = config.area_bytes / ITEM_MIN_BYTES / 100 * 99;
    if (min_u64(key_count, most_keys) <= saved.item_count || config.process.holds_device)
        return (struct memory_advice){0};
    key_count = min_u64(key_count + key_count / MARGIN_DIVISOR, most_keys);

    if (config.index_bytes)
        config.index_bytes = round_figure(memory_budget_index_bytes(key_count));
    struct memory_advice advice = {.index_bytes = config.index_bytes};
    if (!config.total_memory_bytes)
        return is_enough(config, saved, key_count) ? advice : (struct memory_advice){0};

    uint64_t total = max_u64(config.process.total_bytes, config.total_memory_bytes) +
                     memory_budget_index_cost(key_count - saved.item_count);
    for (total = round_figure(total); total <= MOST_TOTAL_BYTES; total = round_figure(total + 1)) {
        advice.total_bytes = total;
        if (is_enough(with_total(config, total), saved, key_count))
            return advice;
    }
    return (struct memory_advice){0};
}
