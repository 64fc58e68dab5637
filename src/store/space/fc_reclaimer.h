/* Frees slots of the device. It empties one region at a time, the victim, which the policy chooses.
 *
 * The policy judges each slab afresh. So an eviction stops as soon as deletes or expiry have made
 * it needless, and the reclaimer rests as soon as enough slots are spare. */
#ifndef FC_RECLAIMER_H
#define FC_RECLAIMER_H

#include "store/space/fc_expiry_sweep.h"
#include "store/space/fc_slab_evacuation.h"

struct reclaimer {
    struct policy *policy;
    const struct entries *entries;
    struct slab_writer *slab_writer;
    struct slabs *slabs;
    struct regions *regions;
    const struct itemx *index;
    const struct image_header *header;
    struct context *context;
    struct free_space *space;
    struct sweep *sweep;
    unsigned stream_count;

    struct slab_evacuation evacuation;
    uint64_t awaited_bytes; /* as of the start of this turn */
    bool has_evicted;       /* any item of the victim */
    uint32_t swept_at;      /* the second in which it has swept `swept_bytes` of the index */
    uint64_t swept_bytes;
};

void reclaimer_init(struct reclaimer *reclaimer, const struct space_parts *parts,
                    struct free_space *space, struct sweep *sweep, uint8_t *window);

/* For a restart: gives the empty ends of part-filled regions back to the streams, and goes on with
 * the region that was partly emptied. */
void reclaimer_resume(struct reclaimer *reclaimer);

/* Tells the policy how things stand, and gives it its step. `awaited_bytes` is the size of an item
 * that waits for room to be saved in, or zero. */
void reclaimer_begin_turn(struct reclaimer *reclaimer, uint64_t awaited_bytes);

/* Whether there is a slot in hand, or one to free that holds nothing. */
bool reclaimer_has_easy_work(struct reclaimer *reclaimer);

/* Works on one slot. DONE if it has got on, which may not have freed the slot yet. */
enum progress reclaimer_step(struct reclaimer *reclaimer, uint64_t *work_left);

#endif
