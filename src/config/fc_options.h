/* The command line. Each option's name, type, range, default and help is one row of a table. */
#ifndef FC_OPTIONS_H
#define FC_OPTIONS_H

#include <limits.h>
#include <stdio.h>

#include "device/fc_engine.h"
#include "restart/fc_cache_start.h"

struct share_choice {
    uint32_t id, count;
};

/* Texts point into argv or into `kept`, and are NULL where they were not given. */
struct options {
    bool shows_help, shows_version, shows_sizes;
    bool daemonize, force;
    const char *log_path, *address, *device_path, *auth_path, *user, *pid_path, *unix_path;
    enum warm_restart_mode warm_restart;
    bool disables_dumping, disables_flush_all;
    const char *tls_cert_path, *tls_key_path, *tls_ca_path;
    uint64_t max_item_bytes, max_write_rate, transfer_bytes; /* zero where they were not given */
    uint64_t idle_seconds, unix_mask;
    uint64_t verbosity, port, hash_power, max_conns;
    uint64_t index_bytes, memory_bytes, device_bytes;
    struct class_config classes;
    struct share_choice share;
    unsigned io_engine;         /* enum io_engine */
    unsigned eviction;          /* enum store_eviction */
    const char *extended;       /* the last --extended */
    uint64_t threads, udp_port; /* accepted for memcached's sake */
    uint64_t given;             /* see options_gave() */
    char kept[4 * PATH_MAX];
    size_t kept_bytes;
};

bool options_parse(struct options *options, int argc, char **argv, struct error *error);

/* Whether the command line had the option with this long name, in any spelling. */
bool options_gave(const struct options *options, const char *name);

void options_print_help(FILE *out);

#endif
