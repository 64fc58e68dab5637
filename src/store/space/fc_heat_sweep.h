/* Walks the index once in each of the policy's periods, a bounded step at a time. It lowers the
 * heat of the items on the device, and shows the policy each one that a get has asked for.
 *
 * Its pace is set by writes and not by time, and it rests while no get has asked for any item. If
 * it falls behind it takes longer over a pass, and nothing waits for it. */
#ifndef FC_HEAT_SWEEP_H
#define FC_HEAT_SWEEP_H

#include "store/space/fc_space_parts.h"

struct heat_sweep {
    struct policy *policy;
    struct entries *entries;
    const struct slabs *slabs;
    const struct itemx *index;
    const struct context *context;

    uint32_t cursor; /* a bucket */
    uint64_t pass;
    uint32_t pass_began_at;
    /* While a full index evicts more than the device does, the index's clock hand lowers the heat.
     * If the sweep did too, the hand would find few keys warm. */
    bool leaves_heat;
    int64_t index_lead; /* the index's evictions less all others, when this pass began */
    double laps;        /* the policy's clock at the last step */
    double owed_passes; /* at most one */
};

/* The first pass is due at once, as the policy knows nothing of a cache that was loaded. */
void heat_sweep_init(struct heat_sweep *sweep, const struct space_parts *parts);

/* A turn's work. Returns whether more is due. */
bool heat_sweep_step(struct heat_sweep *sweep);

#endif
