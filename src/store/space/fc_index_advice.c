#include "store/space/fc_index_advice.h"

#include <inttypes.h>
#include <stdio.h>

#define LARGE_ITEM_BYTES (4 * KB)

static uint64_t device_bytes(const struct index *index) {
    return (uint64_t)index->layout->slot_count * index->layout->slab_bytes;
}

static void warn(const struct index *index, const char *problem, uint64_t item_bytes) {
    const struct layout *layout = index->layout;
    uint64_t keys = device_bytes(index) / item_bytes;
    uint64_t index_mb = divide_up(memory_budget_index_bytes(keys), MB);
    char fix[128];
    if (layout->index_limit.is_fixed) {
        snprintf(fix, sizeof fix, "give -i %" PRIu64 ", or --total-memory in place of -i and -m",
                 index_mb);
    } else {
        /* The other shares take up to a sixth of what is added. */
        uint64_t lacking =
            memory_budget_index_cost(keys - min_u64(keys, index->max_capacity)) / 5 * 6;
        snprintf(fix, sizeof fix,
                 "raise --total-memory by %" PRIu64 " MB, for an index as large as -i %" PRIu64,
                 divide_up(lacking, MB), index_mb);
    }
    log_write(index->context->log, LOG_WARN,
              "%s; to fill the device with items of %" PRIu64 " bytes, %s", problem, item_bytes,
              fix);
}

void index_advise_at_start(const struct index *index) {
    uint64_t reach = index->max_capacity * LARGE_ITEM_BYTES;
    if (reach >= device_bytes(index))
        return;
    char problem[128];
    snprintf(problem, sizeof problem,
             "the index has room for %" PRIu64
             " keys, which fill only %.1f%% of the device even at 4 KB each",
             index->max_capacity, 100.0 * (double)reach / (double)device_bytes(index));
    warn(index, problem, LARGE_ITEM_BYTES);
}

void index_advise_on_eviction(const struct index *index, uint32_t *next_at) {
    const struct slabs *slabs = index->slabs;
    uint32_t now = index->context->clock->now;
    uint64_t bytes = slabs->live_bytes + index->memory_bytes, count = index_item_count(index);
    if (now < *next_at || !count || itemx_capacity(&index->table) < index->max_capacity ||
        bytes >= device_bytes(index) / 4 * 3)
        return;
    *next_at = now + INDEX_ADVICE_SECONDS;
    char problem[128];
    snprintf(problem, sizeof problem,
             "the index is full, so items are being evicted while the device is %.1f%% full",
             100.0 * (double)slabs->live_bytes / (double)device_bytes(index));
    /* An item takes less on the device than its chunk does. */
    bool knows_device = slabs->item_count >= count / 2 && slabs->item_count;
    warn(index, problem, knows_device ? slabs->live_bytes / slabs->item_count : bytes / count);
}
