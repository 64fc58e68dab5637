#include "util/fc_bytes.h"

#include <xxhash.h>

uint64_t bytes_checksum(const void *bytes, size_t length, uint64_t seed) {
    /* XXH3's own seeding derives a 192-byte secret for every long input; mixing after is free. */
    return bytes_mix(XXH3_64bits(bytes, length) ^ seed);
}

bool bytes_are_zero(const uint8_t *bytes, size_t length) {
    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}
