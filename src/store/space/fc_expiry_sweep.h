/* Walks the index round and round, a little at a time, dropping entries that have expired or whose
 * slabs are gone. It rests when there can be none.
 *
 * An entry that was dead when a pass began is gone when it ends: the index asks about each entry
 * before moving it, so only live ones can slip behind the cursor. That is what makes it safe, at
 * the end of a pass, to use again the slab ids that were retired before it. */
#ifndef FC_EXPIRY_SWEEP_H
#define FC_EXPIRY_SWEEP_H

#include "store/space/fc_space_parts.h"

struct sweep {
    struct entries *entries;
    struct slabs *slabs;
    const struct regions *regions;
    struct itemx *index;
    struct image_header *header;
    struct undo_log *undo_log;
    const struct context *context;
    uint32_t cursor;
    uint64_t next_step_ns;
    uint64_t used_slots; /* the regions' count, at the last turn */
    /* The pass that is under way: */
    uint32_t began_at;
    uint64_t ids_retired_before;
};

void sweep_init(struct sweep *sweep, const struct space_parts *parts);

/* Begins the first pass, once the index has been filled by any load or recovery. */
void sweep_start(struct sweep *sweep);

/* Looks a short way for expired items, and says whether it found any. */
bool sweep_for_room(struct sweep *sweep);

/* False if every item that is counted as live is known to be. */
bool sweep_may_find_expired(const struct sweep *sweep);

/* A step, out of turn. Returns how many bytes of the index that is. */
size_t sweep_hurry(struct sweep *sweep);

/* Returns how many milliseconds it can do without another call. */
int sweep_maintain(struct sweep *sweep);

#endif
