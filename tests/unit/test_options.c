#include "config/fc_options.h"
#include "unit/unit.h"

static struct options options;
static struct error error;

/* Spaces part the arguments, and a tilde is a space inside one. */
static bool parse(const char *line) {
    static char copy[256];
    char *argv[32] = {"fatcache"};
    int argc = 1;
    snprintf(copy, sizeof copy, "%s", line);
    for (char *word = strtok(copy, " "); word; word = strtok(NULL, " ")) {
        argv[argc++] = word;
        while ((word = strchr(word, '~')))
            *word = ' ';
    }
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

TEST(warm_restart_has_three_settings) {
    ck_assert(parse("-D x") && options.warm_restart == WARM_RESTART_OFF);
    ck_assert(parse("--warm-restart -D x") && options.warm_restart == WARM_RESTART_AFTER_STOP);
    ck_assert(parse("--warm-restart=always -D x") && options.warm_restart);
    ck_assert(options.warm_restart == WARM_RESTART_ALWAYS);
}

TEST(blanks_round_a_value_are_dropped) {
    ck_assert(parse("-m~2048 -I ~2m~ -u~ann -D \t/a~b~ --eviction=fifo~ -f~1.5~"));
    ck_assert(options.memory_bytes == 2 * GB && options.classes.slab_bytes == 2 * MB);
    ck_assert(options.eviction == STORE_EVICT_FIFO && options.classes.factor == 1.5);
    ck_assert_str_eq(options.user, "ann");
    ck_assert_str_eq(options.device_path, "/a b");
}

TEST(what_was_a_unique_abbreviation_stays_one) {
    ck_assert(parse("--e fifo --unix s --max-i=8 --i=aio --w -D x --max-it=2m --unix-m 0770"));
    ck_assert(options.eviction == STORE_EVICT_FIFO && options.io_engine == IO_ENGINE_AIO);
    ck_assert(options.index_bytes == 8 * MB && options.max_item_bytes == 2 * MB);
    ck_assert(options.warm_restart && options.unix_mask == 0770);
    ck_assert_str_eq(options.unix_path, "s");
}

TEST(what_was_unique_in_the_second_release_stays_so) {
    ck_assert(parse("--tr=2 --th=1 --disable-d --ha=9 --he --to=1G --ht=80"));
    ck_assert(options.transfer_bytes == 2 * MB && options.threads == 1 && options.shows_help);
    ck_assert(options.disables_dumping && options.hash_power == 9);
    ck_assert(options.total_memory_bytes == GB);
}

TEST(the_total_memory_is_a_size_or_is_worked_out) {
    ck_assert(parse("") && !options.total_memory_bytes);
    ck_assert(parse("--total-memory=300") && options.total_memory_bytes == 300 * MB);
    ck_assert(!options.raises_total_memory && !options_gave(&options, "max-slab-memory"));
    ck_assert(parse("--total-memory=auto") && options.total_memory_bytes >= MB);
    ck_assert(parse("--total-memory=auto --total-memory=2g"));
    ck_assert_uint_eq(options.total_memory_bytes, 2 * GB);
}

TEST(extended_options_that_only_tune_are_listed) {
    ck_assert(parse("--extended=ext_wbuf_size=16,no_hashexpand --extended=hashpower=20"));
    ck_assert_str_eq(options.ignored, "ext_wbuf_size, no_hashexpand, hashpower");
    ck_assert(parse("--extended=ext_path=a:1G") && !options.takes_over_device);
}

TEST(memcacheds_spellings_set_our_options) {
    ck_assert(parse("--memory-limit=128 --conn-limit=9 -t 4 -U 0 -a h -l ::1 --listen=a,b"));
    ck_assert(options.memory_bytes == 128 * MB && options.max_conns == 9);
    ck_assert_str_eq(options.address, "::1,a,b");
    ck_assert(parse("-l h") && options_gave(&options, "addr"));
    ck_assert(parse("--extended=modern,,ext_path=/a:b:10G,~track_sizes --extended idle_timeout=7"));
    ck_assert(options.device_bytes == 10 * GB && options.idle_seconds == 7);
    ck_assert_str_eq(options.device_path, "/a:b");
}

TEST(a_log_is_told_from_memcacheds_extended_options) {
    const char *logs[] = {"log",    "modern.log", "./modern",   "/var/log/a=b",
                          "no_log", "a,b",        "shard=1.log"};
    const char *lists[] = {"modern", "~no_modern", "hashpower=20", "ext_path=/a:1G", "x,modern"};
    char line[64];
    for (size_t i = 0; i < COUNT_OF(logs); i++) {
        snprintf(line, sizeof line, "-o %s", logs[i]);
        ck_assert_msg(parse(line), "%s", error.text);
    }
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        snprintf(line, sizeof line, "-o %s", lists[i]);
        ck_assert(!parse(line) && strstr(error.text, "--extended=") && strstr(error.text, "-o ./"));
    }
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
        {"--force=yes", "--force takes no value"},
        {"--eviction=lru", "clock or fifo"},
        {"stray", "'stray' is not an option"},
        {"--warm-restart", "give --warm-restart a -D"},
        {"--warm-restart=often", "give it always, or no value"},
        {"--warm-restart always", "write --warm-restart=always"},
        {"--max=1", "no option --max=1"},
        {"-m~", "cannot be ''"},
        {"-m 1~2", "cannot be '1 2'"},
        {"-U 11211", "UDP is not served"},
        {"-l a,b:http", "HOST[:PORT]"},
        {"--unix-mask=800", "octal"},
        {"--unix-mask=1777", "octal"},
        {"--tls-key k", "give --tls-cert too"},
        {"--tls-ca c", "give --tls-cert too"},
        {"--extended=modern,hashpowder=20", "no option 'hashpowder'"},
        {"--extended=proxy_config=a.lua", "proxy_config is not supported"},
        {"--total-memory=half", "or auto"},
        {"--extended=idle_timeout", "a number of seconds"},
        {"--extended=idle_timeout=soon", "idle_timeout cannot be 'soon'"},
        {"--extended=ext_path=cache", "FILE:SIZE"},
        {"--extended=ext_path=cache:10", "ext_path's size cannot be '10'"},
        {"--extended=ext_path=a:1G --extended=ext_path=b:1G", "second ext_path"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(!parse(cases[i][0]) && strstr(error.text, cases[i][1]), "%s: %s", cases[i][0],
                      error.text);
}
