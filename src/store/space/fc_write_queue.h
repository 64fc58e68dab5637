/* The queue of writers that wait for room: an entry in the index, a chunk or a place among the
 * oversized items, and with --warm-restart the slots to save the item in.
 *
 * No newcomer may take what the first in the queue has lacked. When the first can have all that it
 * needs, that is set aside and the writer is woken to use it. So a writer waits only for those
 * ahead of it, and the first only for the store's own jobs: fc_space_manager.h says for how long.
 *
 * An overwrite of an item in its own chunk comes here only if it needs more slots for a save. */
#ifndef FC_WRITE_QUEUE_H
#define FC_WRITE_QUEUE_H

#include "store/space/fc_expiry_sweep.h"
#include "store/space/fc_free_space.h"

enum {
    WRITE_GRANT_MS = 1000 /* for which room stays set aside */
};

enum shortage {
    LACKS_ENTRY = 1,
    LACKS_MEMORY_SLAB = 2,
    LACKS_OVERSIZED_ROOM = 4,
    LACKS_SLOTS = 8,
};

struct write_queue {
    const struct layout *layout;
    const struct entries *entries;
    struct memory_slabs *memory_slabs;
    const struct oversized_items *oversized;
    struct context *context;
    struct free_space *space;
    struct sweep *sweep;
    struct list waiting, granted; /* tickets, oldest first */
    unsigned held_for_first;      /* the shortages that the first in the queue has met */
    uint32_t promised_entries, promised_oversized_items;
    uint64_t promised_oversized_bytes;
};

/* What a write needs. */
struct space_request {
    uint64_t item_bytes;
    bool needs_entry;
    bool needs_memory; /* not if the item has its chunk already */
};

/* What the first in the queue is waiting for. All zero if no one waits. */
struct write_demand {
    unsigned shortages;
    uint64_t save_bytes; /* that it needs slots for */
    uint64_t waited_ns;
};

void write_queue_init(struct write_queue *queue, const struct space_parts *parts,
                      struct free_space *space, struct sweep *sweep);

/* True if the writer may now take what it needs. If not, its waiter will be woken. */
bool write_queue_admit(struct write_queue *queue, struct store_request *request,
                       struct space_request wanted);

/* Whether bytes that are no item yet may have a chunk now, without a place in the queue. */
bool write_queue_can_pin(const struct write_queue *queue, uint64_t item_bytes);

/* Leaves the queue, or gives back what was set aside. Safe to call on a ticket that is not in use.
 */
void write_queue_cancel(struct store_ticket *ticket);

/* Wakes the writers whose turn has come, and says what the next one lacks. With `ignores_save`,
 * none waits for slots. */
struct write_demand write_queue_serve(struct write_queue *queue, bool ignores_save);

/* Takes back room that was set aside and not used. Returns the milliseconds until there may be
 * more. */
int write_queue_expire_grants(struct write_queue *queue);

#endif
