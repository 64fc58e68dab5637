#include "config/fc_options.h"

#include <stdlib.h>
#include <unistd.h>

#include "config/fc_cgroup.h"
#include "config/fc_options_extended.h"
#include "config/fc_options_memcached.h"
#include "util/fc_number.h"
#include "util/fc_text.h"

enum {
    LARGEST_BARE_MB = 512, /* of -I */
    SLAB_ALIGNMENT = 4096,
};

#define LARGEST_SLAB (512 * MB)

/* The original's help says bytes and its code reads MB; no size that works is ambiguous. */
static bool as_slab_size(const struct option_use *use) {
    uint64_t bare;
    bool is_mb = number_parse_unsigned(text_span(use->text), &bare) && bare <= LARGEST_BARE_MB;
    return (is_mb ? as_megabytes : as_bytes)(use) && *(uint64_t *)use->field % SLAB_ALIGNMENT == 0;
}

static bool as_factor(const struct option_use *use) {
    char *end;
    double factor = *(double *)use->field = strtod(use->text, &end);
    return *end == '\0' && factor > (double)use->row->least && factor <= (double)use->row->most;
}

static bool as_profile(const struct option_use *use) {
    struct chunk_sizes *profile = use->field;
    const char *text = use->text;
    profile->count = 0;
    for (uint64_t previous = 0, bytes;; previous = bytes) {
        size_t length = strcspn(text, ",");
        if (!number_parse_size((struct span){text, length}, 1, &bytes) || bytes < use->row->least ||
            bytes > use->row->most || bytes <= previous || profile->count == CLASS_MAX_COUNT)
            return false;
        profile->bytes[profile->count++] = (uint32_t)bytes;
        if (text[length] == '\0')
            return true;
        text += length + 1;
    }
}

static bool as_share(const struct option_use *use) {
    struct span before, after;
    uint64_t id, count;
    if (!text_split(text_span(use->text), '/', &before, &after) ||
        !number_parse_unsigned(before, &id) || !number_parse_unsigned(after, &count) ||
        id >= count || count > use->row->most)
        return false;
    *(struct share_choice *)use->field = (struct share_choice){(uint32_t)id, (uint32_t)count};
    return true;
}

static bool as_warm_restart(const struct option_use *use) {
    use->options->warm_restart = use->text ? WARM_RESTART_ALWAYS : WARM_RESTART_AFTER_STOP;
    return !use->text || strcmp(use->text, "always") == 0;
}

static bool as_memory_or_auto(const struct option_use *use) {
    use->options->raises_total_memory = false;
    use->options->total_memory_is_auto = strcmp(use->text, "auto") == 0;
    return use->options->total_memory_is_auto || as_megabytes(use);
}

static bool as_log_path(const struct option_use *use) {
    const char *path = use->text;
    if (!use->options->is_memcached && extended_resembles(path))
        return error_set(use->error,
                         "-o names the log file here, and '%s' looks like memcached's -o; pass "
                         "--extended=%s, or -o ./%s for a log of that name",
                         path, path, path);
    return as_text(use);
}

static bool as_certificate(const struct option_use *use) {
    use->options->asks_for_tls = true;
    return as_text(use);
}

static bool as_authorities(const struct option_use *use) {
    if (!option_was_taken(use->options, AT(tls.verify)))
        use->options->tls.verify = TLS_VERIFY_REQUIRE;
    return as_text(use);
}

static bool as_character(const struct option_use *use) {
    *(char *)use->field = use->text[0];
    return strlen(use->text) == 1;
}

/* clang-format off */
static const struct option_row rows[] = {
    {'h', "help", SWITCH(shows_help), "print this help; also -?"},
    {'V', "version", SWITCH(shows_version), "print the version"},
    {'S', "show-sizes", SWITCH(shows_sizes), "print the sizes of the data structures"},
    {'d', "daemonize", SWITCH(daemonize), "go into the background once listening"},
    {'o', "output", "S", as_log_path, AT(log_path), 0, 0, NULL, "a path",
     "log to this file, not to standard error"},
    {'v', "verbosity", "N", as_number, AT(verbosity), 0, 11, "6",
     "a level from 0 to 11", "log level, 0 to 11"},
    {'p', "port", "N", as_number, AT(port), 1, 65535, "11211",
     "a port from 1 to 65535", "TCP port"},
    {'a', "addr", TEXT(address, "0.0.0.0", "an address or a host name"),
     "address or host name to listen on"},
    {'e', "hash-power", "N", as_number, AT(hash_power), 0, 63, "20",
     "a number from 0 to 63", "warn unless the index has 2^N entries"},
    {'f', "factor", "D", as_factor, AT(classes.factor), 1, 1000, "1.25",
     "a number above 1, up to 1000", "growth from one chunk size to the next"},
    {'n', "min-item-chunk-size", "N", as_bytes, AT(classes.min_chunk_bytes),
     CLASS_MIN_CHUNK_BYTES, LARGEST_SLAB, "84",
     "a size from 32 bytes to 512M", "smallest chunk, in bytes"},
    {'I', "slab-size", "N", as_slab_size, AT(classes.slab_bytes), SLAB_ALIGNMENT, LARGEST_SLAB,
     "1048576", "a multiple of 4K up to 512M", "slab size: MB up to 512, else bytes"},
    {'i', "max-index-memory", "N", as_megabytes, AT(index_bytes), 64 * KB, 255 * GB, "64",
     "a number of MB, or a size from 64K to 255G", "memory for the index, in MB"},
    {'m', "max-slab-memory", "N", as_megabytes, AT(memory_bytes), 4 * KB, 8 * TB, "64",
     "a number of MB, or a size from 4K to 8T", "memory for slabs and hot items, in MB"},
    {'z', "slab-profile", "S", as_profile, AT(classes.profile), CLASS_MIN_CHUNK_BYTES,
     LARGEST_SLAB, NULL, "up to 255 ascending sizes of at least 32 bytes, with commas",
     "chunk sizes, ascending, with commas"},
    {'D', "ssd-device", "S", as_device, AT(device_path), 0, 0, NULL, "a path",
     "block device or file; else a temporary file"},
    {'s', "server-id", "I/N", as_share, AT(share), 1, UINT32_MAX, "0/1",
     "I/N with I below N, such as 0/2", "use the I-th of N equal shares of the device"},
    {0, "device-size", "N", as_bytes, AT(device_bytes), MB, 1024 * TB, NULL,
     "a size of at least 1M, such as 100G", "create the -D file with this size, or grow it"},
    {0, "force", SWITCH(force), "use a device that seems to hold something else"},
    {0, "io-engine", "auto|uring|aio", as_choice, AT(io_engine), 0, 0, "auto",
     "auto, uring or aio", "how to do device I/O"},
    {0, "eviction", "clock|fifo", as_choice, AT(eviction), 0, 0, "clock",
     "clock or fifo", "clock keeps items that are read"},
    {0, "warm-restart", "[=always]", as_warm_restart, AT(warm_restart), 0, 0, NULL,
     "always, or no value", "keep the cache over a stop; with always, over a kill too"},
    {'c', "max-conns", "N", as_number, AT(max_conns), 1, 1 << 24, "16384",
     "a number from 1 to 16777216", "most client connections"},
    {'Y', "auth-file", TEXT(auth_path, NULL, "a path"), "require a login from this file"},
    {'u', "user", TEXT(user, NULL, "a user name or number"), "run as this user once the device is open"},
    {'P', "pid-file", TEXT(pid_path, NULL, "a path"), "write the process id to this file"},
    {0, "unix-socket", TEXT(unix_path, NULL, "a path"), "listen on this socket, not on TCP"},
    {0, "unix-mask", "N", as_octal, AT(unix_mask), 0, 0777, "700",
     "octal permissions, such as 770", "the socket's permissions, in octal"},
    {0, "max-item-size", "N", as_bytes, AT(max_item_bytes), KB, GB, NULL,
     "a size from 1K to 1G, such as 32M", "largest item; else the largest chunk"},
    {0, "max-write-rate", "N", as_bytes, AT(max_write_rate), 1, TB, NULL,
     "bytes a second, such as 20M", "most bytes a second written to the device, on average"},
    {0, "transfer-memory", "N", as_megabytes, AT(transfer_bytes), MB, 8 * TB, NULL,
     "a number of MB, or a size from 1M to 8T", "memory for requests and replies, in MB"},
    {0, "idle-timeout", "N", as_number, AT(idle_seconds), 0, UINT32_MAX, "0",
     "a number of seconds", "close connections idle for this many seconds; 0 for never"},
    {0, "tls-cert", "S", as_certificate, AT(tls.cert_path), 0, 0, NULL, "a path",
     "serve TLS, with this chain"},
    {0, "tls-key", TEXT(tls.key_path, NULL, "a path"), "the certificate's private key"},
    {0, "tls-ca", "S", as_authorities, AT(tls.ca_path), 0, 0, NULL, "a path",
     "require client certificates from this CA"},
    {0, "disable-dumping", SWITCH(disables_dumping), "refuse to list keys"},
    {0, "disable-flush-all", SWITCH(disables_flush_all), "refuse flush_all and flush_prefix"},
    /* memcached's spellings, where they clash with none of ours. */
    {'l', "listen", "S", as_addresses, AT(address), 0, 0, NULL,
     "[notls:]HOST[:PORT], or several with commas", "as -a, and adds up"},
    {0, "memory-limit", "N", as_megabytes, AT(memory_bytes), 4 * KB, 8 * TB, NULL,
     "a number of MB, or a size from 4K to 8T", "as -m"},
    {0, "conn-limit", "N", as_number, AT(max_conns), 1, 1 << 24, NULL,
     "a number from 1 to 16777216", "as -c"},
    {'t', "threads", "N", as_number, AT(threads), 1, UINT32_MAX, NULL,
     "a number above 0", "no effect: more cores take more instances, with -s"},
    {'U', "udp-port", "N", as_number, AT(udp_port), 0, 0, NULL,
     "0, as UDP is not served", "only 0: UDP is not served"},
    {0, "extended", "S", as_extended, AT(ignored), 0, 0, NULL,
     "a list, such as modern,idle_timeout=60", "memcached's -o, such as ext_path=FILE:SIZE"},
    {0, "total-memory", "N|auto", as_memory_or_auto, AT(total_memory_bytes), MB, 8 * TB, NULL,
     "a size such as 4G, a number of MB, or auto", "all of the memory that the process may take"},
    {0, "http", TEXT(http, NULL, "a port, or an address and a port"),
     "[ADDR:]PORT for /metrics, /health and a status page"},
    {0, "disable-watch", SWITCH(disables_watch), "refuse the watch command"},
    {0, "request-timeout", "MS", as_number, AT(request_timeout_ms), 0, 3600000, "0",
     "a number of milliseconds up to 3600000", "most that a command waits for the device; 0 for no limit"},
    {0, "prefix-delimiter", "C", as_character, AT(prefix_delimiter), 0, 0, ":",
     "one character, such as : or /", "what ends a key's prefix, for stats prefixes and detail"},
};
/* clang-format on */

static const struct option_table table = {rows, COUNT_OF(rows)};

/* The last row of each release. A new row goes at the end of the table, so that no abbreviation
 * that was unique in a release loses its meaning. */
static const char *const release_ends[] = {"unix-socket", "extended"};

static const struct option_row *row_named(const char *name) {
    const struct option_row *row = option_named(table, text_span(name));
    assert(row);
    return row;
}

static bool read_as_fatcache(struct options *options, int argc, char **argv, struct error *error) {
    struct command_line line = {.program = "fatcache", .lettered_count = table.count};
    for (size_t i = 0; i < COUNT_OF(release_ends); i++) {
        size_t count = (size_t)(row_named(release_ends[i]) + 1 - rows);
        command_line_add_tier(&line, (struct option_table){rows, count});
    }
    command_line_add_tier(&line, table);
    return command_line_read(&line, options, argc, argv, error);
}

static bool read_as_memcached(struct options *options, int argc, char **argv, struct error *error) {
    struct command_line line = {.program = "memcached",
                                .ignores_stray_words = true,
                                .lettered_count = memcached_options.count};
    command_line_add_tier(&line, memcached_options);
    command_line_add_tier(&line, table);
    return option_table_set_defaults(memcached_options, options, error) &&
           command_line_read(&line, options, argc, argv, error);
}

static uint64_t auto_memory_bytes(uint32_t instance_count) {
    uint64_t machine_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    return cgroup_auto_memory(cgroup_memory_limits(""), machine_bytes, instance_count);
}

static bool check_together(const struct options *options, struct error *error) {
    const struct tls_config *tls = &options->tls;
    if (options->warm_restart && !options->device_path)
        return error_set(error, "a temporary file cannot keep a cache; give --warm-restart a -D");
    if (!tls->cert_path && (tls->key_path || tls->ca_path))
        return error_set(error, "--tls-%s has no certificate to go with; give --tls-cert too",
                         tls->key_path ? "key" : "ca");
    if (tls->cert_path && tls->verify == TLS_VERIFY_REQUIRE && !tls->ca_path)
        return error_set(error, "ssl_verify_mode would reject every client; give ssl_ca_cert too");
    return true;
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error) {
    const char *program = argc ? argv[0] : "", *slash = strrchr(program, '/');
    *options =
        (struct options){.is_memcached = strcmp(slash ? slash + 1 : program, "memcached") == 0};
    if (!option_table_set_defaults(table, options, error) ||
        !(options->is_memcached ? read_as_memcached : read_as_fatcache)(options, argc, argv, error))
        return false;
    if (options->total_memory_is_auto)
        options->total_memory_bytes = auto_memory_bytes(options->share.count);
    return (!options->is_memcached || memcached_options_finish(options, error)) &&
           check_together(options, error);
}

bool options_gave(const struct options *options, const char *name) {
    return option_was_taken(options, row_named(name)->offset);
}

void options_print_help(const struct options *options, FILE *out) {
    if (options->is_memcached) {
        fputs("Usage: memcached [options]\n"
              "This is fatcache, which reads memcached's command line under this name.\n\n",
              out);
        option_table_print(memcached_options, out);
        fputs("\nOptions that only tune memcached's insides are ignored. The long options that\n"
              "fatcache --help lists work too.\n",
              out);
        return;
    }
    fputs("Usage: fatcache [options]\n"
          "A memcached-compatible cache that keeps its values on an SSD.\n\n",
          out);
    option_table_print(table, out);
    fputs("\nSizes also take K, M, G and T.\n", out);
}
