/* Memory straight from the kernel: zeroed, page-aligned, and resident only once it is touched. */
#ifndef FC_MEMORY_H
#define FC_MEMORY_H

#include "util/fc_base.h"

/* NULL when there is none. */
void *memory_map(size_t bytes);

/* The same, in huge pages where the kernel has them. */
void *memory_map_huge(size_t bytes);

/* Addresses only, from a huge page's boundary on, to map something else over. */
void *memory_reserve_aligned(size_t bytes);

/* Puts shared memory that is resident into huge pages, where the kernel can. */
void memory_make_huge(void *memory, size_t bytes);

/* Makes fresh memory resident now, so that no request pays for the page faults. */
void memory_touch(void *memory, size_t bytes);

/* Takes NULL too. */
void memory_unmap(void *memory, size_t bytes);

#endif
