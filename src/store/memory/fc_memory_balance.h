/* How the pool is shared between memory slabs and the hot tier.
 *
 * Each is given what it would lately have saved, as in ARC. An item that is read from the device
 * twice in a short time would have been a hit in a larger hot tier, and moves the hot tier's target
 * up by its size. An item that is overwritten, deleted or first read soon after its drain need not
 * have gone to the device, and moves the target down. First reads move it no lower than a quarter,
 * so that a scan of new items does not empty the hot tier. Memory slabs use whatever the hot tier
 * does not hold.
 *
 * A copy saves only a read, but an item in a memory slab of a full cache saves a miss. So while the
 * device is evicting, copies beyond that quarter may cost the cache only a thirty-second of the
 * device's size.
 *
 * With --eviction=fifo the shares are fixed, so that reads do not change what is kept. */
#ifndef FC_MEMORY_BALANCE_H
#define FC_MEMORY_BALANCE_H

#include "store/memory/fc_hot_tier.h"
#include "store/memory/fc_memory_slab.h"

/* Running counts of the items that were used soon after their drain. */
struct use_after_drain {
    uint64_t rewritten_bytes; /* overwritten or deleted */
    uint64_t first_read_bytes;
};

struct memory_balance {
    struct slab_pool *pool;
    struct memory_slabs *memory_slabs;
    struct hot *hot;
    uint32_t most_slab_units; /* that a save has slots for */
    bool is_fixed;

    int64_t hot_bytes;                  /* the target */
    uint64_t reread_bytes;              /* the hot tier's count, as of the last update */
    struct use_after_drain after_drain; /* as of the last update */
};

/* `most_slabs` limits the memory slabs, whatever is free. */
void memory_balance_init(struct memory_balance *balance, struct slab_pool *pool,
                         struct memory_slabs *memory_slabs, struct hot *hot, uint32_t most_slabs,
                         bool is_fixed);

/* Moves the target. `full_slots` is the number of the device's slots if it is evicting, and zero if
 * it has room. Returns true if the hot tier was over the target, and has given back a segment. */
bool memory_balance_update(struct memory_balance *balance, uint32_t full_slots,
                           struct use_after_drain after_drain);

/* A writer has waited for a slab that was mostly empty, so the classes in use need more. */
void memory_balance_note_thrash(struct memory_balance *balance);

/* How many memory slabs the drain keeps free. */
uint32_t memory_balance_headroom(const struct memory_balance *balance);

#endif
