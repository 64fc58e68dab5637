/* Hands out runs of pages from one stretch of huge pages. A device takes such a run as one segment,
 * where ordinary memory is a segment for each page, and the kernel pins it in one step. The lowest
 * run that fits is taken, so little more is resident than has been needed at one time. */
#ifndef FC_ARENA_H
#define FC_ARENA_H

#include "util/fc_base.h"

enum {
    ARENA_PAGE_BYTES = 4096
};

/* Starts zeroed but for `bytes`, and is mapped when it is first used. */
struct arena {
    size_t bytes; /* any fraction of a huge page is left out */
    char *memory;
    uint64_t *taken; /* a bit for each page */
};

/* Takes a run of `size` bytes, which is a multiple of a page. NULL if no free run is that long. */
void *arena_take(struct arena *arena, size_t size);

/* Frees a run. Returns false, and does nothing, if the run did not come from the arena. */
bool arena_give_back(struct arena *arena, void *run, size_t size);

/* Unmaps the arena, including any runs that are still taken. */
void arena_clear(struct arena *arena);

#endif
