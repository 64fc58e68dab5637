/* Where the store's modules read the time, and report what they have done. */
#ifndef FC_CONTEXT_H
#define FC_CONTEXT_H

#include "store/fc_store_metrics.h"
#include "util/fc_clock.h"
#include "util/fc_log.h"

enum {
    STORE_NEVER_EXPIRES = 0,
    STORE_IDLE_MS = 1000, /* how long the loop may sleep when a module has nothing to do */
};

struct context {
    const struct clock *clock;
    const struct log *log;
    struct log_limit read_warnings, write_warnings;
    struct store_metrics metrics; /* the counters; gauges are worked out when asked for */
};

static inline bool context_has_passed(const struct context *context, uint32_t expiry) {
    return expiry != STORE_NEVER_EXPIRES && expiry <= context->clock->now;
}

#endif
