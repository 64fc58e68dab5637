#include "util/fc_memory.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE /* Linux 6.1 */
#define MADV_COLLAPSE 25
#endif

static size_t page_bytes(void) {
    return (size_t)sysconf(_SC_PAGESIZE);
}

void *memory_map(size_t bytes) {
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static void *map_aligned(size_t bytes, int protection) {
    bytes = align_up(bytes, page_bytes());
    char *padded =
        mmap(NULL, bytes + MEMORY_HUGE_PAGE_BYTES, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (padded == MAP_FAILED)
        return NULL;
    size_t lead = align_up((uintptr_t)padded, MEMORY_HUGE_PAGE_BYTES) - (uintptr_t)padded;
    if (lead)
        munmap(padded, lead);
    munmap(padded + lead + bytes, MEMORY_HUGE_PAGE_BYTES - lead);
    return padded + lead;
}

void *memory_map_huge(size_t bytes) {
    void *memory = map_aligned(bytes, PROT_READ | PROT_WRITE);
    if (memory)
        madvise(memory, bytes, MADV_HUGEPAGE);
    return memory;
}

void *memory_reserve_aligned(size_t bytes) {
    return map_aligned(bytes, PROT_NONE);
}

void memory_make_huge(void *memory, size_t bytes) {
    uintptr_t start = align_up((uintptr_t)memory, MEMORY_HUGE_PAGE_BYTES);
    uintptr_t end = ((uintptr_t)memory + bytes) & ~(MEMORY_HUGE_PAGE_BYTES - 1);
    if (start < end)
        madvise((void *)start, end - start, MADV_COLLAPSE);
}

void memory_keep_small(void *memory, size_t bytes) {
    uintptr_t start = (uintptr_t)memory & ~(page_bytes() - 1);
    madvise((void *)start, (uintptr_t)memory + bytes - start, MADV_NOHUGEPAGE);
}

void memory_touch(void *memory, size_t bytes) {
    for (size_t at = 0; at < bytes; at += MEMORY_SMALLEST_PAGE_BYTES)
        ((volatile char *)memory)[at] = 0;
}

void memory_discard(void *memory, size_t bytes, bool is_shared) {
    uintptr_t start = align_up((uintptr_t)memory, page_bytes());
    uintptr_t end = ((uintptr_t)memory + bytes) & ~(page_bytes() - 1);
    if (start < end)
        madvise((void *)start, end - start, is_shared ? MADV_REMOVE : MADV_DONTNEED);
}

void memory_page_out(void *shared, size_t bytes) {
    memory_discard(shared, bytes, false);
}

void memory_unmap(void *memory, size_t bytes) {
    if (memory)
        munmap(memory, bytes);
}

uint64_t memory_resident_bytes(void) {
    char text[64] = "";
    int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    const char *second_field = read(fd, text, sizeof text - 1) > 0 ? strchr(text, ' ') : NULL;
    close(fd);
    return second_field ? strtoull(second_field, NULL, 10) * page_bytes() : 0;
}
