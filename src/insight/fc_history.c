#include "insight/fc_history.h"

#include <string.h>

void history_begin(struct history *history, const struct clock *clock,
                   const struct history_counts *totals) {
    history->totals = *totals;
    history->clock = clock;
    history->ended_ns = clock->now_ns;
    history->period = clock->now / HISTORY_PERIOD_SECONDS;
}

#define ADD(name) sum->name += counts->name;
#define SUBTRACT(name) difference.name -= earlier->name;

static void add(struct history_counts *sum, const struct history_counts *counts) {
    HISTORY_COUNTS(ADD)
}

static struct history_counts since(const struct history_counts *earlier,
                                   const struct history_counts *later) {
    struct history_counts difference = *later;
    HISTORY_COUNTS(SUBTRACT)
    return difference;
}

static uint32_t percentile_us(const struct histogram *histogram, unsigned per_mille) {
    return (uint32_t)min_u64(histogram_percentile(histogram, per_mille), UINT32_MAX);
}

void history_record(struct history *history, const struct history_counts *totals,
                    const struct histogram *const latencies[HISTORY_LATENCIES]) {
    const struct clock *clock = history->clock;
    struct history_step *step = &history->steps[history->step_count++ % HISTORY_STEPS];
    step->ended_ns = history->ended_ns = clock->now_ns;
    step->counts = since(&history->totals, totals);
    history->totals = *totals;
    for (unsigned latency = 0; latency < HISTORY_LATENCIES; latency++) {
        struct histogram added = *latencies[latency];
        histogram_subtract(&added, &history->latencies[latency]);
        step->p50_us[latency] = percentile_us(&added, 500);
        step->p99_us[latency] = percentile_us(&added, 990);
        history->latencies[latency] = *latencies[latency];
    }

    uint32_t period = clock->now / HISTORY_PERIOD_SECONDS;
    for (uint32_t back = 0; back < min_u64(period - history->period, HISTORY_PERIODS); back++)
        memcpy(history->latencies_at_period[(period - back) % HISTORY_PERIODS], history->latencies,
               sizeof history->latencies);
    history->period = period;
}

void history_rebase(struct history *history, const struct history_counts *before,
                    const struct history_counts *after) {
    struct history_counts change = since(before, after); /* unsigned, so a fall wraps and adds up */
    add(&history->totals, &change);
    memset(history->latencies, 0, sizeof history->latencies);
    memset(history->latencies_at_period, 0, sizeof history->latencies_at_period);
}

const struct history_step *history_step(const struct history *history, size_t age) {
    return age < min_u64(history->step_count, HISTORY_STEPS)
               ? &history->steps[(history->step_count - 1 - age) % HISTORY_STEPS]
               : NULL;
}

struct history_counts history_recent(const struct history *history,
                                     const struct history_counts *totals, uint32_t seconds) {
    struct history_counts sum = since(&history->totals, totals);
    const struct history_step *step;
    for (size_t age = 0; (step = history_step(history, age)) &&
                         history->clock->now_ns - step->ended_ns < seconds * NS_PER_SECOND;
         age++)
        add(&sum, &step->counts);
    return sum;
}

struct histogram history_recent_latencies(const struct history *history,
                                          enum history_latency latency,
                                          const struct histogram *all) {
    uint32_t oldest = (history->period + 1) % HISTORY_PERIODS;
    struct histogram recent = *all;
    histogram_subtract(&recent, &history->latencies_at_period[oldest][latency]);
    return recent;
}
