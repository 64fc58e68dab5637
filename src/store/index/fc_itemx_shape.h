/* How the index's buckets are arranged, and how that changes when it grows. docs/format.md has the
 * arithmetic, which saved caches depend on.
 *
 * An entry holds no key, so growth can use only its tag and its bucket. A table is therefore made
 * of equal parts, each a cuckoo table of its own, and the tag chooses the part. A new part takes an
 * even share of the tags from all the others, and an entry keeps its row when it moves there.
 *
 * Each part makes two keys a little likelier to be mistaken for one another, so their number is
 * limited. A restart with far more memory adds a table with larger parts instead, and a look-up
 * then tries each table. */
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
    bool is_fixed; /* it has that size from the start */
};

uint64_t itemx_shape_buckets(const struct itemx_shape *shape);

/* For a shape that has been read back. */
bool itemx_shape_is_valid(const struct itemx_shape *shape);

/* Whether `shape` has the buckets of `smaller` in the same places, and perhaps more tables. */
bool itemx_shape_extends(const struct itemx_shape *shape, const struct itemx_shape *smaller);

/* Makes it one part larger. False if it cannot grow. */
bool itemx_shape_grow(struct itemx_shape *shape, struct itemx_limit limit);

/* Whether an index of this shape fits the limit, and can grow to use it. */
bool itemx_shape_suits(struct itemx_shape shape, struct itemx_limit limit);

/* Which of `parts` parts each value of a tag's directory bits belongs to. */
void itemx_fill_directory(uint8_t directory[ITEMX_DIRECTORY_SIZE], uint32_t parts);

#endif
