#include "config/fc_options_extended.h"

#include <strings.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

static bool as_ext_path(const struct option_use *use) {
    struct options *options = use->options;
    /* A third part says which items the file is for, and `default` means all of them. */
    static const char all_items[] = ":default";
    size_t length = strlen(use->text), last = length - min_u64(length, strlen(all_items));
    length = strcmp(use->text + last, all_items) == 0 ? last : length;
    const char *colon = memrchr(use->text, ':', length);
    if (!colon || colon == use->text)
        return false;
    if (options->has_ext_path)
        return error_set(use->error, "a second ext_path is not supported: run an instance for "
                                     "each file");
    options->has_ext_path = true;

    /* clang-format off */
    static const struct option_row
        file = {0, NULL, "S", as_device, AT(device_path), 0, 0, NULL, "a path", NULL},
        size = {0, NULL, "N", as_bytes, AT(device_bytes), MB, 1024 * TB, NULL,
                "a size of at least 1M, such as 100G", NULL};
    /* clang-format on */
    struct span path = {use->text, (size_t)(colon - use->text)};
    if (!option_take(options, &file, "ext_path's file", path, use->error))
        return false;
    options->takes_over_device = options->is_memcached;
    return option_take(options, &size, "ext_path's size",
                       (struct span){colon + 1, length - path.length - 1}, use->error);
}

/* memcached numbers the formats from 1. */
static bool as_key_format(const struct option_use *use) {
    bool is_der = strcasecmp(use->text, "DER") == 0 || strcmp(use->text, "2") == 0;
    *(bool *)use->field = is_der;
    return is_der || strcasecmp(use->text, "PEM") == 0 || strcmp(use->text, "1") == 0;
}

/* Its mode 3 differs from 2 only in renegotiation, which is never allowed here. */
static bool as_verify_mode(const struct option_use *use) {
    uint64_t mode;
    if (!number_parse_unsigned(text_span(use->text), &mode) || mode > 3)
        return false;
    *(enum tls_verify *)use->field = (enum tls_verify)min_u64(mode, TLS_VERIFY_REQUIRE);
    return true;
}

/* A minor version of TLS 1, alone or in full. */
static bool as_tls_version(const struct option_use *use) {
    static const char prefix[] = "tlsv1.";
    size_t skipped = strncasecmp(use->text, prefix, strlen(prefix)) == 0 ? strlen(prefix) : 0;
    uint64_t minor;
    if (!number_parse_unsigned(text_span(use->text + skipped), &minor) || minor > 3)
        return false;
    *(int *)use->field = TLS_VERSION_1_0 + (int)minor;
    return true;
}

#define TUNING(name)                                                                               \
    { 0, name, IGNORED("[=S]"), NULL }
#define LACKING(name, advice)                                                                      \
    { 0, name, REFUSED("[=S]", advice), NULL }
#define NO_PROXY "put memcached's proxy or twemproxy in front of the instances"

/* clang-format off */
static const struct option_row rows[] = {
    {0, "ext_path", "S", as_ext_path, AT(has_ext_path), 0, 0, NULL,
     "FILE:SIZE, such as ext_path=cache:10G", NULL},
    {0, "idle_timeout", "N", as_number, AT(idle_seconds), 0, UINT32_MAX, NULL,
     "a number of seconds", NULL},
    {0, "ssl_chain_cert", TEXT(tls.cert_path, NULL, "a path"), NULL},
    {0, "ssl_key", TEXT(tls.key_path, NULL, "a path"), NULL},
    {0, "ssl_ca_cert", TEXT(tls.ca_path, NULL, "a path"), NULL},
    {0, "ssl_ciphers", TEXT(tls.ciphers, NULL, "a list in OpenSSL's form"), NULL},
    {0, "ssl_keyformat", "S", as_key_format, AT(tls.key_is_der), 0, 0, NULL, "PEM or DER", NULL},
    {0, "ssl_verify_mode", "N", as_verify_mode, AT(tls.verify), 0, 0, NULL,
     "0 (none), 1 (request), 2 or 3 (require)", NULL},
    {0, "ssl_min_version", "S", as_tls_version, AT(tls.min_version), 0, 0, NULL,
     "0 to 3, or tlsv1.0 to tlsv1.3", NULL},

    LACKING("no_maxconns_fast", "a connection past -c is always refused; leave it out"),
    LACKING("drop_privileges", "filter system calls with systemd or the container's runtime"),
    LACKING("sock_cookie_id", "have the firewall match the port or the user"),
    LACKING("proxy_config", NO_PROXY), LACKING("proxy_arg", NO_PROXY),
    LACKING("proxy_uring", NO_PROXY), LACKING("proxy_memprofile", NO_PROXY),

    /* These change nothing that a client can store or fetch. */
    TUNING("modern"), TUNING("no_modern"), TUNING("track_sizes"), TUNING("maxconns_fast"),
    TUNING("hashpower"), TUNING("hash_algorithm"), TUNING("hashexpand"), TUNING("no_hashexpand"),
    TUNING("lru_crawler"), TUNING("no_lru_crawler"), TUNING("lru_crawler_sleep"),
    TUNING("lru_crawler_tocrawl"), TUNING("lru_maintainer"), TUNING("no_lru_maintainer"),
    TUNING("hot_lru_pct"), TUNING("warm_lru_pct"), TUNING("hot_max_factor"),
    TUNING("warm_max_factor"), TUNING("temporary_ttl"), TUNING("tail_repair_time"),
    TUNING("slab_reassign"), TUNING("no_slab_reassign"), TUNING("slab_automove"),
    TUNING("no_slab_automove"), TUNING("slab_automove_ratio"), TUNING("slab_automove_window"),
    TUNING("slab_automove_freeratio"), TUNING("slab_sizes"), TUNING("slab_chunk_max"),
    TUNING("chunked_items"), TUNING("no_chunked_items"), TUNING("inline_ascii_resp"),
    TUNING("no_inline_ascii_resp"), TUNING("read_buf_mem_limit"), TUNING("resp_obj_mem_limit"),
    TUNING("watcher_logbuf_size"), TUNING("worker_logbuf_size"), TUNING("no_drop_privileges"),
    TUNING("relaxed_privileges"), TUNING("ext_page_size"), TUNING("ext_wbuf_size"),
    TUNING("ext_threads"), TUNING("ext_io_depth"), TUNING("ext_item_size"), TUNING("ext_item_age"),
    TUNING("ext_low_ttl"), TUNING("ext_drop_unread"), TUNING("ext_recache_rate"),
    TUNING("ext_compact_under"), TUNING("ext_drop_under"), TUNING("ext_max_frag"),
    TUNING("ext_max_sleep"), TUNING("ssl_wbuf_size"), TUNING("ssl_session_cache"),
    TUNING("ssl_kernel_tls"),
    LACKING("expirezero_does_not_evict", "any item may be evicted; leave it out"),
};
/* clang-format on */

static const struct option_table table = {rows, COUNT_OF(rows)};

struct setting {
    struct span name, value; /* value.bytes is NULL if there is no "=" */
};

/* Takes one setting off the front of the list, and leaves NULL after the last. */
static struct setting next_setting(const char **list) {
    const char *start = *list;
    size_t length = strcspn(start, ","), name_length = strcspn(start, ",=");
    *list = start[length] ? start + length + 1 : NULL;
    struct setting setting = {.name = text_trim((struct span){start, name_length})};
    if (name_length < length)
        setting.value = text_trim((struct span){start + name_length + 1, length - name_length - 1});
    return setting;
}

bool as_extended(const struct option_use *use) {
    for (const char *list = use->text; list;) {
        struct setting setting = next_setting(&list);
        /* A template that joins optional parts leaves commas with nothing between them. */
        if (!setting.name.length && !setting.value.bytes)
            continue;
        const struct option_row *row = option_named(table, setting.name);
        if (!row)
            return error_set(use->error,
                             "%s has no option '%.*s'; check its spelling, or leave it "
                             "out",
                             use->name, (int)setting.name.length, setting.name.bytes);
        if (!option_take(use->options, row, row->name, setting.value, use->error))
            return false;
    }
    return true;
}

bool extended_resembles(const char *text) {
    while (text) {
        struct setting setting = next_setting(&text);
        if (strspn(setting.name.bytes, "abcdefghijklmnopqrstuvwxyz_") < setting.name.length)
            return false;
        /* A later memcached will have more names, and nearly all have an underscore. */
        bool is_compound = memchr(setting.name.bytes, '_', setting.name.length);
        if ((is_compound && setting.value.bytes) || option_named(table, setting.name))
            return true;
    }
    return false;
}
