/* The bytes of a region's items, by when they expire. It tells how much of the region has expired
 * without a look at the index, which may be far too large to search while a writer waits.
 *
 * There are two bins for each doubling of the time from the region's first write. A bin knows its
 * earliest and latest expiry, and its bytes are taken to be spread evenly between the two. */
#ifndef FC_EXPIRY_HISTOGRAM_H
#define FC_EXPIRY_HISTOGRAM_H

#include "util/fc_base.h"

enum {
    EXPIRY_BIN_COUNT = 64
};

struct expiry_bin {
    uint64_t bytes;
    uint32_t earliest, latest;
};

struct expiry_histogram {
    struct expiry_bin *bins; /* not touched until an item has an expiry */
    uint64_t used_bins;      /* a bit for each */
    uint32_t began_at;
};

static inline void expiry_histogram_clear(struct expiry_histogram *histogram, uint32_t now) {
    histogram->used_bins = 0;
    histogram->began_at = now;
}

/* `sign` is 1 to add an item, and -1 to take it out. */
void expiry_histogram_count(struct expiry_histogram *histogram, uint32_t expiry, uint64_t bytes,
                            int sign);

/* An estimate. Items that expired at `swept_until` or before are known to have been taken out. */
uint64_t expiry_histogram_expired_bytes(const struct expiry_histogram *histogram,
                                        uint32_t swept_until, uint32_t now);

#endif
