/* A value that is sent from where it lies in the store. */
#ifndef FC_PINNED_VALUE_H
#define FC_PINNED_VALUE_H

#include <stdlib.h>

#include "store/fc_store.h"

struct pinned_value {
    struct store_pin pin;

    struct list link; /* the rest is the sender's, and starts clear */
    uint64_t text_before;
    size_t sent_bytes;
};

static inline void pinned_value_release(struct pinned_value *pinned) {
    list_remove(&pinned->link);
    store_pin_release(&pinned->pin);
    free(pinned);
}

#endif
