#include "store/flash/fc_expiry_histogram.h"

static unsigned bin_of(const struct expiry_histogram *histogram, uint32_t expiry) {
    uint64_t life = expiry - min_u64(expiry, histogram->began_at);
    if (life < 4)
        return (unsigned)life;
    unsigned top_bit = 63 - (unsigned)__builtin_clzll(life);
    return 2 * top_bit + (unsigned)(life >> (top_bit - 1) & 1);
}

void expiry_histogram_count(struct expiry_histogram *histogram, uint32_t expiry, uint64_t bytes,
                            int sign) {
    unsigned number = bin_of(histogram, expiry);
    struct expiry_bin *bin = &histogram->bins[number];
    uint64_t bit = (uint64_t)1 << number;
    if (!(histogram->used_bins & bit))
        *bin = (struct expiry_bin){.earliest = expiry, .latest = expiry};
    bin->earliest = (uint32_t)min_u64(bin->earliest, expiry);
    bin->latest = (uint32_t)max_u64(bin->latest, expiry);
    bin->bytes = sign > 0 ? bin->bytes + bytes : bin->bytes - min_u64(bin->bytes, bytes);
    histogram->used_bins = bin->bytes ? histogram->used_bins | bit : histogram->used_bins & ~bit;
}

uint64_t expiry_histogram_expired_bytes(const struct expiry_histogram *histogram,
                                        uint32_t swept_until, uint32_t now) {
    uint64_t bytes = 0;
    for (uint64_t used = histogram->used_bins; used; used &= used - 1) {
        const struct expiry_bin *bin = &histogram->bins[__builtin_ctzll(used)];
        uint64_t from = max_u64(bin->earliest, swept_until + (uint64_t)1);
        if (from > now)
            break;
        if (from > bin->latest)
            continue; /* these went with slabs that were dropped whole */
        uint64_t passed = min_u64(now, bin->latest) - from + 1;
        bytes += (uint64_t)((double)bin->bytes * (double)passed / (double)(bin->latest - from + 1));
    }
    return bytes;
}
