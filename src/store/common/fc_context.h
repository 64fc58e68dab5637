/* Where the store's modules read the time and report what they have done, and how much a
 * background job may do in a turn. */
#ifndef FC_CONTEXT_H
#define FC_CONTEXT_H

#include "store/common/fc_store_metrics.h"
#include "util/fc_clock.h"
#include "util/fc_log.h"

enum {
    STORE_NEVER_EXPIRES = 0,
    STORE_IDLE_MS = 1000, /* how long the loop may sleep when a module has nothing to do */
};

/* How much work one background job may do in a turn, counted in bytes copied. A look-up in the
 * index counts as LOOKUP_COST_BYTES. A job counts its `work_left` down from TURN_WORK_BYTES. */
#define TURN_WORK_BYTES MB
#define LOOKUP_COST_BYTES 512

static inline void work_spend(uint64_t *work_left, uint64_t cost) {
    *work_left -= min_u64(*work_left, cost);
}

struct context {
    const struct clock *clock;
    struct log *log;

    struct store_metrics metrics; /* the counters; gauges are worked out when asked for */
};

static inline bool context_has_passed(const struct context *context, uint32_t expiry) {
    return expiry != STORE_NEVER_EXPIRES && expiry <= context->clock->now;
}

#endif
