#include "config/fc_options.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "config/fc_options_extended.h"
#include "net/fc_address.h"
#include "util/fc_number.h"
#include "util/fc_text.h"

enum {
    LARGEST_BARE_MB = 512, /* of -I */
    SLAB_ALIGNMENT = 4096,
    FIRST_LONG_ONLY = 256,
};

#define LARGEST_SLAB (512 * MB)

struct option_row;

/* Reads `text` into `field`. On failure the row's `takes` tells the user what would do. */
typedef bool option_parse_fn(const struct option_row *row, const char *text, void *field);

struct option_row {
    char letter;
    const char *name, *placeholder;
    option_parse_fn *parse; /* NULL for a switch */
    size_t offset;
    uint64_t least, most;
    const char *fallback, *takes, *help;
};

static bool in_range(const struct option_row *row, uint64_t value) {
    return value >= row->least && value <= row->most;
}

static bool as_text(const struct option_row *row, const char *text, void *field) {
    (void)row;
    *(const char **)field = text;
    return *text != '\0';
}

static bool as_number(const struct option_row *row, const char *text, void *field) {
    return number_parse_unsigned(text_span(text), field) && in_range(row, *(uint64_t *)field);
}

static bool as_octal(const struct option_row *row, const char *text, void *field) {
    *(uint64_t *)field = strtoull(text, NULL, 8);
    return *text && text[strspn(text, "01234567")] == '\0' && in_range(row, *(uint64_t *)field);
}

static bool as_bytes(const struct option_row *row, const char *text, void *field) {
    return number_parse_size(text_span(text), 1, field) && in_range(row, *(uint64_t *)field);
}

static bool as_megabytes(const struct option_row *row, const char *text, void *field) {
    return number_parse_size(text_span(text), MB, field) && in_range(row, *(uint64_t *)field);
}

/* The original's help says bytes and its code reads MB; no size that works is ambiguous. */
static bool as_slab_size(const struct option_row *row, const char *text, void *field) {
    uint64_t bare;
    bool is_mb = number_parse_unsigned(text_span(text), &bare) && bare <= LARGEST_BARE_MB;
    return (is_mb ? as_megabytes : as_bytes)(row, text, field) &&
           *(uint64_t *)field % SLAB_ALIGNMENT == 0;
}

static bool as_factor(const struct option_row *row, const char *text, void *field) {
    char *end;
    double factor = *(double *)field = strtod(text, &end);
    return *end == '\0' && factor > (double)row->least && factor <= (double)row->most;
}

static bool as_profile(const struct option_row *row, const char *text, void *field) {
    struct chunk_sizes *profile = field;
    profile->count = 0;
    for (uint64_t previous = 0, bytes;; previous = bytes) {
        size_t length = strcspn(text, ",");
        if (!number_parse_size((struct span){text, length}, 1, &bytes) || !in_range(row, bytes) ||
            bytes <= previous || profile->count == CLASS_MAX_COUNT)
            return false;
        profile->bytes[profile->count++] = (uint32_t)bytes;
        if (text[length] == '\0')
            return true;
        text += length + 1;
    }
}

static bool as_share(const struct option_row *row, const char *text, void *field) {
    const char *slash = strchr(text, '/');
    uint64_t id, count;
    if (!slash || !number_parse_unsigned((struct span){text, (size_t)(slash - text)}, &id) ||
        !as_number(row, slash + 1, &count) || id >= count)
        return false;
    *(struct share_choice *)field = (struct share_choice){(uint32_t)id, (uint32_t)count};
    return true;
}

/* The placeholder lists the choices. */
static bool as_choice(const struct option_row *row, const char *text, void *field) {
    const char *choice = row->placeholder;
    for (unsigned number = 0; *choice; number++) {
        size_t length = strcspn(choice, "|");
        if (text_is((struct span){choice, length}, text)) {
            *(unsigned *)field = number;
            return true;
        }
        choice += length + (choice[length] == '|');
    }
    return false;
}

/* `text` is NULL for the option alone. */
static bool as_warm_restart(const struct option_row *row, const char *text, void *field) {
    *(enum warm_restart_mode *)field = text ? WARM_RESTART_ALWAYS : WARM_RESTART_AFTER_STOP;
    return !text || strcmp(text, row->placeholder) == 0;
}

static bool as_addresses(const struct option_row *row, const char *text, void *field) {
    struct endpoint endpoint;
    for (const char *rest = text; rest;)
        if (!address_next_endpoint(&rest, &endpoint))
            return false;
    return as_text(row, text, field);
}

#define AT(field) offsetof(struct options, field)
#define SWITCH(field) NULL, NULL, AT(field), 0, 0, NULL, NULL
#define TEXT(field, fallback, takes) "S", as_text, AT(field), 0, 0, fallback, takes

/* clang-format off */
static const struct option_row rows[] = {
    {'h', "help", SWITCH(shows_help), "print this help; also -?"},
    {'V', "version", SWITCH(shows_version), "print the version"},
    {'S', "show-sizes", SWITCH(shows_sizes), "print the sizes of the data structures"},
    {'d', "daemonize", SWITCH(daemonize), "go into the background once listening"},
    {'o', "output", TEXT(log_path, NULL, "a path"), "log to this file, not to standard error"},
    {'v', "verbosity", "N", as_number, AT(verbosity), 0, 11, "6",
     "a level from 0 to 11", "log level, 0 to 11"},
    {'p', "port", "N", as_number, AT(port), 1, 65535, "11211",
     "a port from 1 to 65535", "TCP port"},
    {'a', "addr", TEXT(address, "0.0.0.0", "an address or a host name"),
     "address or host name to listen on"},
    {'e', "hash-power", "N", as_number, AT(hash_power), 0, 63, "20",
     "a number from 0 to 63", "warn unless the index has 2^N slots"},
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
    {'D', "ssd-device", TEXT(device_path, NULL, "a path"),
     "block device or file; else a temporary file"},
    {'s', "server-id", "I/N", as_share, AT(share), 1, UINT32_MAX, "0/1",
     "I/N with I below N, such as 0/2", "use the I-th of N equal shares of the device"},
    {0, "device-size", "N", as_bytes, AT(device_bytes), MB, 1024 * TB, NULL,
     "a size of at least 1M, such as 100G", "create a missing -D file of this size"},
    {0, "force", SWITCH(force), "use a device that seems to hold something else"},
    {0, "io-engine", "auto|uring|aio", as_choice, AT(io_engine), 0, 0, "auto",
     "auto, uring or aio", "how to do device I/O"},
    {0, "eviction", "clock|fifo", as_choice, AT(eviction), 0, 0, "clock",
     "clock or fifo", "clock keeps items that are read"},
    {0, "warm-restart", "always", as_warm_restart, AT(warm_restart), 0, 0, NULL,
     "always, or no value", "keep the cache over a stop; with always, over a kill too"},
    {'c', "max-conns", "N", as_number, AT(max_conns), 1, 1 << 24, "16384",
     "a number from 1 to 16777216", "most client connections"},
    {'Y', "auth-file", TEXT(auth_path, NULL, "a path"), "require a login from this file"},
    {'u', "user", TEXT(user, NULL, "a user name or number"), "run as this user once the device is open"},
    {'P', "pid-file", TEXT(pid_path, NULL, "a path"), "write the process id to this file"},
    {0, "unix-socket", TEXT(unix_path, NULL, "a path"), "listen on this socket, not on TCP"},
    /* The rows above are the first release's: see next_option(). */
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
    {0, "tls-cert", TEXT(tls_cert_path, NULL, "a path"), "serve TLS only, with this chain"},
    {0, "tls-key", TEXT(tls_key_path, NULL, "a path"), "the certificate's private key"},
    {0, "tls-ca", TEXT(tls_ca_path, NULL, "a path"), "require client certificates from this CA"},
    {0, "disable-dumping", SWITCH(disables_dumping), "refuse to list keys"},
    {0, "disable-flush-all", SWITCH(disables_flush_all), "refuse flush_all"},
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
    {0, "extended", TEXT(extended, NULL, "a list, such as modern,idle_timeout=60"),
     "modern, track_sizes, idle_timeout=N, ext_path=FILE:SIZE"},
};
/* clang-format on */

static_assert(COUNT_OF(rows) <= 64, "options.given has a bit for each row");

/* What getopt_long() returns for the row. */
static int code_of(const struct option_row *row) {
    return row->letter ? row->letter : FIRST_LONG_ONLY + (int)(row - rows);
}

static const struct option_row *row_with_code(int code) {
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        if (code_of(row) == code)
            return row;
    return NULL;
}

static void name_row(const struct option_row *row, char *name, size_t size) {
    if (row->letter)
        snprintf(name, size, "-%c (--%s)", row->letter, row->name);
    else
        snprintf(name, size, "--%s", row->name);
}

static const struct option_row *row_named(const char *name) {
    const struct option_row *row = rows;
    while (strcmp(row->name, name) != 0) {
        row++;
        assert(row < rows + COUNT_OF(rows));
    }
    return row;
}

static uint64_t bit_of(const struct option_row *row) {
    return (uint64_t)1 << (row - rows);
}

static bool value_is_optional(const struct option_row *row) {
    return row->parse == as_warm_restart;
}

/* Keeps a text that argv does not hold as it is wanted. NULL if there is no room. */
PRINTF_LIKE(3)
static const char *keep(struct options *options, struct error *error, const char *format, ...) {
    char *text = options->kept + options->kept_bytes;
    size_t room = sizeof options->kept - options->kept_bytes;
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(text, room, format, arguments);
    va_end(arguments);
    if (length >= room) {
        error_set(error, "the command line is too long; give each option once");
        return NULL;
    }
    options->kept_bytes += length + 1;
    return text;
}

/* `name` is what the user called the option. Blanks round the value are dropped, as a chart that
 * passes "-m 2048" as one argument leaves one. */
static bool apply(struct options *options, const struct option_row *row, const char *name,
                  struct span value, struct error *error) {
    value = text_trim(value);
    const char *text = value.bytes[value.length] == '\0'
                           ? value.bytes
                           : keep(options, error, "%.*s", (int)value.length, value.bytes);
    return text && (row->parse(row, text, (char *)options + row->offset) ||
                    error_set(error, "%s cannot be '%s'; give it %s", name, text, row->takes));
}

static bool apply_extended(struct options *options, const char *row_name, const char *name,
                           struct span value, struct error *error) {
    if (!value.bytes)
        return true;
    options->given |= bit_of(row_named(row_name));
    return apply(options, row_named(row_name), name, value, error);
}

/* `found` has what earlier lists held. */
static bool take_extended(struct options *options, struct extended *found, struct error *error) {
    bool had_path = found->device_path.bytes != NULL;
    found->idle_timeout = (struct span){0};
    return extended_parse(options->extended, found, error) &&
           apply_extended(options, "idle-timeout", "idle_timeout", found->idle_timeout, error) &&
           (had_path ||
            (apply_extended(options, "ssd-device", "ext_path's file", found->device_path, error) &&
             apply_extended(options, "device-size", "ext_path's size", found->device_size, error)));
}

static bool check_log_path(const char *path, struct error *error) {
    return !extended_resembles(path) ||
           error_set(error,
                     "-o names the log file here, and '%s' looks like memcached's -o; pass "
                     "--extended=%s, or -o ./%s for a log of that name",
                     path, path, path);
}

/* `text` is NULL if the option came with no value. */
static bool take_row(struct options *options, struct extended *extended,
                     const struct option_row *row, const char *text, struct error *error) {
    const char *earlier_addresses = options->given & bit_of(row) ? options->address : NULL;
    options->given |= bit_of(row);
    if (!row->parse)
        return *(bool *)((char *)options + row->offset) = true;
    if (!text && value_is_optional(row))
        return row->parse(row, NULL, (char *)options + row->offset);
    char name[64];
    name_row(row, name, sizeof name);
    if (!text)
        return error_set(error, "%s has no value; give it %s", name, row->takes);
    if (!apply(options, row, name, text_span(text), error))
        return false;

    if (row->parse == as_addresses && earlier_addresses)
        return (options->address =
                    keep(options, error, "%s,%s", earlier_addresses, options->address)) != NULL;
    if (row->offset == AT(log_path))
        return check_log_path(options->log_path, error);
    return row->offset != AT(extended) || take_extended(options, extended, error);
}

/* The table, as getopt_long() wants it. */
struct grammar {
    char letters[2 * COUNT_OF(rows) + sizeof "+:"];
    struct option longs[COUNT_OF(rows) + 1], first_longs[COUNT_OF(rows) + 1];
};

static void describe_for_getopt(struct grammar *grammar) {
    *grammar = (struct grammar){.letters = "+:"};
    char *letters = strchr(grammar->letters, '\0');
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const struct option_row *row = &rows[i];
        if (row->letter)
            letters += sprintf(letters, row->parse ? "%c:" : "%c", row->letter);
        int value = value_is_optional(row) ? optional_argument : required_argument;
        grammar->longs[i] = (struct option){
            .name = row->name, .has_arg = row->parse ? value : no_argument, .val = code_of(row)};
        if (row <= row_named("unix-socket"))
            grammar->first_longs[i] = grammar->longs[i];
    }
}

/* A long name may be cut short while it stays unique. One that was unique in the first release
 * keeps its meaning, however many later names share it. */
static int next_option(const struct grammar *grammar, int argc, char **argv) {
    int code = getopt_long(argc, argv, grammar->letters, grammar->longs, NULL);
    if (code != '?' || optopt)
        return code;
    optind--;
    return getopt_long(argc, argv, grammar->letters, grammar->first_longs, NULL);
}

static bool take_option(struct options *options, struct extended *extended, int code,
                        const char *word, struct error *error) {
    if (code == '?' && optopt == '?')
        code = 'h';
    if (code == '?' && optopt && !row_with_code(optopt))
        return error_set(error, "there is no option -%c; see fatcache --help", optopt);
    if (code == '?')
        return error_set(error, "there is no option %s; see fatcache --help", word);
    const struct option_row *row = row_with_code(code == ':' ? optopt : code);
    return take_row(options, extended, row, code == ':' ? NULL : optarg, error);
}

static bool check_together(const struct options *options, struct error *error) {
    if (options->warm_restart && !options->device_path)
        return error_set(error, "a temporary file cannot keep a cache; give --warm-restart a -D");
    if (!options->tls_cert_path && (options->tls_key_path || options->tls_ca_path))
        return error_set(error, "--tls-%s has no certificate to go with; give --tls-cert too",
                         options->tls_key_path ? "key" : "ca");
    return true;
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error) {
    *options = (struct options){0};
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        if (row->fallback && !apply(options, row, row->name, text_span(row->fallback), error))
            return false;

    struct grammar grammar;
    struct extended extended = {0};
    describe_for_getopt(&grammar);
    optind = 0;
    for (int code; (code = next_option(&grammar, argc, argv)) != -1;)
        if (!take_option(options, &extended, code, argv[optind - 1], error))
            return false;
    if (optind < argc && strcmp(argv[optind], "always") == 0)
        return error_set(error, "'always' is not an option; write --warm-restart=always");
    if (optind < argc)
        return error_set(error, "'%s' is not an option; see fatcache --help", argv[optind]);

    return check_together(options, error);
}

bool options_gave(const struct options *options, const char *name) {
    size_t offset = row_named(name)->offset;
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        if (row->offset == offset && options->given & bit_of(row))
            return true;
    return false;
}

void options_print_help(FILE *out) {
    fputs("Usage: fatcache [options]\n"
          "A memcached-compatible cache that keeps its values on an SSD.\n\n",
          out);
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++) {
        char long_form[64];
        const char *form = value_is_optional(row) ? "--%s[=%s]" : row->parse ? "--%s=%s" : "--%s";
        snprintf(long_form, sizeof long_form, form, row->name, row->placeholder);
        if (row->letter)
            fprintf(out, "  -%c, %-27s %s", row->letter, long_form, row->help);
        else
            fprintf(out, "      %-27s %s", long_form, row->help);
        if (row->fallback)
            fprintf(out, " (default: %s)", row->fallback);
        fputc('\n', out);
    }
    fputs("\nSizes also take K, M, G and T.\n", out);
}
