#include "store/policy/fc_get_sample.h"

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    ROW_ITEMS = 8,
    TICKS_PER_LAP = 256 * POLICY_PERIODS_PER_LAP,
    /* Half of a row is for items that have just been drained, and half for those that the sweep
     * passes. */
    KEYS_PER_ROW = ROW_ITEMS / 2,
};

#define FADE_PER_PERIOD 0.917F /* by half in a lap */

struct followed {
    uint32_t key_bits; /* zero if the place is free */
    uint16_t kind;
    uint8_t periods; /* that have ended since it began */
    uint8_t since;   /* ticks into this period; zero if it began in an earlier one */
};

struct followed_row {
    struct followed items[ROW_ITEMS];
};

bool get_sample_init(struct get_sample *sample, uint64_t most_items) {
    uint64_t row_count =
        min_u64(divide_up(most_items, KEYS_PER_ROW), SAMPLE_MOST_BYTES / sizeof *sample->rows);
    *sample = (struct get_sample){.rows = memory_map(row_count * sizeof *sample->rows),
                                  .row_count = (uint32_t)row_count,
                                  .limit = UINT32_MAX / 16};
    return sample->rows != NULL;
}

void get_sample_free(struct get_sample *sample) {
    memory_unmap(sample->rows, sample->row_count * sizeof *sample->rows);
}

/* The bits of the tag that get_sample_includes() compares, made odd. */
static uint32_t key_bits_of(uint64_t tag) {
    return (uint32_t)(tag / POLICY_PERIODS_PER_LAP) << 1 | 1;
}

static struct followed *row_of(const struct get_sample *sample, uint64_t tag) {
    return sample->rows[scale_hash(bytes_mix(tag), sample->row_count)].items;
}

static struct sample_group *group_of(struct get_sample *sample, unsigned kind) {
    return kind < SAMPLE_AGE_KINDS ? &sample->unasked : &sample->asked;
}

static uint8_t ticks_at(const struct get_sample *sample, double now) {
    return (uint8_t)min_u64((uint64_t)((now - sample->period_began) * TICKS_PER_LAP), UINT8_MAX);
}

void get_sample_follow(struct get_sample *sample, uint64_t tag, unsigned kind, double now) {
    struct followed *row = row_of(sample, tag);
    for (struct followed *item = row; item < row + ROW_ITEMS; item++) {
        if (item->key_bits)
            continue;
        *item = (struct followed){
            .key_bits = key_bits_of(tag), .kind = (uint16_t)kind, .since = ticks_at(sample, now)};
        group_of(sample, kind)->followed++;
        return;
    }
}

/* Half a tick is added, so that gets that come while nothing is written have a rate too. */
static void count_time(struct get_sample *sample, const struct followed *item, uint8_t until) {
    sample->counts[item->kind].laps += ((float)(until - item->since) + 0.5F) / TICKS_PER_LAP;
}

static void stop_following(struct get_sample *sample, struct followed *item) {
    assert(group_of(sample, item->kind)->followed > 0);
    group_of(sample, item->kind)->followed--;
    item->key_bits = 0;
}

void get_sample_note_request(struct get_sample *sample, uint64_t tag, enum policy_request request,
                             double now) {
    bool is_get = request == POLICY_HIT || request == POLICY_MISS;
    struct followed *row = row_of(sample, tag);
    for (struct followed *item = row; item < row + ROW_ITEMS; item++) {
        if (item->key_bits != key_bits_of(tag))
            continue;
        count_time(sample, item, ticks_at(sample, now));
        sample->counts[item->kind].gets += (float)is_get;
        group_of(sample, item->kind)->gets += is_get;
        group_of(sample, item->kind)->misses += request == POLICY_MISS;
        stop_following(sample, item);
    }
}

static void end_period_of(struct get_sample *sample, struct followed *item) {
    bool is_unasked = item->kind < SAMPLE_AGE_KINDS;
    count_time(sample, item, UINT8_MAX);
    item->since = 0;
    if (++item->periods == (is_unasked ? SAMPLE_AGE_KINDS : POLICY_PERIODS_PER_LAP) ||
        item->key_bits - 1 > sample->limit)
        stop_following(sample, item);
    else
        item->kind += is_unasked;
}

void get_sample_end_period(struct get_sample *sample, double now, uint64_t item_count) {
    uint64_t key_count = (uint64_t)sample->row_count * KEYS_PER_ROW;
    sample->limit = (uint32_t)(UINT32_MAX * key_count / max_u64(item_count, key_count));
    sample->period_began = now;
    for (struct sample_counts *counts = sample->counts; counts < sample->counts + SAMPLE_MOST_KINDS;
         counts++) {
        /* Denormal numbers are slow. */
        counts->gets = counts->gets > 1e-6F ? counts->gets * FADE_PER_PERIOD : 0;
        counts->laps = counts->laps > 1e-6F ? counts->laps * FADE_PER_PERIOD : 0;
    }
    for (uint32_t number = 0; number < sample->row_count; number++) {
        struct followed *row = sample->rows[number].items;
        for (struct followed *item = row; item < row + ROW_ITEMS; item++)
            if (item->key_bits)
                end_period_of(sample, item);
    }
}
