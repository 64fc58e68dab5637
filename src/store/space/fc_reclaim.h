/* Makes spare slots: carries out the policy's decisions, one region at a time and slot by slot, and
 * frees the regions that have emptied by themselves.
 *
 * The index holds no keys, so a slab is read to find its items; but only if it has some to move or
 * to cool. It rests between two slots as soon as enough are spare. */
#ifndef FC_RECLAIM_H
#define FC_RECLAIM_H

#include "store/flash/fc_slab_scan.h"
#include "store/space/fc_expiry_sweep.h"
#include "store/space/fc_item_move.h"
#include "store/space/fc_reserve.h"

enum {
    /* While a writer waits, at most so many slabs in a row are cooled, which frees nothing; and an
     * eviction is put off for at most so many steps of a sweep that is finding expired items. */
    RECLAIM_PATIENCE_SLABS = 32,
    RECLAIM_PATIENCE_SWEEPS = 1024,
};

/* The parts of a slab, in the order that they are dealt with. */
enum reclaim_phase {
    RECLAIM_ENTERING_ITEM,
    RECLAIM_SPANNING_ITEM,
    RECLAIM_BEGIN_SCAN,
    RECLAIM_INNER_ITEMS,
    RECLAIM_SLAB,
};

/* A spanning item is moved one part at a time. */
struct spanning_move {
    uint32_t head_id;
    uint64_t head_sequence;
    uint32_t slab_id; /* whose part is in the window; SLAB_NONE if no item is being moved */
    bool is_copying;
};

struct reclaim {
    struct index *index;
    struct regions *regions;
    struct reserve *reserve;
    struct sweep *sweep;

    struct scan scan;
    struct item_move move;
    struct spanning_move spanning;
    struct region *clearing;  /* one that held nothing */
    struct decision decision; /* being reinserted out, unless its action is none */
    uint32_t done_count;      /* of its slots */
    enum reclaim_phase phase;
    uint64_t cooled_count, swept_count; /* since it last gained a slot and kept no one waiting */
    bool has_cleared;
    bool is_exhausted; /* as of the last step: slots were wanted, and none will come */
};

bool reclaim_init(struct reclaim *reclaim, struct index *index, struct slab_writer *slab_writer,
                  struct reserve *reserve, struct sweep *sweep);
void reclaim_free(struct reclaim *reclaim);

/* Works until `wanted_slots` are spare. Returns how many milliseconds it can do without another
 * call, if the device stays quiet. */
int reclaim_step(struct reclaim *reclaim, uint64_t wanted_slots, bool is_awaited);

/* Leaves the item that is being moved where it was. */
void reclaim_stop(struct reclaim *reclaim);

#endif
