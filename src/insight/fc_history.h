/* The last ten minutes, in steps of two seconds, worked out from counters that only rise. */
#ifndef FC_HISTORY_H
#define FC_HISTORY_H

#include "util/fc_clock.h"
#include "util/fc_histogram.h"

enum {
    HISTORY_STEP_SECONDS = 2,
    HISTORY_STEPS = 300,
    HISTORY_PERIOD_SECONDS = 10, /* between two copies of the latency histograms */
    HISTORY_PERIODS = 6,
};

/* The counters that the history follows. */
#define HISTORY_COUNTS(Y)                                                                          \
    Y(keys) /* that commands of any kind have named */                                             \
    Y(hits_memory)                                                                                 \
    Y(hits_hot)                                                                                    \
    Y(hits_device)                                                                                 \
    Y(misses)                                                                                      \
    Y(sets) /* refused ones included */                                                            \
    Y(too_large)                                                                                   \
    Y(no_memory)                                                                                   \
    Y(timeouts)                                                                                    \
    Y(flushes)                                                                                     \
    Y(evictions)                                                                                   \
    Y(index_evictions)                                                                             \
    Y(device_evictions)                                                                            \
    Y(not_admitted)                                                                                \
    Y(not_admitted_bytes)                                                                          \
    Y(writer_waits)                                                                                \
    Y(rejected_connections)                                                                        \
    Y(failed_logins)                                                                               \
    Y(checksum_errors)                                                                             \
    Y(device_errors)                                                                               \
    Y(device_write_bytes)                                                                          \
    Y(overloads)                                                                                   \
    Y(busy_us)                                                                                     \
    Y(elapsed_ns)

/* Either the totals of HISTORY_COUNTS, or by how much they rose in some time. */
struct history_counts {
#define HISTORY_FIELD(name) uint64_t name;
    HISTORY_COUNTS(HISTORY_FIELD)
};

/* The latencies that the history follows. Each comes from a histogram of microseconds. */
enum history_latency {
    HISTORY_REQUESTS,
    HISTORY_DEVICE_READS,
    HISTORY_LATENCIES,
};

struct history_step {
    uint64_t ended_ns;
    struct history_counts counts; /* by how much each counter rose during the step */
    uint32_t p50_us[HISTORY_LATENCIES], p99_us[HISTORY_LATENCIES];
};

struct history {
    const struct clock *clock;
    uint64_t step_count;                      /* since the start */
    struct history_step steps[HISTORY_STEPS]; /* a ring */

    /* As they were when the last step ended: */
    uint64_t ended_ns;
    struct history_counts totals;
    struct histogram latencies[HISTORY_LATENCIES];

    uint32_t period; /* cache time divided by HISTORY_PERIOD_SECONDS */
    /* The latencies as they were when each of the last periods began. */
    struct histogram latencies_at_period[HISTORY_PERIODS][HISTORY_LATENCIES];
};

/* Begins the first step. *history must be zeroed, and the latency histograms empty. */
void history_begin(struct history *history, const struct clock *clock,
                   const struct history_counts *totals);

/* Whether it is time to end the present step with history_record(). */
static inline bool history_is_due(const struct history *history) {
    return history->clock->now_ns / (HISTORY_STEP_SECONDS * NS_PER_SECOND) !=
           history->ended_ns / (HISTORY_STEP_SECONDS * NS_PER_SECOND);
}

/* Ends a step. `totals` and `latencies` hold all that has been counted so far. */
void history_record(struct history *history, const struct history_counts *totals,
                    const struct histogram *const latencies[HISTORY_LATENCIES]);

/* Allows for `stats reset`, given the totals from just before the reset and just after. No step
 * loses a count, but the latencies start again. */
void history_rebase(struct history *history, const struct history_counts *before,
                    const struct history_counts *after);

/* Returns the step that ended `age` steps before the newest, or NULL if there is no such step. */
const struct history_step *history_step(const struct history *history, size_t age);

/* What has been counted in about the last `seconds`, up to the present `totals`. */
struct history_counts history_recent(const struct history *history,
                                     const struct history_counts *totals, uint32_t seconds);

/* The part of `all` that was added in the last 50 to 60 seconds. */
struct histogram history_recent_latencies(const struct history *history,
                                          enum history_latency latency,
                                          const struct histogram *all);

#endif
