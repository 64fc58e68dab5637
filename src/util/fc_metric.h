/* A module declares each of its metrics once, as X(name, COUNTER or GAUGE, "meaning"). The struct
 * field, the `stats` line and the row of docs/stats.md all come from that row. `stats reset`
 * zeroes counters and leaves gauges. */
#ifndef FC_METRIC_H
#define FC_METRIC_H

#include "util/fc_base.h"

#define METRIC_FIELD(name, kind, meaning) uint64_t name;

/* Expects a pointer called `metrics` to be in scope. */
#define METRIC_RESET(name, kind, meaning) METRIC_RESET_##kind(metrics->name)
#define METRIC_RESET_COUNTER(field) (field) = 0;
#define METRIC_RESET_GAUGE(field)

#endif
