/* A module declares each of its metrics once, as X(name, kind, "meaning"). The struct field, the
 * `stats` line, the Prometheus metric and the row of docs/stats.md all come from that row. */
#ifndef FC_METRIC_H
#define FC_METRIC_H

#include "util/fc_base.h"

enum metric_kind {
    METRIC_COUNTER, /* never falls, until `stats reset` zeroes it */
    METRIC_PEAK,    /* the greatest value seen since the start or `stats reset` */
    METRIC_GAUGE,
};

#define METRIC_FIELD(name, kind, meaning) uint64_t name;

/* Expects a pointer called `metrics` to be in scope. */
#define METRIC_RESET(name, kind, meaning) METRIC_RESET_##kind(metrics->name)
#define METRIC_RESET_COUNTER(field) (field) = 0;
#define METRIC_RESET_PEAK(field) (field) = 0;
#define METRIC_RESET_GAUGE(field)

#endif
