/* Warns the operator when the index, and not the device, limits the cache. */
#ifndef FC_INDEX_ADVICE_H
#define FC_INDEX_ADVICE_H

#include "store/sizing/fc_memory_advice.h"
#include "store/space/fc_index_resizer.h"

enum {
    INDEX_ADVICE_SECONDS = 3600 /* between two warnings */
};

struct index_advice {
    const struct layout *layout;
    const struct entries *entries;
    const struct slabs *slabs;
    const struct itemx *index;
    const struct context *context;
    const struct index_resizer *resizer;
    uint32_t next_at; /* no warning of evictions is given before this time */
};

void index_advice_init(struct index_advice *advice, const struct space_parts *parts,
                       const struct index_resizer *resizer);

/* The memory that would fill the device with items like those that the cache holds now. */
struct memory_advice index_advice_now(const struct index_advice *advice);

/* For the start: warns if the index could not fill the device even with items of 4 KB. */
void index_advise_at_start(const struct index_advice *advice);

/* For an eviction from the index: warns if the device has room. */
void index_advise_on_eviction(struct index_advice *advice);

#endif
