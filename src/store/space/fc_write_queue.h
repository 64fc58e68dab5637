/* Room for writers: an entry in the index, a chunk or a place among the oversized items, and with
 * --warm-restart the slots to save the item in.
 *
 * Why every writer finishes. One that lacks something joins a single queue, and no newcomer may
 * take what the first in the queue has lacked. When that one can have it all, it is set aside, and
 * the writer is woken to use it. So a writer waits only for those ahead of it, and the first only
 * for the store's own jobs, none of which waits for a client:
 *
 *   - An entry comes from thinning, which spares no item after THIN_PATIENCE_ITEMS.
 *   - A memory slab, or an oversized place, comes from the drain. That needs writes to finish, and
 * slots. A pin does not hold a memory slab back, and what is set aside does so until the first turn
 * after WRITE_GRANT_MS.
 *   - A slot comes from the reclaimer. Cooling frees none, but ends after RECLAIM_PATIENCE_SLABS.
 *     Reinserting spends credit, which is capped and which only the drain earns, so none is earned
 *     while the drain waits. Compaction frees at least a tenth of each region that it takes.
 *
 * An overwrite of an item in its own chunk takes nothing, and does not come here. */
#ifndef FC_WRITE_QUEUE_H
#define FC_WRITE_QUEUE_H

#include "store/space/fc_expiry_sweep.h"
#include "store/space/fc_reserve.h"

enum {
    WRITE_GRANT_MS = 1000
};

enum shortage {
    LACKS_ENTRY = 1,
    LACKS_MEMORY_SLAB = 2,
    LACKS_OVERSIZED_ROOM = 4,
    LACKS_SLOTS = 8,
};

struct write_queue {
    struct index *index;
    struct reserve *reserve;
    struct sweep *sweep;

    /* The owner's to set. No more slots will come, so a writer goes ahead without them, and what
     * then does not fit is evicted. */
    bool has_nothing_to_evict;

    struct list waiting, granted; /* tickets, oldest first */
    unsigned lacks;               /* what the first in the queue lacks */
    unsigned has_lacked;          /* or ever did */
    uint32_t promised_entries, promised_oversized_items;
    uint64_t promised_oversized_bytes;
};

/* What a write needs. */
struct space_request {
    uint64_t item_bytes;
    bool needs_entry;
    bool needs_memory; /* not if it has arrived in a chunk */
};

void write_queue_init(struct write_queue *queue, struct index *index, struct reserve *reserve,
                      struct sweep *sweep);

/* True if the writer may now take what it wishes for. If not, its waiter will be woken. */
bool write_queue_admit(struct write_queue *queue, struct store_request *request,
                       struct space_request wanted);

/* Whether a value that has yet to arrive may have a chunk to arrive in. */
bool write_queue_can_pin(const struct write_queue *queue, unsigned class_id);

/* Leaves the queue, or gives back what was set aside. Harmless on one that is not in use. */
void write_queue_cancel(struct store_ticket *ticket);

/* The size of the item that the first writer waits to find slots for, or zero. */
uint64_t write_queue_awaited_bytes(const struct write_queue *queue);

/* Wakes those whose turn has come. Returns how many milliseconds it can do without another call. */
int write_queue_maintain(struct write_queue *queue);

#endif
