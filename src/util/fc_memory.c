#include "util/fc_memory.h"

#include <sys/mman.h>
#include <unistd.h>

#define HUGE_PAGE_BYTES (2 * MB)

static size_t page_bytes(void) {
    return (size_t)sysconf(_SC_PAGESIZE);
}

void *memory_map(size_t bytes) {
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

void *memory_map_huge(size_t bytes) {
    bytes = align_up(bytes, page_bytes());
    char *padded = memory_map(bytes + HUGE_PAGE_BYTES);
    if (!padded)
        return NULL;
    size_t lead = align_up((uintptr_t)padded, HUGE_PAGE_BYTES) - (uintptr_t)padded;
    if (lead)
        munmap(padded, lead);
    munmap(padded + lead + bytes, HUGE_PAGE_BYTES - lead);
    madvise(padded + lead, bytes, MADV_HUGEPAGE);
    return padded + lead;
}

void memory_touch(void *memory, size_t bytes) {
    for (size_t at = 0, step = page_bytes(); at < bytes; at += step)
        ((volatile char *)memory)[at] = 0;
}

void memory_unmap(void *memory, size_t bytes) {
    if (memory)
        munmap(memory, bytes);
}
