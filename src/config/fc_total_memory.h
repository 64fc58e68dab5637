/* Shares --total-memory out between the process, its clients and the store. The store shares out
 * its own part while it runs. */
#ifndef FC_TOTAL_MEMORY_H
#define FC_TOTAL_MEMORY_H

#include "config/fc_option_values.h"

struct memory_shares {
    const struct options *options;
    uint64_t total_bytes; /* zero without --total-memory */
    uint64_t transfer_bytes;
    uint64_t engine_bytes;
    uint64_t allowed_connections; /* by -c and the limit on open files */
    uint64_t max_connections;     /* by the memory too */
    struct memory_table rows;     /* all but the store's */
};

/* For a device that is memory, and so a part of the total: the largest that leaves the connections,
 * the index and the rest of the process what they need. Zero if they need the whole total. */
uint64_t total_memory_device_bytes(const struct options *options);

/* Fills in the memory of `store`, whose other settings and area must be set. Refuses a total that
 * is too small, or raises it if it is memcached's -m. *shares must outlive the store. */
bool total_memory_share(struct memory_shares *shares, const struct options *options,
                        uint64_t max_connections, uint64_t engine_bytes, struct store_config *store,
                        const struct log *log, struct error *error);

#endif
