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

/* What an item takes on the device, or will take. Zero if there is none. */
static uint64_t mean_item_bytes(const struct index_advice *advice) {
    uint64_t count = entries_item_count(advice->entries);
    return count ? (advice->slabs->live_bytes + advice->entries->memory_item_bytes) / count : 0;
}

static struct memory_advice advice_for(const struct index_advice *advice, uint64_t item_bytes) {
    return memory_advice_for(advice->layout, *advice->index->config.shape, item_bytes);
}

struct memory_advice index_advice_now(const struct index_advice *advice) {
    uint64_t item_bytes = mean_item_bytes(advice);
    return item_bytes ? advice_for(advice, item_bytes) : (struct memory_advice){0};
}

static void warn(const struct index_advice *advice, const char *problem, uint64_t item_bytes) {
    const struct store_process *process = &advice->layout->config.process;
    if (process->holds_device) { /* more memory would make the device larger too */
        log_write(advice->context->log, LOG_WARN, "%s; to hold more keys, raise -m", problem);
        return;
    }
    const char *total_flag = process->is_memcached ? "-m" : "--total-memory";
    struct memory_advice memory = advice_for(advice, item_bytes);
    uint64_t index_mb = memory.index_bytes / MB, total_mb = memory.total_bytes / MB;
    char fix[128];
    if (index_mb && total_mb)
        snprintf(fix, sizeof fix, "give -i %" PRIu64 ", and raise %s to %" PRIu64 " MB", index_mb,
                 total_flag, total_mb);
    else if (index_mb)
        snprintf(fix, sizeof fix, "give -i %" PRIu64 ", or --total-memory in place of -i and -m",
                 index_mb);
    else if (total_mb)
        snprintf(fix, sizeof fix, "raise %s to %" PRIu64 " MB", total_flag, total_mb);
    else
        snprintf(fix, sizeof fix, "split it between instances with -s");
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
    uint64_t bytes = slabs->live_bytes + advice->entries->memory_bytes;
    if (now < advice->next_at || !entries_item_count(advice->entries) ||
        itemx_capacity(advice->index) < advice->resizer->max_capacity ||
        bytes >= device_bytes(advice) / 4 * 3)
        return;
    advice->next_at = now + INDEX_ADVICE_SECONDS;
    char problem[128];
    snprintf(problem, sizeof problem,
             "the index is full, so items are being evicted while the device is %.1f%% full",
             100.0 * (double)slabs->live_bytes / (double)device_bytes(advice));
    warn(advice, problem, mean_item_bytes(advice));
}
