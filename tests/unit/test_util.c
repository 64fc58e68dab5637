#include <sys/uio.h>
#include <time.h>

#include "unit/unit.h"
#include "util/fc_number.h"

TEST(numbers_are_refused_rather_than_wrapped) {
    uint64_t value;
    int64_t signed_value;
    ck_assert(number_parse_unsigned(text_span("18446744073709551615"), &value));
    ck_assert_uint_eq(value, UINT64_MAX);
    const char *bad[] = {"18446744073709551616", "-1", "", "+", "1x", " 1", "0x10"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!number_parse_unsigned(text_span(bad[i]), &value), "took '%s'", bad[i]);
    ck_assert(number_parse_signed(text_span("-9223372036854775808"), &signed_value));
    ck_assert_int_eq(signed_value, INT64_MIN);
    ck_assert(!number_parse_signed(text_span("9223372036854775808"), &signed_value));
}

TEST(sizes_take_suffixes_in_either_case) {
    uint64_t bytes;
    ck_assert(number_parse_size(text_span("3"), MB, &bytes) && bytes == 3 * MB);
    ck_assert(number_parse_size(text_span("3k"), MB, &bytes) && bytes == 3 * KB);
    ck_assert(number_parse_size(text_span("4T"), 1, &bytes) && bytes == 4 * TB);
    ck_assert(!number_parse_size(text_span("16777216T"), 1, &bytes));
    ck_assert(!number_parse_size(text_span("G"), 1, &bytes));
}

TEST(numbers_format_as_printf_does) {
    const uint64_t values[] = {0, 9, 10, 99999, 100000, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        char ours[NUMBER_MAX_DIGITS + 1] = "", theirs[sizeof ours];
        number_format(ours, values[i]);
        snprintf(theirs, sizeof theirs, "%llu", (unsigned long long)values[i]);
        ck_assert_str_eq(ours, theirs);
    }
}

TEST(escaping_leaves_nothing_that_could_end_a_line) {
    char out[64];
    text_escape(out, sizeof out, "a b\r\n\\\xff", TEXT_ESCAPE_SPACES);
    ck_assert_str_eq(out, "a\\x20b\\x0d\\x0a\\x5c\\xff");
    ck_assert_uint_eq(text_escape(out, 8, "\n\n\n", TEXT_KEEP_SPACES), 4);
}

TEST(escaped_text_always_ends_within_its_room) {
    for (size_t size = 1; size < 16; size++) {
        char out[16];
        memset(out, '#', sizeof out);
        size_t length = text_escape(out, size, "ab\ncd\n", TEXT_KEEP_SPACES);
        EXPECT(length < size && out[length] == '\0' && out[size] == '#');
    }
}

TEST(base64_must_be_well_formed) {
    char out[8] = "";
    ck_assert_uint_eq(text_decode_base64(text_span("YSBiYw=="), out), 4);
    ck_assert_str_eq(out, "a bc");
    const char *bad[] = {"YQ", "Y===", "Y=Q=", "!!!!", ""};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_uint_eq(text_decode_base64(text_span(bad[i]), out), 0);
}

TEST(the_checksum_is_part_of_the_format) {
    /* XXH3 of no bytes, from the xxHash project's own sanity values. */
    ck_assert_uint_eq(bytes_checksum("", 0, 0), bytes_mix(0x2d06800538d394c2));
    ck_assert_uint_ne(bytes_checksum("a", 1, 1), bytes_checksum("a", 1, 2));
}

TEST(a_bin_is_at_most_a_sixteenth_of_its_value_wide) {
    uint64_t random = 1;
    for (int i = 0; i < 100000; i++) {
        uint64_t value = random_below(&random, (uint64_t)1 << random_below(&random, 64));
        EXPECT(histogram_bin(value + max_u64(value / 16, 1)) > histogram_bin(value));
    }
}

TEST(percentiles_are_within_a_sixteenth) {
    static struct histogram histogram;
    ck_assert_uint_eq(histogram_percentile(&histogram, 500), 0);
    for (uint64_t value = 1; value <= 10000; value++)
        histogram_add(&histogram, value);
    ck_assert_int_le(labs((long)histogram_percentile(&histogram, 500) - 5000), 5000 / 16);
    ck_assert_int_le(labs((long)histogram_percentile(&histogram, 990) - 9900), 9900 / 16);
    histogram_add(&histogram, UINT64_MAX);
    ck_assert_uint_gt(histogram_percentile(&histogram, 1000), UINT64_MAX / 16 * 15);
}

TEST(a_pool_recycles_blocks_and_keeps_few_idle) {
    struct pool pool = {.kept_bytes = 256 * KB};
    void *small = pool_get(&pool, 2 * KB), *large = pool_get(&pool, 256 * KB);
    pool_put(&pool, large, 256 * KB);
    pool_put(&pool, small, 2 * KB);
    ck_assert_uint_eq(pool.idle_bytes, 2 * KB);
    ck_assert_ptr_eq(pool_get(&pool, 2 * KB), small);
    pool_put(&pool, small, 2 * KB);
    pool_clear(&pool);
    ck_assert_uint_eq(pool.used_bytes + pool.idle_bytes, 0);
}

TEST(a_pools_blocks_are_close_to_size_aligned_for_the_device_and_never_mixed_up) {
    struct pool pool = {.kept_bytes = 64 * MB};
    for (size_t bytes = 512; bytes <= 4 * MB; bytes += 512) {
        size_t size = pool_block_size(bytes), idle_before = pool.idle_bytes;
        EXPECT(size >= bytes && size - bytes < max_u64(bytes / 4, 4 * KB));
        char *block = pool_get(&pool, size);
        EXPECT((uintptr_t)block % min_u64(bytes & -bytes, 4 * KB) == 0);
        EXPECT(pool.idle_bytes == idle_before || pool.idle_bytes == idle_before - size);
        block[size - 1] = 1;
        pool_put(&pool, block, size);
    }
    pool_clear(&pool);
}

/* The lowest run of `count` free pages, or `total`. */
static size_t first_fit(const bool *is_taken, size_t total, size_t count) {
    for (size_t page = 0, run = 0; page < total; page++) {
        run = is_taken[page] ? 0 : run + 1;
        if (run == count)
            return page + 1 - count;
    }
    return total;
}

TEST(an_arena_gives_the_lowest_run_that_is_free) {
    static bool is_taken[4 * MB / ARENA_PAGE_BYTES];
    struct arena arena = {.bytes = 5 * MB};
    struct iovec runs[40] = {0};
    uint64_t seed = 1;
    for (int step = 0; step < 20000; step++) {
        struct iovec *held = &runs[random_below(&seed, COUNT_OF(runs))];
        size_t count = held->iov_len / ARENA_PAGE_BYTES;
        if (held->iov_base) {
            EXPECT(arena_give_back(&arena, held->iov_base, held->iov_len));
            memset(is_taken + ((char *)held->iov_base - arena.memory) / ARENA_PAGE_BYTES, 0, count);
            held->iov_base = NULL;
            continue;
        }
        count = 1 + random_below(&seed, step % 2 ? 8 : 300);
        size_t page = first_fit(is_taken, COUNT_OF(is_taken), count);
        held->iov_len = count * ARENA_PAGE_BYTES;
        held->iov_base = arena_take(&arena, held->iov_len);
        bool fits = page < COUNT_OF(is_taken);
        EXPECT(held->iov_base == (fits ? arena.memory + page * ARENA_PAGE_BYTES : NULL));
        memset(is_taken + page, 1, fits ? count : 0);
    }
    ck_assert(!arena_give_back(&arena, is_taken, ARENA_PAGE_BYTES));
    arena_clear(&arena);
}

TEST(a_pool_goes_past_its_arena_only_while_that_is_full) {
    struct pool pool = {.kept_bytes = 4 * MB, .arena.bytes = 2 * MB};
    char *first = pool_get(&pool, MB), *second = pool_get(&pool, MB), *third = pool_get(&pool, MB);
    ck_assert(first == pool.arena.memory && second == first + MB && third);
    ck_assert_uint_eq((uintptr_t)first % (2 * MB), 0);
    pool_put(&pool, first, MB);
    pool_put(&pool, third, MB);
    ck_assert(pool.used_bytes == MB && pool.idle_bytes == MB);
    ck_assert_ptr_eq(pool_get(&pool, MB), first);
    pool_clear(&pool);
}

TEST(the_log_escapes_and_limits) {
    unit_prepare(8);
    for (int i = 0; i < 6; i++)
        log_limited(&world.log, i < 5 ? 100 : 101, "first\nforged %d", i);
    log_write(&world.log, LOG_DEBUG, "too fine");
    ck_assert(world_logged(&world, "warning: first\\x0aforged 0\n"));
    ck_assert(world_logged(&world, "forged 5 (and 4 more like it)"));
    ck_assert(!world_logged(&world, "forged 1") && !world_logged(&world, "too fine"));
}

TEST(suppressed_warnings_are_counted_even_if_no_other_follows) {
    unit_prepare(8);
    for (int i = 0; i < 5000; i++)
        log_limited(&world.log, 100, "damage %d", i);
    log_limited(&world.log, 100, "another kind");
    log_report_suppressed(&world.log, 100);
    ck_assert(world_logged(&world, "another kind") && !world_logged(&world, "more like it"));
    log_report_suppressed(&world.log, 101);
    ck_assert(world_logged(&world, "damage 4999 (and 4998 more like it)"));
}

TEST(the_clock_starts_at_unix_time) {
    struct clock clock;
    uint32_t before = (uint32_t)time(NULL);
    clock_init(&clock);
    ck_assert_uint_ge(clock.now, before);
    ck_assert_uint_le(clock.now, (uint32_t)time(NULL) + 1);
}

TEST(no_time_is_clamped_to_the_zero_that_means_never) {
    ck_assert(clock_clamp(0) == 1 && clock_clamp(INT64_MIN) == 1 && clock_clamp(2) == 2);
    ck_assert_uint_eq(clock_clamp((int64_t)1 << 32), UINT32_MAX);
}
