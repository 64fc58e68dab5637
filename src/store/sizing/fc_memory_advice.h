/* How much memory the index needs to fill the device. The log, `stats` and the status page all give
 * this one answer.
 *
 * A figure is advised only after the layout that it would lead to has been made and found large
 * enough, both for an empty start and for a warm restart from today's index. So an operator who
 * follows the advice has to restart only once. */
#ifndef FC_MEMORY_ADVICE_H
#define FC_MEMORY_ADVICE_H

#include "store/sizing/fc_store_layout.h"

/* Each is a whole number of MB, or zero if that flag need not change. */
struct memory_advice {
    uint64_t index_bytes; /* for -i */
    uint64_t total_bytes; /* for --total-memory */
};

/* For items that take `item_bytes` each on the device, and an index that has `shape` now. All zero
 * if the index can fill the device already, or if no figure would let it. */
struct memory_advice memory_advice_for(const struct layout *layout, struct itemx_shape shape,
                                       uint64_t item_bytes);

#endif
