#include "fc_options.h"
#include "unit/unit.h"

static struct options options;
static struct error error;

static bool parse(const char *line) {
    static char copy[256];
    char *argv[32] = {"fatcache"};
    int argc = 1;
    snprintf(copy, sizeof copy, "%s", line);
    for (char *word = strtok(copy, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    return options_parse(&options, argc, argv, &error);
}

TEST(the_defaults_are_the_originals) {
    ck_assert(parse(""));
    ck_assert(options.port == 11211 && options.verbosity == 6 && options.hash_power == 20);
    ck_assert(options.memory_bytes == 64 * MB && options.index_bytes == 64 * MB);
    ck_assert(options.classes.slab_bytes == MB && options.classes.min_chunk_bytes == 84);
    ck_assert(options.classes.factor == 1.25 && options.share.id == 0 && options.share.count == 1);
    ck_assert_str_eq(options.address, "0.0.0.0");
    ck_assert(!options_gave(&options, "hash-power"));
}

TEST(a_bare_slab_size_is_mb_up_to_512) {
    ck_assert(parse("-I 512") && options.classes.slab_bytes == 512 * MB);
    ck_assert(parse("-I 4096") && options.classes.slab_bytes == 4096);
    ck_assert(parse("--slab-size=512k") && options.classes.slab_bytes == 512 * KB);
}

TEST(choices_lists_and_shares_are_read) {
    ck_assert(parse("-dz 100,2k --io-engine=aio --eviction fifo -s 2/3 -?"));
    ck_assert(options.daemonize && options.shows_help && options.io_engine == IO_ENGINE_AIO);
    ck_assert(options.eviction == STORE_EVICT_FIFO && options.share.id == 2);
    ck_assert(options.classes.profile.count == 2 && options.classes.profile.bytes[1] == 2048);
}

TEST(a_wrong_line_is_refused_with_its_cause) {
    const char *cases[][2] = {
        {"-f nan", "-f (--factor) cannot be 'nan'"},
        {"-I 5000", "multiple of 4K"},
        {"-z 64,", "ascending"},
        {"-z 64,64", "ascending"},
        {"-s 1/1", "I below N"},
        {"-m 99999999999999999999", "--max-slab-memory"},
        {"-p", "has no value"},
        {"-x", "no option -x"},
        {"--force=yes", "--force=yes"},
        {"--eviction=lru", "clock or fifo"},
        {"stray", "'stray' is not an option"},
        {"--warm-restart", "give --warm-restart a -D"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(!parse(cases[i][0]) && strstr(error.text, cases[i][1]), "%s: %s", cases[i][0],
                      error.text);
}
