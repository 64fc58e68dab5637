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

void history_record(struct history *history, const struct history_counts *totals,
                    const struct histogram *reads) {
    const struct clock *clock = history->clock;
    struct histogram new_reads = *reads;
    histogram_subtract(&new_reads, &history->reads);
    history->steps[history->step_count++ % HISTORY_STEPS] = (struct history_step){
        .ended_ns = clock->now_ns,
        .counts = since(&history->totals, totals),
        .read_p50_us = (uint32_t)min_u64(histogram_percentile(&new_reads, 500), UINT32_MAX),
        .read_p99_us = (uint32_t)min_u64(histogram_percentile(&new_reads, 990), UINT32_MAX),
    };
    history->ended_ns = clock->now_ns;
    history->totals = *totals;
    history->reads = *reads;

    uint32_t period = clock->now / HISTORY_PERIOD_SECONDS;
    for (uint32_t back = 0; back < min_u64(period - history->period, HISTORY_PERIODS); back++)
        history->reads_at_period[(period - back) % HISTORY_PERIODS] = *reads;
    history->period = period;
}

void history_rebase(struct history *history, const struct history_counts *before,
                    const struct history_counts *after) {
    struct history_counts change = since(before, after); /* unsigned, so a fall wraps and adds up */
    add(&history->totals, &change);
    memset(&history->reads, 0, sizeof history->reads);
    memset(history->reads_at_period, 0, sizeof history->reads_at_period);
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

void history_keep_recent_reads(const struct history *history, struct histogram *reads) {
    histogram_subtract(reads, &history->reads_at_period[(history->period + 1) % HISTORY_PERIODS]);
}
