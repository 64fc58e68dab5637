/* The parts of the policy, each on its own. */
#include <math.h>

#include "store/policy/fc_worth.h"
#include "unit/unit.h"

static struct frequency_sketch sketch;

static void settle_sketch(uint64_t item_count, uint64_t spare_bytes) {
    for (int step = 0; step < 32; step++)
        sketch_resize(&sketch, item_count, spare_bytes);
}

TEST(the_sketch_tells_frequent_keys_from_rare_ones_and_forgets_them) {
    ck_assert(sketch_init(&sketch, MB));
    settle_sketch(10000, MB);
    unsigned exact = 0;
    for (uint64_t tag = 0; tag < 2000; tag++)
        for (uint64_t count = 0; count < tag % 2 * 3 + 1; count++)
            sketch_increment(&sketch, tag);
    for (uint64_t tag = 0; tag < 2000; tag++)
        exact += sketch_count(&sketch, tag) == tag % 2 * 3 + 1;
    ck_assert_uint_gt(exact, 1600);
    for (int count = 0; count < 100; count++)
        sketch_increment(&sketch, 7);
    ck_assert_uint_eq(sketch_count(&sketch, 7), SKETCH_MOST_COUNT);
    for (uint64_t tag = 10000; tag < 300000; tag++)
        sketch_increment(&sketch, tag);
    ck_assert_uint_le(sketch_count(&sketch, 7), 4);
    sketch_free(&sketch);
}

TEST(the_sketch_takes_only_the_memory_that_is_spare) {
    ck_assert(sketch_init(&sketch, 8 * MB));
    settle_sketch(100000000, 5 * MB);
    ck_assert_uint_eq(sketch.resident_bytes, 4 * MB);
    settle_sketch(100000000, 0);
    sketch_increment(&sketch, 7);
    ck_assert_uint_eq(sketch.resident_bytes, 0);
    ck_assert_uint_eq(sketch_count(&sketch, 7), 0);
    sketch_free(&sketch);
}

TEST(a_byte_costs_one_if_it_is_worth_the_price_and_else_its_share_of_the_price) {
    struct worth_histogram histogram = {0};
    struct worth_weights weights;
    worth_histogram_add(&histogram, 0x1.6p-4F, 1000);
    worth_histogram_add(&histogram, 0x1.6p-12F, 3000);
    worth_weights_init(&weights, 0x1.6p-10F);
    ck_assert_float_eq_tol(worth_histogram_cost(&histogram, &weights), 0.25F + 0.75F / 4, 0.01F);
    ck_assert(worth_histogram_reaches(&histogram, 0x1.6p-4F));
    ck_assert(!worth_histogram_reaches(&histogram, 0x1p-3F));
    ck_assert_float_eq(worth_histogram_top(&histogram, 0.5F), 0x1p-11F);
}

static const struct {
    const char *name;
    enum policy_request request;
    float rate;
} outcomes[] = {
    {.name = "a get comes", .request = POLICY_HIT, .rate = 16},
    {.name = "a write comes first", .request = POLICY_WRITE, .rate = 0},
};

TEST_RUNS(the_sample_measures_gets_over_the_time_that_items_wait, COUNT_OF(outcomes)) {
    static struct get_sample sample;
    const unsigned kind = SAMPLE_AGE_KINDS;
    ck_assert(get_sample_init(&sample, 100000));
    for (uint64_t tag = 0; tag < 8000; tag += 8)
        get_sample_follow(&sample, tag, kind, 0);
    for (uint64_t tag = 0; tag < 8000; tag += 8) {
        get_sample_note_request(&sample, tag, outcomes[run].request, 1.0 / 16);
        get_sample_note_request(&sample, tag, POLICY_HIT, 1.0 / 12);
    }
    float rate = sample.counts[kind].gets / sample.counts[kind].laps;
    ck_assert_msg(fabsf(rate - outcomes[run].rate) < 0.1F, "%s: %f", outcomes[run].name,
                  (double)rate);
    ck_assert_uint_eq(sample.asked.followed, 0);
    get_sample_free(&sample);
}
