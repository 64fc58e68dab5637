/* util/fc_memory.h on the heap, where ASan can see an overrun and no system call is needed. */
#include <stdlib.h>
#include <string.h>

#include "util/fc_memory.h"

/* A small quarantine keeps the fuzzer on pages that it has touched before. */
const char *__asan_default_options(void); /* NOLINT(*-reserved-identifier) */

const char *__asan_default_options(void) {
    return "quarantine_size_mb=4:malloc_context_size=0:allocator_release_to_os_interval_ms=-1";
}

/* The label's buffer and insight's tables are so large that ASan would map them afresh each time.
 */
#define LARGE_BYTES (256 * KB)
static struct spare {
    void *memory;
    size_t bytes;
} spares[2];

void *memory_map(size_t bytes) {
    struct spare *spare = &spares[bytes == MB];
    void *memory = spare->memory;
    if (memory && spare->bytes == bytes) {
        spare->memory = NULL;
        return memset(memory, 0, bytes);
    }
    return posix_memalign(&memory, 512, bytes) == 0 ? memset(memory, 0, bytes) : NULL;
}

void *memory_map_huge(size_t bytes) {
    return memory_map(bytes);
}

void *memory_reserve_aligned(size_t bytes) {
    (void)bytes;
    return NULL; /* no fuzzer has a segment */
}

void memory_make_huge(void *memory, size_t bytes) {
    (void)memory, (void)bytes;
}

void memory_touch(void *memory, size_t bytes) {
    (void)memory, (void)bytes;
}

void memory_keep_small(void *memory, size_t bytes) {
    (void)memory, (void)bytes;
}

void memory_discard(void *memory, size_t bytes, bool is_shared) {
    (void)memory, (void)bytes, (void)is_shared;
}

void memory_page_out(void *shared, size_t bytes) {
    (void)shared, (void)bytes;
}

void memory_unmap(void *memory, size_t bytes) {
    struct spare *spare = &spares[bytes == MB];
    free(bytes < LARGE_BYTES ? memory : spare->memory);
    if (bytes >= LARGE_BYTES)
        *spare = (struct spare){memory, bytes};
}

uint64_t memory_resident_bytes(void) {
    return 0;
}
