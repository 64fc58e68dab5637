/* The small things that every module uses. */
#ifndef FC_BASE_H
#define FC_BASE_H

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KB ((uint64_t)1 << 10)
#define MB ((uint64_t)1 << 20)
#define GB ((uint64_t)1 << 30)
#define TB ((uint64_t)1 << 40)

#define CACHE_LINE_BYTES ((size_t)64)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
/* For the few functions that every item passes through. Their callees are small, and inlined they
 * share their loads and drop what the caller does not use. */
#define INLINE_CALLEES __attribute__((flatten))
/* For a function that an INLINE_CALLEES function rarely calls. */
#define NEVER_INLINE __attribute__((noinline))

#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(format_at) __attribute__((format(printf, (format_at), (format_at) + 1)))

/* Bytes that someone else owns. They need not end in a NUL, and may hold one. */
struct span {
    const char *bytes;
    size_t length;
};

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit) {
    return (value + unit - 1) / unit;
}

/* `alignment` is a power of two. */
static inline uint64_t align_up(uint64_t value, uint64_t alignment) {
    return (value + alignment - 1) & ~(alignment - 1);
}

/* The fewest bits that can tell `count` things apart. */
static inline unsigned bits_for(uint64_t count) {
    return count <= 1 ? 0 : 64 - (unsigned)__builtin_clzll(count - 1);
}

/* Asks for the lines that hold these bytes. Past 2 KB the processor's own prefetcher takes over. */
static inline void prefetch(const void *bytes, size_t length) {
    length = min_u64(length, 2 * KB) + (uintptr_t)bytes % CACHE_LINE_BYTES;
    for (size_t at = 0; at < length; at += CACHE_LINE_BYTES)
        __builtin_prefetch((const char *)bytes + at);
    __asm__ volatile(""); /* or gcc drops a function that does nothing else */
}

/* Maps a well-mixed 64-bit hash onto 0..range-1 without a division. */
static inline uint64_t scale_hash(uint64_t hash, uint64_t range) {
    return (uint64_t)(((unsigned __int128)hash * range) >> 64);
}

#endif
