/* Frees slots of the device, by compaction, eviction or expiry.
 *
 * It has at most two regions in hand, one to compact and one to evict, and decides afresh before
 * each slot which of them goes on. So an eviction stops as soon as deletes or expiry have made it
 * needless, and the reclaimer rests as soon as enough slots are spare. */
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
    const struct image_header *header;
    struct context *context;
    struct free_space *space;
    struct sweep *sweep;
    struct slab_evacuation evacuation;
    struct victim *victim; /* whose slot is in hand; NULL if the slot is being cooled */
    uint64_t due_bytes;    /* that slot's even part of what the victim has to move */
    uint32_t swept_at;     /* the second in which it has swept `swept_bytes` of the index */
    uint64_t swept_bytes;
};

bool reclaimer_init(struct reclaimer *reclaimer, const struct space_parts *parts,
                    struct free_space *space, struct sweep *sweep);
void reclaimer_free(struct reclaimer *reclaimer);

/* For a restart: gives the empty ends of part-filled regions back to the streams, and goes on with
 * the regions that were partly emptied. */
void reclaimer_resume(struct reclaimer *reclaimer);

/* Whether there is a slot in hand, or one to free that holds nothing. */
bool reclaimer_has_easy_work(struct reclaimer *reclaimer);

/* Works on one slot. DONE once it has been dealt with, which may not have freed it. */
enum progress reclaimer_step(struct reclaimer *reclaimer, uint64_t *work_left);

#endif
