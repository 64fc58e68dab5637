/* Room for writers: an entry in the index, a chunk or a place among the loose items, and with
 * --warm-restart the slots to save the item in.
 *
 * Why every writer finishes. One that lacks something joins a single queue, and no newcomer may
 * take what the first in the queue has lacked. When that one can have it all, it is set aside, and
 * the writer is woken to use it. So a writer waits only for those ahead of it, and the first only
 * for the store's own jobs, none of which waits for a client:
 *
 *   - An entry comes from thinning, which spares no item after THIN_PATIENCE_ITEMS.
 *   - A frame, or a loose place, comes from the drain. That needs writes to finish, and slots. A
 *     lease does not hold a frame back, and what is set aside does so until the first turn after
 *     ROOM_GRANT_MS.
 *   - A slot comes from the reclaimer. Cooling frees none, but ends after RECLAIM_PATIENCE_SLABS.
 *     Carrying spends credit, which is capped and which only the drain earns, so none is earned
 *     while the drain waits. Compaction frees at least a tenth of each region that it takes.
 *
 * An overwrite of an item in its own chunk takes nothing, and does not come here. */
#ifndef FC_WRITE_QUEUE_H
#define FC_WRITE_QUEUE_H

#include "store/space/fc_expiry_sweep.h"
#include "store/space/fc_reserve.h"

enum {
    ROOM_GRANT_MS = 1000
};

enum room_lack {
    LACKS_ENTRY = 1,
    LACKS_FRAME = 2,
    LACKS_LOOSE_PLACE = 4,
    LACKS_SLOTS = 8,
};

struct room {
    struct catalog *catalog;
    struct reserve *reserve;
    struct sweep *sweep;

    /* The owner's to set. No more slots will come, so a writer goes ahead without them, and what
     * then does not fit is evicted. */
    bool has_nothing_to_evict;

    struct list queue, granted; /* tickets, oldest first */
    unsigned lacks;             /* what the first in the queue lacks */
    unsigned has_lacked;        /* or ever did */
    uint32_t promised_entries, promised_loose_items;
    uint64_t promised_loose_bytes;
};

/* What a write needs. */
struct wish {
    uint64_t item_bytes;
    bool needs_entry;
    bool needs_home; /* not if it has arrived in a chunk */
};

void room_init(struct room *room, struct catalog *catalog, struct reserve *reserve,
               struct sweep *sweep);

/* True if the writer may now take what it wishes for. If not, its waiter will be woken. */
bool room_admit(struct room *room, struct store_request *request, struct wish wish);

/* Whether a value that has yet to arrive may have a chunk to arrive in. */
bool room_can_lend(const struct room *room, unsigned class_id);

/* Leaves the queue, or gives back what was set aside. Harmless on one that is not in use. */
void room_cancel(struct store_ticket *ticket);

/* The size of the item that the first writer waits to find slots for, or zero. */
uint64_t room_awaited_bytes(const struct room *room);

/* Wakes those whose turn has come. Returns how many milliseconds it can do without another call. */
int room_maintain(struct room *room);

#endif
