/* The values of the index that requests and settings carry. Only store/index/ looks inside them. */
#ifndef FC_ITEMX_TYPES_H
#define FC_ITEMX_TYPES_H

#include "util/fc_base.h"

enum {
    ITEMX_BUCKET_BYTES = 64,
    ITEMX_WAYS = 5, /* entries in a bucket */
    ITEMX_SALT_BYTES = 16,
    ITEMX_MAX_TABLES = 4,
};

/* A key's digest. It stays valid while the index changes its size. */
struct itemx_key {
    uint64_t tag;
    uint64_t row_hash; /* gives either of the key's two rows */
};

struct itemx_entry {
    uint64_t address;
    uint32_t expiry; /* zero for never */
    uint8_t heat;    /* see fc_heat.h */
    bool was_read;   /* since it was last written */
};

/* An entry's place in the index. It is valid until the next claim or step of resizing. */
struct itemx_cell {
    struct itemx_bucket *bucket;
    unsigned way;
};

struct itemx_table_shape {
    uint32_t rows;         /* buckets in each part */
    uint32_t parts;        /* that are in use */
    uint32_t vacant_parts; /* after those: given up, and keeping their place for later growth */
};

/* How the buckets are arranged; see index/fc_itemx_shape.h. A zeroed shape has no buckets. */
struct itemx_shape {
    uint32_t table_count;
    /* While a table's last part is being filled or emptied, that table's number from 1. The
     * entries that belong in the part may then also be where they would be without it. */
    uint32_t resizing_table;
    struct itemx_table_shape tables[ITEMX_MAX_TABLES];
};

#endif
