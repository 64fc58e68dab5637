/* Requests by key prefix, for `stats detail`. A prefix is a key's text before its first delimiter,
 * and a key with no delimiter is not counted. A prefix gets a row when it is first seen. Once the
 * table is full, requests for new prefixes share one row. */
#ifndef FC_PREFIX_COUNTS_H
#define FC_PREFIX_COUNTS_H

#include "util/fc_base.h"

enum {
    PREFIX_COUNTS_ROWS = 1024,
    PREFIX_COUNTS_TEXT_BYTES = 32 * PREFIX_COUNTS_ROWS,
};

enum prefix_request {
    PREFIX_MISS,
    PREFIX_HIT,
    PREFIX_SET,
    PREFIX_DELETE,
    PREFIX_REQUESTS,
};

struct prefix_row {
    uint64_t counts[PREFIX_REQUESTS];
    uint16_t text_at, text_length;
};

/* A zeroed table is empty. */
struct prefix_counts {
    uint32_t row_count, text_bytes;
    struct prefix_row rest;
    uint16_t by_hash[2 * PREFIX_COUNTS_ROWS]; /* one more than the row's number */
    struct prefix_row rows[PREFIX_COUNTS_ROWS];
    char text[PREFIX_COUNTS_TEXT_BYTES];
};

void prefix_counts_add(struct prefix_counts *table, struct span key, char delimiter,
                       enum prefix_request request);

void prefix_counts_reset(struct prefix_counts *table);

static inline struct span prefix_counts_text(const struct prefix_counts *table,
                                             const struct prefix_row *row) {
    return (struct span){table->text + row->text_at, row->text_length};
}

#endif
