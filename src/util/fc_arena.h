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

/* `size` is a multiple of a page. NULL if there is no such run. */
void *arena_take(struct arena *arena, size_t size);

/* False, with nothing done, if the run is not the arena's. */
bool arena_give_back(struct arena *arena, void *run, size_t size);

/* Unmaps it, with any runs that are out. */
void arena_clear(struct arena *arena);

#endif
