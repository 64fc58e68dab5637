#include "store/space/fc_index_advice.h"

#include <inttypes.h>
#include <stdio.h>

#define LARGE_ITEM_BYTES (4 * KB)

void index_advice_init(struct index_advice *advice, const struct space_parts *parts,
                       const struct index_resizer *resizer) {
    *advice = (struct index_advice){.layout = parts->layout,
                                    .entries = parts->entries,
                                    .slabs = parts->slabs,
                                    .index = parts->index,
                                    .context = parts->context,
                                    .resizer = resizer};
}

static uint64_t device_bytes(const struct index_advice *advice) {
    return (uint64_t)advice->layout->slot_count * advice->layout->slab_bytes;
}

static void warn(const struct index_advice *advice, const char *problem, uint64_t item_bytes) {
    const struct layout *layout = advice->layout;
    uint64_t keys = device_bytes(advice) / item_bytes;
    uint64_t index_mb = divide_up(memory_budget_index_bytes(keys), MB);
    char fix[128];
    if (layout->index_limit.is_fixed) {
        snprintf(fix, sizeof fix, "give -i %" PRIu64 ", or --total-memory in place of -i and -m",
                 index_mb);
    } else {
        /* The other shares take up to a sixth of what is added. */
        uint64_t lacking =
            memory_budget_index_cost(keys - min_u64(keys, advice->resizer->max_capacity)) / 5 * 6;
        snprintf(fix, sizeof fix,
                 "raise --total-memory by %" PRIu64 " MB, for an index as large as -i %" PRIu64,
                 divide_up(lacking, MB), index_mb);
    }
    log_write(advice->context->log, LOG_WARN,
              "%s; to fill the device with items of %" PRIu64 " bytes, %s", problem, item_bytes,
              fix);
}

void index_advise_at_start(const struct index_advice *advice) {
    uint64_t reach = advice->resizer->max_capacity * LARGE_ITEM_BYTES;
    if (reach >= device_bytes(advice))
        return;
    char problem[128];
    snprintf(problem, sizeof problem,
             "the index has room for %" PRIu64
             " keys, which fill only %.1f%% of the device even at 4 KB each",
             advice->resizer->max_capacity, 100.0 * (double)reach / (double)device_bytes(advice));
    warn(advice, problem, LARGE_ITEM_BYTES);
}

void index_advise_on_eviction(struct index_advice *advice) {
    const struct slabs *slabs = advice->slabs;
    uint32_t now = advice->context->clock->now;
    uint64_t bytes = slabs->live_bytes + advice->entries->memory_bytes,
             count = entries_item_count(advice->entries);
    if (now < advice->next_at || !count ||
        itemx_capacity(advice->index) < advice->resizer->max_capacity ||
        bytes >= device_bytes(advice) / 4 * 3)
        return;
    advice->next_at = now + INDEX_ADVICE_SECONDS;
    char problem[128];
    snprintf(problem, sizeof problem,
             "the index is full, so items are being evicted while the device is %.1f%% full",
             100.0 * (double)slabs->live_bytes / (double)device_bytes(advice));
    /* An item takes less on the device than its chunk does. */
    bool knows_device = slabs->item_count >= count / 2 && slabs->item_count;
    warn(advice, problem, knows_device ? slabs->live_bytes / slabs->item_count : bytes / count);
}
