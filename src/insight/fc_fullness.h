/* Whether the index and the device are full now.
 *
 * Recent evictions are no guide: under a light load they come minutes apart, and they are still
 * recent when a flush has emptied the cache. A fixed share is no guide either, because reserves and
 * dead items can make a device evict when half of it is live. So the index or the device is full if
 * it is close to its capacity, or holds about as much as it did when it last had to evict. A
 * device that turns items away for lack of room counts as evicting. */
#ifndef FC_FULLNESS_H
#define FC_FULLNESS_H

#include "insight/fc_history.h"
#include "store/fc_store.h"

/* Starts zeroed. Each field is zero until an eviction has shown what it is. */
struct fullness {
    uint64_t items_at_index_eviction;
    uint64_t live_bytes_at_device_eviction;
};

/* Call it when a step of the history has ended, with the step's counts and the present metrics. */
void fullness_note_step(struct fullness *fullness, const struct history_counts *step,
                        const struct store_metrics *store);

bool fullness_index_is_full(const struct fullness *fullness, const struct store_metrics *store);
bool fullness_device_is_full(const struct fullness *fullness, const struct store_metrics *store);

#endif
