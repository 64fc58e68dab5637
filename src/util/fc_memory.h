/* Memory straight from the kernel: zeroed, page-aligned, and resident only once it is touched. */
#ifndef FC_MEMORY_H
#define FC_MEMORY_H

#include "util/fc_base.h"

#define MEMORY_SMALLEST_PAGE_BYTES (4 * KB)
#define MEMORY_HUGE_PAGE_BYTES (2 * MB)

/* memory_forbid() and memory_allow() tell the sanitizer of memory that is recycled without being
 * freed. */
#ifdef FC_SANITIZE
#include <sanitizer/asan_interface.h>
#define memory_forbid ASAN_POISON_MEMORY_REGION
#define memory_allow ASAN_UNPOISON_MEMORY_REGION
#else
#define memory_forbid(memory, bytes) ((void)0)
#define memory_allow(memory, bytes) ((void)0)
#endif

/* Maps private memory. NULL if the kernel refuses. */
void *memory_map(size_t bytes);

/* Maps private memory, in huge pages where the kernel has them. NULL if the kernel refuses. */
void *memory_map_huge(size_t bytes);

/* Reserves addresses that begin on a huge page's boundary, for the caller to map memory over. */
void *memory_reserve_aligned(size_t bytes);

/* Puts shared memory that is resident into huge pages, where the kernel can. */
void memory_make_huge(void *memory, size_t bytes);

/* Keeps memory that is touched sparsely out of huge pages. */
void memory_keep_small(void *memory, size_t bytes);

/* Makes fresh memory resident now, so that no request pays for the page faults. */
void memory_touch(void *memory, size_t bytes);

/* Gives the whole pages of a range back to the system. They read as zeros afterwards. */
void memory_discard(void *memory, size_t bytes, bool is_shared);

/* Takes the whole pages of a range of shared memory out of this process's resident set. They keep
 * their contents, and come back when they are touched. Private memory would be zeroed. */
void memory_page_out(void *shared, size_t bytes);

/* Unmaps the range. Does nothing if `memory` is NULL. */
void memory_unmap(void *memory, size_t bytes);

/* The resident set of the whole process, or zero if /proc cannot be read. */
uint64_t memory_resident_bytes(void);

#endif
