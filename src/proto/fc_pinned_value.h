/* A value that is sent from where it lies in the store. */
#ifndef FC_PINNED_VALUE_H
#define FC_PINNED_VALUE_H

#include <stdlib.h>

#include "store/fc_store.h"

struct loan {
    struct store_lease lease;

    struct list link; /* the rest is the sender's, and starts clear */
    uint64_t text_before;
    size_t sent_bytes;
};

static inline void loan_end(struct loan *loan) {
    list_remove(&loan->link);
    store_lease_release(&loan->lease);
    free(loan);
}

#endif
