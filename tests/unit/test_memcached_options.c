#include "config/fc_options.h"
#include "unit/unit.h"

static struct options options;
static struct error error;

/* Bars part the arguments. */
static bool parse(const char *line) {
    static char copy[512];
    char *argv[64] = {"/usr/lib/fatcache/memcached"}, *rest = copy;
    int argc = 1;
    snprintf(copy, sizeof copy, "%s", line);
    while (rest)
        argv[argc++] = strsep(&rest, "|");
    return options_parse(&options, argc, argv, &error);
}

TEST(the_defaults_are_memcacheds) {
    ck_assert(parse("-oext_path=a:1G") && options.is_memcached && options.port == 11211);
    ck_assert(options.total_memory_bytes == 64 * MB && options.raises_total_memory);
    ck_assert(options.max_item_bytes == MB && options.max_conns == 1024 && options.backlog == 1024);
    ck_assert(!options.warm_restart && !options.enables_shutdown && !options.ignored[0]);
    ck_assert_str_eq(options.address, "*");
}

TEST(a_charts_line_has_memcacheds_meanings) {
    ck_assert(parse("-m 512|--extended=modern,ext_path=/d/f:4G,ext_wbuf_size=16|-I 5m|-c 99|-v||"
                    "-t|8|-kL|-f 1.05"));
    ck_assert(options.total_memory_bytes == 512 * MB && options.raises_total_memory);
    ck_assert(!options_gave(&options, "max-slab-memory") && !options_gave(&options, "slab-size"));
    ck_assert(options.max_item_bytes == 5 * MB && options.classes.slab_bytes == MB);
    ck_assert(options.max_conns == 99 && options.verbosity == LOG_INFO);
    ck_assert(options.device_bytes == 4 * GB && options.takes_over_device);
    ck_assert(options.classes.factor == 1.25);
    ck_assert_str_eq(options.device_path, "/d/f");
    ck_assert_str_eq(options.ignored, "modern, ext_wbuf_size, -t (--threads), -k (--lock-memory), "
                                      "-L (--enable-largepages), -f (--slab-growth-factor)");
}

TEST(a_long_option_and_its_value_may_be_one_word) {
    ck_assert(parse("--conn-limit 99|-v|--http  0.0.0.0:9180 |--extended ext_path=a b:1G|"
                    "--warm-restart always|--pidfile|--not joined|--user=a b"));
    ck_assert(options.max_conns == 99 && options.warm_restart == WARM_RESTART_ALWAYS);
    ck_assert_str_eq(options.http, "0.0.0.0:9180");
    ck_assert_str_eq(options.device_path, "a b");
    ck_assert_str_eq(options.pid_path, "--not joined");
    ck_assert(!parse("--force yes") && strstr(error.text, "--force takes no value"));
    ck_assert(!parse("--http |-v") && !parse("--nothing 1"));
}

TEST(the_memory_may_have_a_unit_or_a_fraction) {
    const char *const words[] = {"512MB",  "512mb", "512Mi",   "512MiB",
                                 "512 MB", "512.8", "524288kB"};
    char line[64];
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        snprintf(line, sizeof line, "-o|ext_path=a:2Gi|-m %s", words[i]);
        ck_assert_msg(parse(line) && options.total_memory_bytes == 512 * MB, "%s", words[i]);
        ck_assert_uint_eq(options.device_bytes, 2 * GB);
    }
    ck_assert(!parse("-m|512B") && !parse("-m|MB") && !parse("-m|1.5G") && !parse("-m|512iB"));
}

TEST(a_list_of_addresses_may_have_empty_entries_and_the_backlog_may_be_zero) {
    ck_assert(parse("-l|127.0.0.1,|-l|,[::1]:7; b ,, |-b|0") && options.backlog == 0);
    ck_assert_str_eq(options.address, "127.0.0.1,[::1]:7,b");
    ck_assert(!parse("-l|,") && !parse("-l|a|-l| ") && !parse("-l|a:x,"));
}

TEST(the_letters_that_clash_with_ours_are_memcacheds) {
    ck_assert(parse("-s|sock|-a|0770|-p|0|-vv|-FXWA|-b|7|-e|file|-m|256|-B|auto|-U0"));
    ck_assert_str_eq(options.unix_path, "sock");
    ck_assert(options.unix_mask == 0770 && options.verbosity == LOG_REQUESTS);
    ck_assert(options.disables_flush_all && options.disables_dumping && options.disables_watch);
    ck_assert(options.enables_shutdown && options.backlog == 7 && options.share.count == 1);
    ck_assert(options.warm_restart == WARM_RESTART_AFTER_STOP);
    ck_assert_str_eq(options.device_path, "file");
}

TEST(a_stray_word_is_listed_as_ignored_unless_it_looks_like_a_setting) {
    ck_assert(parse("memcached|-v|1|-c|99") && options.max_conns == 99);
    ck_assert_str_eq(options.ignored, "the stray word 'memcached', the stray word '1'");
    ck_assert(!parse("-o|modern,|ext_path=a:1G") && !parse("-v| -m 64"));
}

TEST(ext_path_may_say_that_its_file_is_for_all_items) {
    ck_assert(parse("-o|ext_path=a:b:2G:default") && options.device_bytes == 2 * GB);
    ck_assert_str_eq(options.device_path, "a:b");
    ck_assert(!parse("-o|ext_path=a:default") && !parse("-o|ext_path=a:2G:compact"));
}

TEST(only_the_file_that_ext_path_names_is_taken_over) {
    ck_assert(parse("-o|ext_path=a:1G|--ssd-device=b") && !options.takes_over_device);
    ck_assert(parse("--ssd-device=b|-o|ext_path=a:1G") && options.takes_over_device);
}

TEST(the_cache_is_kept_in_ext_paths_file_if_there_is_one) {
    ck_assert(parse("-e|/dev/shm/memory|-o|ext_path=disk:1G|-m|1024"));
    ck_assert_str_eq(options.device_path, "disk");
    ck_assert(options.warm_restart && options.total_memory_bytes == GB);
    ck_assert(!options.overridden_device_path && !options.device_is_memory);
}

TEST(a_device_that_can_only_be_memory_comes_out_of_the_total) {
    setenv("TMPDIR", "/missing", 1);
    ck_assert(parse("-m|1024") && options.device_is_memory && !options.device_path);
    ck_assert(options.total_memory_bytes == GB);
    ck_assert(options.device_bytes > 700 * MB && options.device_bytes < 768 * MB);
    uint64_t with_few_clients = options.device_bytes;
    ck_assert(parse("-m|1024|-c|16384"));
    ck_assert_uint_le(options.device_bytes, with_few_clients - 110 * MB);
    ck_assert(parse("-m|64") && options.device_bytes == 32 * MB);
    ck_assert(parse("-m|256|--device-size=1G") && options.total_memory_bytes == 256 * MB + GB);
}

TEST(a_device_whose_size_is_not_given_has_room_for_the_largest_item) {
    ck_assert(parse("-m|2048|-I|1024m") && options.device_bytes > 2 * GB);
}

TEST(our_long_options_work_and_cut_short_names_stay_memcacheds) {
    ck_assert(parse("--ssd-device=a|--server-id=1/2|--total-memory=1G|--verbosity=3|--verb|"
                    "--warm-restart=always|--max-i=2m|--output=modern|--memory-f=x"));
    ck_assert(options.total_memory_bytes == GB && !options.raises_total_memory);
    ck_assert(options.share.id == 1 && options.verbosity == 3 && options.verbose_count == 1);
    ck_assert(options.max_item_bytes == 2 * MB && options.warm_restart == WARM_RESTART_ALWAYS);
    ck_assert(!options.takes_over_device);
}

TEST(the_ssl_options_need_their_switch_and_an_authority_alone_asks_for_nothing) {
    ck_assert(parse("-o|ssl_chain_cert=c,ssl_key=k") && !options.tls.cert_path);
    ck_assert(strstr(options.ignored, "no -Z"));
    ck_assert(parse("-Z|-o|ssl_chain_cert=c,ssl_ca_cert=a,ssl_min_version=3,ssl_keyformat=2"));
    ck_assert(options.tls.verify == TLS_VERIFY_NONE && options.tls.key_is_der);
    ck_assert_int_eq(options.tls.min_version, 0x304);
    ck_assert(parse("-Z|-o|ssl_chain_cert=c,ssl_ca_cert=a,ssl_verify_mode=3"));
    ck_assert(options.tls.verify == TLS_VERIFY_REQUIRE);
    ck_assert(parse("--tls-cert=c|--tls-ca=a") && options.tls.verify == TLS_VERIFY_REQUIRE);
}

TEST(a_unix_socket_is_never_tls) {
    ck_assert(parse("-s|sock|-Z|-o|ssl_chain_cert=c") && !options.tls.cert_path);
    ck_assert(strstr(options.ignored, "-Z (as the socket is a Unix one)"));
}

TEST(what_is_not_offered_is_refused_by_name) {
    const char *cases[][2] = {
        {"-M", "-M (--disable-evictions) is not supported"},
        {"--disable-cas", "-C (--disable-cas) is not supported"},
        {"-S", "-S (--enable-sasl) is not supported"},
        {"-D|/dev/sdb", "name a device with -o ext_path"},
        {"-D|", "a character"},
        {"--prefix-delimiter=::", "one character"},
        {"-B|binary", "-B (--protocol) binary is not supported"},
        {"-U|11211", "UDP"},
        {"-o|proxy_config=a.lua", "proxy_config is not supported"},
        {"-o|ext_path=a:1G,ext_path=b:1G", "second ext_path"},
        {"-o|no_maxconns_fast", "a connection past -c is always refused"},
        {"-o|expirezero_does_not_evict", "any item may be evicted"},
        {"-o|ext_wbuf=1", "no option 'ext_wbuf'"},
        {"-o|ssl_keyformat=ENGINE", "ssl_keyformat cannot be"},
        {"-Z", "ssl_chain_cert"},
        {"-Z|-o|ssl_chain_cert=c,ssl_verify_mode=2", "give ssl_ca_cert"},
        {"-p|0", "-p 0"},
        {"-z|64", "no option -z; see memcached --help"},
        {"-t", "has no value"},
        {"--eviction=lru", "--eviction cannot be"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(!parse(cases[i][0]) && strstr(error.text, cases[i][1]), "%s: %s", cases[i][0],
                      error.text);
}
