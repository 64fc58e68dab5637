/* A value that is sent from the store, and not copied into the reply. */
#ifndef FC_PINNED_VALUE_H
#define FC_PINNED_VALUE_H

#include <stdlib.h>

#include "store/fc_store.h"

struct pinned_value {
    struct store_value *value;
    size_t unsent_bytes;

    struct list link; /* the rest is the sender's */
    uint64_t text_before;
};

static inline void pinned_value_release(struct pinned_value *pinned) {
    list_remove(&pinned->link);
    store_value_close(pinned->value);
    free(pinned);
}

#endif
