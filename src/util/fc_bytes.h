/* Little-endian integers of 1 to 8 bytes, and the checksum: all that reaches the device. */
#ifndef FC_BYTES_H
#define FC_BYTES_H

#include <endian.h>
#include <string.h>

#include "util/fc_base.h"

static inline uint64_t bytes_load(const uint8_t *at, size_t width) {
    uint64_t value = 0;
    memcpy(&value, at, width);
    return le64toh(value);
}

static inline void bytes_store(uint8_t *at, size_t width, uint64_t value) {
    value = htole64(value);
    memcpy(at, &value, width);
}

/* A one-to-one scramble of 64 bits: SplitMix64's finaliser. */
static inline uint64_t bytes_mix(uint64_t value) {
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

/* XXH3 of the bytes, bound to `seed`. Part of the device format. */
uint64_t bytes_checksum(const void *bytes, size_t length, uint64_t seed);

bool bytes_are_zero(const uint8_t *bytes, size_t length);

#endif
