/* Moves the items that clients are still being sent out of a slot that is about to be freed. The
 * index may no longer list such an item, so it is found by its readers' places, and copied as it
 * lies. All of its readers then go on from the copy.
 *
 * An item is left behind if fc_free_space.h cannot spare the room, or if the policy allows no move.
 * Its readers are cut off once the slot has been written again, unless the item's key still has the
 * same value. */
#ifndef FC_READER_MOVE_H
#define FC_READER_MOVE_H

#include "store/flash/fc_item_place.h"
#include "store/flash/fc_slab_scan.h"
#include "store/space/fc_free_space.h"

/* Tells one item from every other that has ever been on the device. A reader that has followed its
 * key to a longer value wants only the start of that item, and is moved apart from the others. */
struct item_identity {
    uint64_t sequence;
    uint32_t position, bytes;
};

struct reader_move {
    struct policy *policy;
    const struct slabs *slabs;
    struct regions *regions;
    struct free_space *space;
    /* The scan and the move are borrowed from the slab's evacuation, which has finished with them.
     */
    struct scan *scan;
    struct item_move *move;

    enum {
        READER_MOVE_IDLE,
        READER_MOVE_READING,
        READER_MOVE_COPYING
    } state;
    struct item_identity item; /* that is being moved */
    uint32_t part;             /* which of its slabs is in the scan's window */
};

void reader_move_init(struct reader_move *readers, const struct space_parts *parts,
                      struct free_space *space, struct scan *scan, struct item_move *move);

/* DONE once every item in the slot that has readers has been moved or left behind. */
enum progress reader_move_step(struct reader_move *readers, uint32_t slot, uint64_t *work_left);

/* Leaves the item that is being moved where it was. */
void reader_move_stop(struct reader_move *readers);

#endif
