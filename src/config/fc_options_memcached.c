#include "config/fc_options_memcached.h"

#include <string.h>
#include <unistd.h>

#include "config/fc_options_extended.h"
#include "config/fc_total_memory.h"
#include "util/fc_number.h"
#include "util/fc_text.h"

#define SMALLEST_DEVICE_BYTES (32 * MB)
#define SMALL_PROCESS_BYTES (128 * MB)

enum {
    SLABS_BESIDE_ITEM = 16
};

static bool as_total_memory(const struct option_use *use) {
    use->options->raises_total_memory = true;
    use->options->total_memory_is_auto = false;
    /* A chart that works -m out from the pod's limit may leave a fraction, which memcached drops.
     */
    struct span whole, fraction;
    uint64_t unused;
    struct option_use rounded = *use;
    if (text_split(text_span(use->text), '.', &whole, &fraction) &&
        number_parse_unsigned(fraction, &unused))
        rounded.text =
            option_keep(use->options, use->error, "%.*s", (int)whole.length, whole.bytes);
    return rounded.text && as_megabytes(&rounded);
}

static bool as_count(const struct option_use *use) {
    ++*(uint64_t *)use->field;
    return true;
}

static bool as_protocol(const struct option_use *use) {
    if (strcmp(use->text, "ascii") == 0 || strcmp(use->text, "binary") == 0)
        return error_set(use->error,
                         "%s %s is not supported: each client's first byte chooses its protocol; "
                         "leave it out",
                         use->name, use->text);
    return strcmp(use->text, "auto") == 0;
}

/* memcached takes the first character of any text, but a path is meant for fatcache's own -D. */
static bool as_delimiter(const struct option_use *use) {
    if (strchr(use->text, '/') && use->text[1])
        return error_set(use->error,
                         "%s is the delimiter of key prefixes under the name memcached; name a "
                         "device with -o ext_path",
                         use->name);
    use->options->counts_prefixes = true;
    *(char *)use->field = use->text[0];
    return use->text[0] != '\0';
}

/* clang-format off */
static const struct option_row rows[] = {
    {'p', "port", "N", as_number, AT(port), 0, 65535, "11211",
     "a port from 1 to 65535", "TCP port"},
    {'l', "listen", "S", as_addresses, AT(address), 0, 0, NULL,
     "[notls:]HOST[:PORT], or several with commas", "[notls:]HOST[:PORT]; else every address"},
    {'s', "unix-socket", TEXT(unix_path, NULL, "a path"), "listen on this socket, not on TCP"},
    {'a', "unix-mask", "N", as_octal, AT(unix_mask), 0, 0777, "700",
     "octal permissions, such as 770", "the socket's permissions, in octal"},
    {'b', "listen-backlog", "N", as_number, AT(backlog), 0, INT32_MAX, "1024",
     "a number, or 0 for the kernel's limit", "most connections that wait to be accepted"},
    {'c', "conn-limit", "N", as_number, AT(max_conns), 1, 1 << 24, "1024",
     "a number from 1 to 16777216", "most client connections"},
    {'m', "memory-limit", "N", as_total_memory, AT(total_memory_bytes), 1, 8 * TB, "64",
     "a number of MB", "all of the memory, in MB; raised to the least that works"},
    {'I', "max-item-size", "N", as_bytes, AT(max_item_bytes), KB, GB, "1m",
     "a size from 1k to 1024m", "largest item"},
    {'o', "extended", "S", as_extended, AT(ignored), 0, 0, NULL, "a list, such as ext_path=FILE:SIZE",
     "ext_path=FILE:SIZE, idle_timeout=N and the ssl_ options"},
    {'e', "memory-file", TEXT(memory_file, NULL, "a path"),
     "keep the cache over a restart: in ext_path's file, or else this one"},
    {'Z', "enable-ssl", SWITCH(asks_for_tls), "serve TLS, with -o ssl_chain_cert"},
    {'Y', "auth-file", TEXT(auth_path, NULL, "a path"), "require a login from this file"},
    {'A', "enable-shutdown", SWITCH(enables_shutdown), "allow the shutdown command"},
    {'F', "disable-flush-all", SWITCH(disables_flush_all), "refuse flush_all and flush_prefix"},
    {'X', "disable-dumping", SWITCH(disables_dumping), "refuse to list keys"},
    {'W', "disable-watch", SWITCH(disables_watch), "refuse the watch command"},
    {'D', NULL, "C", as_delimiter, AT(prefix_delimiter), 0, 0, NULL, "a character, such as :",
     "what ends a key's prefix; also turns stats detail on"},
    {'d', "daemon", SWITCH(daemonize), "go into the background once listening"},
    {'u', "user", TEXT(user, NULL, "a user name or number"), "if started as root, run as this user"},
    {'P', "pidfile", TEXT(pid_path, NULL, "a path"), "write the process id to this file"},
    {'r', "enable-coredumps", SWITCH(dumps_core), "raise the limit on core files"},
    {'v', "verbose", NULL, as_count, AT(verbose_count), 0, 0, NULL, NULL,
     "log more; -vv logs every request"},
    {'h', "help", SWITCH(shows_help), "print this help"},
    {'V', "version", SWITCH(shows_version), "print the version"},
    {'i', "license", SWITCH(shows_license), "print the license's name"},

    /* These only tune memcached's insides. */
    {'t', "threads", IGNORED("N"), NULL},
    {'f', "slab-growth-factor", IGNORED("D"), NULL},
    {'n', "slab-min-size", IGNORED("N"), NULL},
    {'R', "max-reqs-per-event", IGNORED("N"), NULL},
    {'k', "lock-memory", IGNORED(NULL), NULL},
    {'L', "enable-largepages", IGNORED(NULL), NULL},
    {'N', "napi_ids", IGNORED("N"), NULL},
    {0, "napi-ids", IGNORED("N"), NULL},

    /* These ask for what is not offered, or do with most values. */
    {'U', "udp-port", "N", as_number, AT(udp_port), 0, 0, NULL, "0, as UDP is not served", NULL},
    {'B', "protocol", "S", as_protocol, AT(ignored), 0, 0, NULL, "auto", NULL},
    {'M', "disable-evictions", REFUSED(NULL, "a full cache always evicts; leave it out"), NULL},
    {'C', "disable-cas", REFUSED(NULL, "every item has a cas value; leave it out"), NULL},
    {'S', "enable-sasl", REFUSED(NULL, "put the accounts in a file for -Y, which binary clients "
                                       "use through SASL PLAIN"), NULL},
};
/* clang-format on */

const struct option_table memcached_options = {rows, COUNT_OF(rows)};

/* Any -I that memcached would take must fit, with room for the slabs around such an item. */
static uint64_t least_device_bytes(const struct options *options) {
    return max_u64(SMALLEST_DEVICE_BYTES, align_up(2 * options->max_item_bytes, MB) +
                                              SLABS_BESIDE_ITEM * options->classes.slab_bytes);
}

static void size_device(struct options *options) {
    uint64_t total = options->total_memory_bytes / MB * MB;
    uint64_t bytes = options->device_is_memory ? total_memory_device_bytes(options)
                     : options->memory_file    ? total
                                               : DISK_TEMPORARY_BYTES;
    options->device_bytes = max_u64(bytes, least_device_bytes(options));
    /* The first releases left the process this much, and their saved caches are to be kept. */
    options->kept_device_bytes = total - min_u64(total, max_u64(total / 4, SMALL_PROCESS_BYTES));
}

/* With no ext_path, the device is -e's file, which memcached makes as large as -m, or else a
 * temporary one. Where that file can only be memory, it comes out of -m. */
static void choose_device(struct options *options) {
    if (options->memory_file && !options->warm_restart)
        options->warm_restart = WARM_RESTART_AFTER_STOP;
    if (options->device_path)
        return;
    options->device_path = options->memory_file;
    options->takes_over_device = options->memory_file != NULL;
    options->device_is_memory = disk_would_be_memory(options->device_path);
    if (!options->device_bytes)
        size_device(options);
    else if (options->device_is_memory) /* --device-size comes on top of -m */
        options->total_memory_bytes += options->device_bytes;
}

/* What can be written to depends on who asks. A -u that does not work is refused at the start. */
static void choose_device_as_user(struct options *options) {
    struct user user = {0};
    struct error unused;
    if (options->user && user_find(&user, options->user, &unused))
        user_start_acting(&user, &unused);
    choose_device(options);
    user_borrow_root(&user);
}

/* memcached reads the ssl_ options only with -Z, and never uses them on a Unix socket. */
static bool choose_tls(struct options *options, struct error *error) {
    if (options->asks_for_tls && !options->tls.cert_path)
        return error_set(error, "-Z has no certificate to serve; add -o ssl_chain_cert=FILE");
    struct tls_config *tls = &options->tls;
    if ((options->asks_for_tls && !options->unix_path) ||
        !(tls->cert_path || tls->key_path || tls->ca_path))
        return true;
    option_note_ignored(options, options->asks_for_tls ? "-Z (as the socket is a Unix one)"
                                                       : "the ssl_ options (as there is no -Z)");
    *tls = (struct tls_config){0};
    return true;
}

bool memcached_options_finish(struct options *options, struct error *error) {
    static const enum log_level levels[] = {LOG_NOTICE, LOG_INFO, LOG_REQUESTS, LOG_MOST};
    if (!option_was_taken(options, AT(verbosity)))
        options->verbosity = levels[min_u64(options->verbose_count, COUNT_OF(levels) - 1)];
    if (!option_was_taken(options, AT(address)))
        options->address = "*";
    if (!options->port && !options->unix_path)
        return error_set(error, "-p 0 turns TCP off; give -p a port, or -s a socket");
    /* Charts name a user, and also start the container as one. */
    if (options->user && geteuid() != 0) {
        option_note_ignored(options, "-u (as it was not started as root)");
        options->user = NULL;
    }
    if (options->counts_prefixes && options->disables_dumping) {
        option_note_ignored(options, "-D (as -X hides prefixes)");
        options->counts_prefixes = false;
    }
    choose_device_as_user(options);
    return choose_tls(options, error);
}
