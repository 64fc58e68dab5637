/* How the index's buckets are arranged, and how that changes when it grows or shrinks.
 * docs/format.md has the arithmetic, which saved caches depend on.
 *
 * An entry holds no key, so resizing can use only its tag and its bucket. A table is therefore made
 * of equal parts, each a cuckoo table of its own, and the tag chooses the part. A new part takes an
 * even share of the tags from all the others, and a part that is given up hands them back. An entry
 * keeps its row when it moves from one part to another.
 *
 * Each part makes two keys a little likelier to be mistaken for one another, so their number is
 * limited. A restart with far more memory adds a table with larger parts instead, and a look-up
 * then tries each table. An entry cannot move between tables, so a table keeps at least one part.
 */
#ifndef FC_ITEMX_SHAPE_H
#define FC_ITEMX_SHAPE_H

#include "store/common/fc_itemx_types.h"

enum {
    ITEMX_MAX_PARTS = 18, /* in all: one mistake in a hundred million operations */
    ITEMX_DIRECTORY_SIZE = 1024,
};

/* The size that an index may reach. */
struct itemx_limit {
    uint32_t bucket_count;
    bool is_fixed; /* it has that size from the start, and keeps it */
};

/* Consecutive buckets. */
struct itemx_range {
    uint32_t first, count;
};

/* Where a table lies, and which of its parts each tag belongs in. */
struct itemx_table {
    uint32_t first_bucket, rows;
    uint8_t directory[ITEMX_DIRECTORY_SIZE];
};

/* How many buckets are in use. */
uint64_t itemx_shape_buckets(const struct itemx_shape *shape);

/* How many of those have a number below `end`. */
uint64_t itemx_shape_buckets_below(const struct itemx_shape *shape, uint64_t end);

/* The buckets of a table that are in use, and those of its vacant parts. */
struct itemx_range itemx_shape_used_range(const struct itemx_shape *shape, uint32_t table);
struct itemx_range itemx_shape_vacant_range(const struct itemx_shape *shape, uint32_t table);

/* The shape with its vacant parts back in use, and no resizing under way. */
struct itemx_shape itemx_shape_filled(struct itemx_shape shape);

/* Whether a shape that has been read back is one that an index can have. */
bool itemx_shape_is_valid(const struct itemx_shape *shape);

bool itemx_shapes_are_equal(const struct itemx_shape *a, const struct itemx_shape *b);

/* Makes the shape one part larger: by a vacant part if it has one. False if it cannot grow. */
bool itemx_shape_grow(struct itemx_shape *shape, struct itemx_limit limit);

/* The shape once it has grown as far as the limit allows. */
struct itemx_shape itemx_shape_largest(struct itemx_shape shape, struct itemx_limit limit);

/* The table in which `larger` has one part more than `smaller`. */
uint32_t itemx_shape_grown_table(const struct itemx_shape *smaller,
                                 const struct itemx_shape *larger);

/* Makes the last part of a table vacant. False if it is the table's only part. */
bool itemx_shape_shrink(struct itemx_shape *shape, uint32_t table);

/* For a saved shape: takes parts out until it has at most so many buckets. False if it has more
 * even with one part in each table. */
bool itemx_shape_cut(struct itemx_shape *shape, uint64_t bucket_count);

/* Whether an index of this shape fits the limit, and can grow to use it. */
bool itemx_shape_suits(struct itemx_shape shape, struct itemx_limit limit);

void itemx_table_init(struct itemx_table *table, const struct itemx_shape *shape, uint32_t number);

/* The first bucket of the part that a tag belongs in. */
static inline uint32_t itemx_table_part_at(const struct itemx_table *table, uint64_t tag) {
    return table->first_bucket + table->directory[(tag >> 2) % ITEMX_DIRECTORY_SIZE] * table->rows;
}

#endif
