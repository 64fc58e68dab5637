#include "config/fc_total_memory.h"

#include <inttypes.h>

#include "config/fc_option_table.h"
#include "device/fc_engine.h"
#include "device/fc_label.h"
#include "insight/fc_insight.h"
#include "net/fc_net.h"

/* The program and its libraries, the stack and the kernel's rings. */
#define PROGRAM_BYTES (8 * MB)
#define TLS_LIBRARY_BYTES (6 * MB)

/* A total that has to be raised anyway gets this much beyond the least, for the index and the pool.
 */
#define RAISED_MARGIN_BYTES (8 * MB)

#define LEAST_TRANSFER_BYTES (12 * MB)
#define MOST_TRANSFER_BYTES (2 * GB)

enum {
    /* Each of these takes such a part of the total. */
    TRANSFER_DIVISOR = 32,
    CONNECTIONS_DIVISOR = 20,
    ASKED_CONNECTIONS_DIVISOR = 4, /* if the operator has chosen -c */

    /* Beside a device that is memory, the index and the pool have this part of the device's size.
     * That indexes items of 64 bytes. With larger ones it is the pool's, and holds items too. */
    DEVICE_INDEX_DIVISOR = 4,
};

static uint64_t choose_transfer_bytes(const struct options *options, uint64_t total_bytes,
                                      uint64_t device_bytes) {
    if (options->transfer_bytes)
        return options->transfer_bytes;
    if (!total_bytes)
        return transfer_memory_default_bytes(options->memory_bytes);
    uint64_t process_bytes = total_bytes - min_u64(total_bytes, device_bytes);
    return min_u64(max_u64(process_bytes / TRANSFER_DIVISOR, LEAST_TRANSFER_BYTES),
                   MOST_TRANSFER_BYTES);
}

static uint64_t connection_memory_bytes(const struct options *options, uint64_t total_bytes) {
    if (!total_bytes)
        return UINT64_MAX;
    bool is_asked = option_was_taken(options, AT(max_conns)) || options->is_memcached;
    return total_bytes / (is_asked ? ASKED_CONNECTIONS_DIVISOR : CONNECTIONS_DIVISOR);
}

/* Works out the rest of *shares from its total, and gives the store what they leave, or zero. */
static void share(struct memory_shares *shares, struct store_config *store) {
    const struct options *options = shares->options;
    bool has_tls = options->tls.cert_path != NULL;
    uint64_t total = shares->total_bytes, each = net_connection_bytes(has_tls);
    uint64_t item_bytes = max_u64(store->max_item_bytes, store->classes.slab_bytes);
    uint64_t device_bytes = options->device_is_memory ? LABEL_BYTES + store->area_bytes : 0;
    shares->max_connections =
        min_u64(shares->allowed_connections, connection_memory_bytes(options, total) / each);
    shares->transfer_bytes = choose_transfer_bytes(options, total, device_bytes);
    shares->rows = (struct memory_table){
        .budget_program_bytes = PROGRAM_BYTES + (has_tls ? TLS_LIBRARY_BYTES : 0),
        .budget_io_engine_bytes = shares->engine_bytes,
        .budget_insight_bytes = INSIGHT_MEMORY_BYTES,
        .budget_connections_bytes = shares->max_connections * each,
        .budget_transfer_bytes = net_memory_bound(shares->transfer_bytes, item_bytes),
        .budget_device_bytes = device_bytes,
    };
    store->client_read_bytes = net_read_bytes(shares->transfer_bytes);
    store->total_memory_bytes = total - min_u64(total, memory_table_sum(&shares->rows));
}

static void share_other_total(const void *owner, uint64_t total_bytes, struct store_config *store) {
    struct memory_shares shares = *(const struct memory_shares *)owner;
    shares.total_bytes = total_bytes;
    share(&shares, store);
}

/* Raises the total, in whole MB, until it works. The other shares grow with it, but more slowly. */
static void raise_to_least(struct memory_shares *shares, struct store_config *store) {
    uint64_t margin = shares->options->raises_total_memory ? RAISED_MARGIN_BYTES : 0;
    for (uint64_t least;
         store->total_memory_bytes < (least = store_least_memory_bytes(store) + margin);) {
        shares->total_bytes =
            (shares->total_bytes + max_u64(least - store->total_memory_bytes, MB)) / MB * MB;
        share(shares, store);
    }
}

/* Under a total, -m and -i count only if they were given. */
static void take_fixed_parts(const struct options *options, struct store_config *store) {
    bool has_total = options->total_memory_bytes != 0;
    store->memory_bytes =
        !has_total || option_was_taken(options, AT(memory_bytes)) ? options->memory_bytes : 0;
    store->index_bytes =
        !has_total || option_was_taken(options, AT(index_bytes)) ? options->index_bytes : 0;
}

static bool has_room_for_device(const struct options *options, uint64_t device_bytes) {
    struct memory_shares shares = {.options = options,
                                   .total_bytes = options->total_memory_bytes,
                                   .engine_bytes =
                                       ENGINE_HELPER_BYTES, /* which is not chosen yet */
                                   .allowed_connections = options->max_conns};
    struct store_config store = {.classes = options->classes,
                                 .max_item_bytes = options->max_item_bytes,
                                 .area_bytes = device_bytes - LABEL_BYTES};
    take_fixed_parts(options, &store);
    share(&shares, &store);
    return store.total_memory_bytes >=
           store_least_memory_bytes(&store) + device_bytes / DEVICE_INDEX_DIVISOR;
}

uint64_t total_memory_device_bytes(const struct options *options) {
    uint64_t fitting_mb = 0, too_many_mb = options->total_memory_bytes / MB;
    while (fitting_mb + 1 < too_many_mb) {
        uint64_t mb = (fitting_mb + too_many_mb) / 2;
        *(has_room_for_device(options, mb * MB) ? &fitting_mb : &too_many_mb) = mb;
    }
    return fitting_mb * MB;
}

bool total_memory_share(struct memory_shares *shares, const struct options *options,
                        uint64_t max_connections, uint64_t engine_bytes, struct store_config *store,
                        const struct log *log, struct error *error) {
    uint64_t asked = options->total_memory_bytes;
    *shares = (struct memory_shares){.options = options,
                                     .total_bytes = asked,
                                     .engine_bytes = engine_bytes,
                                     .allowed_connections = max_connections};
    take_fixed_parts(options, store);
    share(shares, store);
    if (asked)
        raise_to_least(shares, store);
    store->process = (struct store_process){.total_bytes = shares->total_bytes,
                                            .is_memcached = options->is_memcached,
                                            .holds_device = options->device_is_memory,
                                            .share_total = share_other_total,
                                            .owner = shares};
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
                  " MB, the least that works well",
                  asked / MB, shares->total_bytes / MB);
    if (shares->max_connections < max_connections)
        log_write(log, option_was_taken(options, AT(max_conns)) ? LOG_WARN : LOG_NOTICE,
                  "%" PRIu64 " MB of memory has room for %" PRIu64
                  " connections, so -c is lowered from %" PRIu64 "; for more, %s",
                  shares->total_bytes / MB, shares->max_connections, max_connections,
                  option_was_taken(options, AT(max_conns)) || options->is_memcached
                      ? "give it more memory"
                      : "give -c, or raise --total-memory");
    return true;
}
