#include "config/fc_total_memory.h"

#include <inttypes.h>

#include "config/fc_options.h"
#include "insight/fc_insight.h"
#include "net/fc_net.h"

/* The program and its libraries, the stack and the kernel's rings; and the AIO helper with its
 * buffer. */
#define PROGRAM_BYTES (8 * MB)
#define AIO_HELPER_BYTES (5 * MB)
#define TLS_LIBRARY_BYTES (6 * MB)

#define LEAST_TRANSFER_BYTES (12 * MB)
#define MOST_TRANSFER_BYTES (2 * GB)

enum {
    /* Of the total: */
    TRANSFER_DIVISOR = 32,
    CONNECTIONS_DIVISOR = 20,
    ASKED_CONNECTIONS_DIVISOR = 4, /* if the operator has chosen -c */
};

static bool has_tls(const struct options *options) {
    return options->tls.cert_path != NULL;
}

/* Returns what is left for the store, or zero. */
static uint64_t share(struct memory_shares *shares, const struct options *options,
                      uint64_t max_connections, struct store_config *store) {
    uint64_t total = shares->total_bytes, each = net_connection_bytes(has_tls(options));
    bool is_asked = options_gave(options, "max-conns") || options->is_memcached;
    uint64_t affordable =
        total / (is_asked ? ASKED_CONNECTIONS_DIVISOR : CONNECTIONS_DIVISOR) / each;
    shares->max_connections = min_u64(max_connections, affordable);
    shares->transfer_bytes =
        options->transfer_bytes
            ? options->transfer_bytes
            : min_u64(max_u64(total / TRANSFER_DIVISOR, LEAST_TRANSFER_BYTES), MOST_TRANSFER_BYTES);
    store->transfer_bytes = shares->transfer_bytes;

    uint64_t item_bytes = max_u64(options->max_item_bytes, options->classes.slab_bytes);
    uint64_t taken = PROGRAM_BYTES + AIO_HELPER_BYTES + (has_tls(options) ? TLS_LIBRARY_BYTES : 0) +
                     INSIGHT_MEMORY_BYTES + net_memory_bound(shares->transfer_bytes, item_bytes) +
                     item_bytes + shares->max_connections * each;
    return total - min_u64(total, taken);
}

/* Raises the total, in whole MB, until it works. The other shares grow with it, but more slowly. */
static void raise_to_least(struct memory_shares *shares, const struct options *options,
                           uint64_t max_connections, struct store_config *store) {
    for (;;) {
        store->total_memory_bytes = share(shares, options, max_connections, store);
        uint64_t least = store_least_memory_bytes(store);
        if (store->total_memory_bytes >= least)
            return;
        shares->total_bytes =
            (shares->total_bytes + max_u64(least - store->total_memory_bytes, MB)) / MB * MB;
    }
}

bool total_memory_share(struct memory_shares *shares, const struct options *options,
                        uint64_t max_connections, struct store_config *store, const struct log *log,
                        struct error *error) {
    uint64_t asked = options->total_memory_bytes;
    *shares = (struct memory_shares){
        .total_bytes = asked,
        .transfer_bytes = options->transfer_bytes
                              ? options->transfer_bytes
                              : transfer_memory_default_bytes(options->memory_bytes),
        .allowed_connections = max_connections,
        .max_connections = max_connections,
    };
    store->memory_bytes =
        !asked || options_gave(options, "max-slab-memory") ? options->memory_bytes : 0;
    store->index_bytes =
        !asked || options_gave(options, "max-index-memory") ? options->index_bytes : 0;
    if (!asked)
        return true;

    raise_to_least(shares, options, max_connections, store);
    if (shares->total_bytes > asked && !options->raises_total_memory)
        return error_set(
            error,
            "--total-memory%s is %" PRIu64
            " MB, and this device and these flags need at least %" PRIu64
            " MB; give --total-memory=%" PRIu64
            "M, or lower -m, -i, -I, -c, --max-item-size or --transfer-memory if you gave them",
            options->total_memory_is_auto ? "=auto" : "", asked / MB, shares->total_bytes / MB,
            shares->total_bytes / MB);
    if (shares->total_bytes > asked)
        log_write(log, LOG_NOTICE,
                  "the process's memory is raised from %" PRIu64 " MB to %" PRIu64
                  " MB, the least that works",
                  asked / MB, shares->total_bytes / MB);
    if (shares->max_connections < max_connections)
        log_write(log, options_gave(options, "max-conns") ? LOG_WARN : LOG_NOTICE,
                  "%" PRIu64 " MB of memory has room for %" PRIu64
                  " connections, so -c is lowered from %" PRIu64 "; for more, %s",
                  shares->total_bytes / MB, shares->max_connections, max_connections,
                  options_gave(options, "max-conns") || options->is_memcached
                      ? "give it more memory"
                      : "give -c, or raise --total-memory");
    return true;
}
