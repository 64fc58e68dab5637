/* `stats detail` with many prefixes. What each command counts for is in tests/transcripts. */
#include "unit/unit.h"

static const struct scenario {
    const char *name;
    int prefix_bytes;
    unsigned rows;
} scenarios[] = {
    {.name = "out of rows", .prefix_bytes = 8, .rows = PREFIX_COUNTS_ROWS},
    {.name = "out of text", .prefix_bytes = 248, .rows = PREFIX_COUNTS_TEXT_BYTES / 248},
};

TEST_RUNS(a_full_table_counts_new_prefixes_in_one_row_until_it_is_reset, COUNT_OF(scenarios)) {
    const struct scenario *scenario = &scenarios[run];
    const unsigned prefix_count = 1500;
    unit_prepare(16);
    unit_start();
    EXPECT_REPLY("stats detail on|", "OK|");
    for (unsigned n = 0; n < 2 * prefix_count; n++)
        client_ask(&client, "get %0*u:k|", scenario->prefix_bytes, n % prefix_count);
    const char *reply = client_ask(&client, "stats detail dump|");
    char line[400];
    for (unsigned n = 0; n < scenario->rows; n++) {
        int length = snprintf(line, sizeof line, "PREFIX %0*u get 2 hit 0 set 0 del 0|",
                              scenario->prefix_bytes, n);
        EXPECT(strncmp(reply, line, (size_t)length) == 0);
        reply += length;
    }
    snprintf(line, sizeof line, "PREFIX :other get %u hit 0 set 0 del 0|END|",
             2 * (prefix_count - scenario->rows));
    ck_assert_str_eq(reply, line);
    EXPECT_REPLY("stats reset|get a:1|stats detail dump|",
                 "RESET|END|PREFIX a get 1 hit 0 set 0 del 0|END|");
}
