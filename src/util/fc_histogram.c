#include "util/fc_histogram.h"

/* A bin is named by a value's five leading bits and by how far they are shifted. */
void histogram_add(struct histogram *histogram, uint64_t value) {
    unsigned shift = 59 - (unsigned)__builtin_clzll(value | 16);
    histogram->bins[(uint64_t)shift * 16 + (value >> shift)]++;
    histogram->total++;
}

static uint64_t middle_of_bin(unsigned bin) {
    if (bin < 32)
        return bin;
    return (uint64_t)(2 * (16 + bin % 16) + 1) << (bin / 16 - 2);
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned per_mille) {
    uint64_t wanted = divide_up(histogram->total * per_mille, 1000), seen = histogram->bins[0];
    unsigned bin = 0;
    while (seen < wanted)
        seen += histogram->bins[++bin];
    return middle_of_bin(bin);
}
