#include "util/fc_bytes.h"

#include <xxhash.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

/* Some builds of libxxhash have this too, which picks the processor's widest vectors. */
__attribute__((weak)) XXH64_hash_t XXH3_64bits_dispatch(const void *bytes, size_t length);

/* That function returns with the wide vector registers in use. Until they are cleared, Intel's
 * processors take hundreds of cycles over each change between SSE and AVX instructions. */
#ifdef __x86_64__
__attribute__((target("avx"))) static void clear_wide_vectors(void) {
    _mm256_zeroupper();
}
#endif

uint64_t bytes_checksum(const void *bytes, size_t length, uint64_t seed) {
    uint64_t hash = (XXH3_64bits_dispatch ? XXH3_64bits_dispatch : XXH3_64bits)(bytes, length);
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx"))
        clear_wide_vectors();
#endif
    /* XXH3's own seeding derives a 192-byte secret for every long input; mixing after is free. */
    return bytes_mix(hash ^ seed);
}

bool bytes_are_zero(const uint8_t *bytes, size_t length) {
    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}
