#include "insight/fc_fullness.h"

enum {
    FULL_PERCENT = 90, /* of the capacity */
    /* Of what was held at the last eviction. The smallest device evicts a seventh at a time. */
    STILL_FULL_PERCENT = 80,
    /* Of the capacity. Most items may have expired between an eviction and the end of its step. */
    LEAST_FULL_PERCENT = 25,
    /* Of the device. With less live data, only --max-write-rate turns items away. */
    LEAST_ADMISSION_PERCENT = 60,
};

void fullness_note_step(struct fullness *fullness, const struct history_counts *step,
                        const struct store_metrics *store) {
    if (step->flushes)
        return;
    if (step->index_evictions)
        fullness->items_at_index_eviction = store->curr_items;
    bool is_mostly_live =
        100 * store->device_live_bytes >= LEAST_ADMISSION_PERCENT * store->device_limit_bytes;
    if (step->device_evictions || (step->not_admitted && is_mostly_live))
        fullness->live_bytes_at_device_eviction = store->device_live_bytes;
}

static bool is_full(uint64_t held, uint64_t capacity, uint64_t held_at_eviction) {
    return 100 * held >= FULL_PERCENT * capacity ||
           (100 * held_at_eviction >= LEAST_FULL_PERCENT * capacity &&
            100 * held >= STILL_FULL_PERCENT * held_at_eviction);
}

bool fullness_index_is_full(const struct fullness *fullness, const struct store_metrics *store) {
    return is_full(store->curr_items, store->index_max_capacity, fullness->items_at_index_eviction);
}

bool fullness_device_is_full(const struct fullness *fullness, const struct store_metrics *store) {
    return is_full(store->device_live_bytes, store->device_limit_bytes,
                   fullness->live_bytes_at_device_eviction);
}
