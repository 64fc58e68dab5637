/* The owner of free space. Each turn it looks at what is free and at what the first waiting writer
 * needs, and says which jobs run. The jobs pass nothing to one another.
 *
 * Why every writer finishes, in a time that does not grow with the cache. The first in the queue
 * waits only for these jobs, none of which waits for a client:
 *
 *   - An entry comes from a step of the index's growth, or from index eviction, which spares at
 *     most INDEX_EVICTION_PATIENCE in a row.
 *   - Memory comes from the drain, which needs one slab's writes to finish, and slots; and from
 *     hot segments, which go at once. A pin does not hold a memory slab back, and a chunk that is
 *     set aside does so for at most WRITE_GRANT_MS.
 *   - A slot comes from the reclaimer. Each slot that it empties gives writers at least a tenth of
 *     one (see `debt_bytes` in fc_free_space.h).
 *
 * With --request-timeout, writers that have waited half of it make the drain drop what it cannot
 * write. Later writers then have that done at once, until none has needed it for a second. */
#ifndef FC_SPACE_MANAGER_H
#define FC_SPACE_MANAGER_H

#include "store/memory/fc_memory_balance.h"
#include "store/space/fc_drain.h"
#include "store/space/fc_heat_sweep.h"
#include "store/space/fc_index_eviction.h"
#include "store/space/fc_index_resizer.h"
#include "store/space/fc_reclaimer.h"
#include "store/space/fc_write_queue.h"

struct space_manager {
    const struct entries *entries;
    struct slab_writer *slab_writer;
    const struct slabs *slabs;
    const struct regions *regions;
    struct slab_pool *slab_pool;
    struct memory_slabs *memory_slabs;
    const struct oversized_items *oversized;
    struct hot *hot;
    struct device *device;
    struct context *context;
    uint64_t timeout_ns; /* zero for none */

    struct sweep sweep;
    struct heat_sweep heat_sweep;
    struct free_space free_space;
    struct write_queue write_queue;
    struct drain drain;
    struct reclaimer reclaimer;
    struct index_eviction index_eviction;
    struct index_resizer index_resizer;
    struct index_advice index_advice;
    struct memory_balance balance;

    bool has_been_written; /* until then, nothing that was loaded is evicted to build the reserve */
    bool is_oversized_next; /* oversized items and memory slabs are drained in turn */
    bool is_top_next; /* and so are the oldest memory slab and one whose memory the index needs */
    uint8_t *windows; /* into which the reclaimer and index eviction read their slabs */
    size_t windows_bytes;
    uint32_t gap_unit; /* the first unit of the run that last went back to the pool */

    bool was_awaited; /* by a writer, since the last step */

    /* For --request-timeout: */
    uint64_t stepped_ns, lag_ns, behind_until_ns;
};

bool space_manager_init(struct space_manager *manager, const struct space_parts *parts,
                        uint64_t request_timeout_ms);
void space_manager_free(struct space_manager *manager);

/* Once the slabs and the index are what they will be, whether new, loaded or recovered. */
void space_manager_start(struct space_manager *manager);

/* A turn's work. Returns how many milliseconds it can do without another call, if the device stays
 * quiet. */
int space_manager_step(struct space_manager *manager);

/* For a save: blocks until all that is in memory is on the device. */
void space_manager_drain_all(struct space_manager *manager);

#endif
