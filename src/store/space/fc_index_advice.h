/* Warns the operator when the index, and not the device, limits the cache. */
#ifndef FC_INDEX_ADVICE_H
#define FC_INDEX_ADVICE_H

#include "store/entries/fc_entries.h"

enum {
    INDEX_ADVICE_SECONDS = 3600 /* between two warnings */
};

/* For the start: warns if the index could not fill the device even with items of 4 KB. */
void index_advise_at_start(const struct index *index);

/* For an eviction from the index: warns if the device has room. *next_at starts at zero. */
void index_advise_on_eviction(const struct index *index, uint32_t *next_at);

#endif
