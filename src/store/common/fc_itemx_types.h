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

/* An entry's place in the index. It is valid until the next itemx_claim() or itemx_split(). */
struct itemx_cell {
    struct itemx_bucket *bucket;
    unsigned way;
};

struct itemx_table_shape {
    uint32_t rows; /* buckets in each part */
    uint32_t parts;
};

/* How the buckets are arranged; see index/fc_itemx_shape.h. A zeroed shape has no buckets. */
struct itemx_shape {
    uint32_t table_count;
    uint32_t is_splitting; /* entries are still on their way to the last table's last part */
    struct itemx_table_shape tables[ITEMX_MAX_TABLES];
};

#endif
