/* What passes through the store's interface for an estimate of the space that prefixes use. */
#ifndef FC_USAGE_H
#define FC_USAGE_H

#include "store/common/fc_request.h"

enum {
    /* Enough for each prefix that has a tenth of the bytes, and each with a tenth of the items. */
    STORE_USAGE_ROWS = 20,
    STORE_USAGE_REUSE_SECONDS = 5, /* for which a sample answers new queries */
};

/* A client's wait for a sample. The fields are the store's, and the struct must stay in place. */
struct store_usage_query {
    struct list link;
    struct store_waiter *waiter;
    uint64_t least_sample_number;
};

struct store_amount {
    uint64_t bytes, items; /* an item's bytes are its header, its key and its value */
};

/* An estimate for the keys that begin with some text. */
struct store_usage {
    uint64_t sampled_items; /* that begin with the text */
    struct store_amount total;
    struct store_amount other; /* the part of the total that no row has */
    size_t row_count;
    /* The prefixes that have the largest share of the bytes or of the items, the most bytes first.
     * Their text holds until the next store_maintain(). */
    struct store_usage_row {
        struct span prefix; /* from the key's first byte up to and with a delimiter */
        struct store_amount amount;
    } rows[STORE_USAGE_ROWS];
};

#endif
