/* The settings, as the command line gives them. */
#ifndef FC_OPTION_VALUES_H
#define FC_OPTION_VALUES_H

#include <limits.h>

#include "device/fc_engine_choice.h"
#include "net/fc_tls_context.h"
#include "restart/fc_cache_start.h"

struct share_choice {
    uint32_t id, count;
};

/* Texts point into argv or into `kept`, and are NULL where they were not given. */
struct options {
    bool shows_help, shows_version, shows_sizes, shows_license;
    bool daemonize, force, dumps_core;
    const char *log_path, *auth_path, *user, *pid_path;
    uint64_t verbosity;

    const char *address, *unix_path, *http;
    bool has_address_list; /* -l was given, so another -l adds to `address` */
    uint64_t port, unix_mask, backlog, max_conns, idle_seconds, request_timeout_ms;
    struct tls_config tls;
    bool asks_for_tls; /* by -Z or --tls-cert, and not just by naming a file in --extended */
    bool disables_dumping, disables_flush_all, disables_watch, enables_shutdown;
    char prefix_delimiter;

    const char *device_path, *overridden_device_path;
    uint64_t device_bytes;
    struct share_choice share;
    unsigned io_engine; /* enum io_engine */
    enum warm_restart_mode warm_restart;

    uint64_t total_memory_bytes; /* zero if it was not given; `auto` has been worked out */
    bool total_memory_is_auto;
    bool raises_total_memory; /* a total that is too small is raised, and not refused */
    uint64_t index_bytes, memory_bytes, hash_power;
    uint64_t max_item_bytes, max_write_rate, transfer_bytes; /* zero where they were not given */
    struct class_config classes;
    unsigned eviction; /* enum store_eviction */

    /* For memcached's sake: */
    bool is_memcached; /* it was run under that name */
    bool has_ext_path;
    bool counts_prefixes;       /* -D turns `stats detail` on */
    bool takes_over_device;     /* a file that is not ours is overwritten, as memcached would */
    bool device_is_memory;      /* the cache file is in memory, and comes out of memcached's -m */
    uint64_t kept_device_bytes; /* such a file is not made smaller if it has at most this size */
    const char *memory_file;
    uint64_t verbose_count, threads, udp_port;
    char ignored[1024]; /* the names of the options that have no effect, with commas */

    /* Private to fc_option_table.c: */
    uint8_t taken[256]; /* a bit for the offset of each setting that was given */
    char kept[4 * PATH_MAX];
    size_t kept_bytes;
};

#endif
