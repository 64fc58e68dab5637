#include "store/index/fc_itemx_shape.h"

#include <string.h>

enum {
    FIRST_TABLE_PARTS = 12,
    LEAST_ROWS = 4096,   /* smaller parts would fill too unevenly */
    UNUSED_DIVISOR = 12, /* no table is added for less than this part of the limit */
};

uint64_t itemx_shape_buckets(const struct itemx_shape *shape) {
    uint64_t count = 0;
    for (uint32_t i = 0; i < shape->table_count; i++)
        count += (uint64_t)shape->tables[i].rows * shape->tables[i].parts;
    return count;
}

struct itemx_range itemx_shape_used_range(const struct itemx_shape *shape, uint32_t table) {
    struct itemx_range range = {0, shape->tables[table].rows * shape->tables[table].parts};
    for (const struct itemx_table_shape *before = shape->tables; table--; before++)
        range.first += before->rows * (before->parts + before->vacant_parts);
    return range;
}

uint64_t itemx_shape_buckets_below(const struct itemx_shape *shape, uint64_t end) {
    uint64_t count = 0;
    for (uint32_t table = 0; table < shape->table_count; table++) {
        struct itemx_range used = itemx_shape_used_range(shape, table);
        count += min_u64(used.count, end - min_u64(end, used.first));
    }
    return count;
}

struct itemx_range itemx_shape_vacant_range(const struct itemx_shape *shape, uint32_t table) {
    struct itemx_range used = itemx_shape_used_range(shape, table);
    return (struct itemx_range){used.first + used.count,
                                shape->tables[table].rows * shape->tables[table].vacant_parts};
}

struct itemx_shape itemx_shape_filled(struct itemx_shape shape) {
    shape.resizing_table = 0;
    for (uint32_t i = 0; i < shape.table_count; i++) {
        shape.tables[i].parts += shape.tables[i].vacant_parts;
        shape.tables[i].vacant_parts = 0;
    }
    return shape;
}

/* Vacant parts count too. */
static uint64_t count_parts(const struct itemx_shape *shape) {
    uint64_t count = 0;
    for (uint32_t i = 0; i < shape->table_count; i++)
        count += (uint64_t)shape->tables[i].parts + shape->tables[i].vacant_parts;
    return count;
}

bool itemx_shape_is_valid(const struct itemx_shape *shape) {
    if (!shape->table_count || shape->table_count > ITEMX_MAX_TABLES ||
        shape->resizing_table > shape->table_count || count_parts(shape) > ITEMX_MAX_PARTS)
        return false;
    for (uint32_t i = 0; i < shape->table_count; i++)
        if (!shape->tables[i].rows || !shape->tables[i].parts)
            return false;
    struct itemx_shape filled = itemx_shape_filled(*shape);
    return itemx_shape_buckets(&filled) <= UINT32_MAX &&
           (!shape->resizing_table || shape->tables[shape->resizing_table - 1].parts > 1);
}

bool itemx_shapes_are_equal(const struct itemx_shape *a, const struct itemx_shape *b) {
    return a->table_count == b->table_count &&
           memcmp(a->tables, b->tables, a->table_count * sizeof *a->tables) == 0;
}

/* For a shape with no vacant part. */
static bool add_part(struct itemx_shape *shape, struct itemx_limit limit) {
    uint64_t room = limit.bucket_count - min_u64(limit.bucket_count, itemx_shape_buckets(shape));
    uint64_t spare_parts = ITEMX_MAX_PARTS - count_parts(shape);
    if (shape->table_count && !limit.is_fixed) {
        struct itemx_table_shape *last = &shape->tables[shape->table_count - 1];
        uint64_t parts_to_fill = room / last->rows;
        if (parts_to_fill && parts_to_fill < spare_parts) {
            last->parts++;
            return true;
        }
    }
    uint64_t least_rows = max_u64(limit.bucket_count / UNUSED_DIVISOR, LEAST_ROWS);
    bool is_too_little = shape->table_count && !limit.is_fixed && room < least_rows;
    if (!room || !spare_parts || shape->table_count == ITEMX_MAX_TABLES || is_too_little)
        return false;
    /* A third of the parts that are left stays for later restarts. */
    uint64_t parts = limit.is_fixed ? 1
                                    : min_u64(room / least_rows,
                                              spare_parts * FIRST_TABLE_PARTS / ITEMX_MAX_PARTS);
    shape->tables[shape->table_count++] =
        (struct itemx_table_shape){.rows = (uint32_t)(room / max_u64(parts, 1)), .parts = 1};
    return true;
}

bool itemx_shape_grow(struct itemx_shape *shape, struct itemx_limit limit) {
    for (uint32_t i = 0; i < shape->table_count; i++) {
        struct itemx_table_shape *table = &shape->tables[i];
        if (!table->vacant_parts)
            continue;
        table->vacant_parts--;
        table->parts++;
        return true;
    }
    return add_part(shape, limit);
}

struct itemx_shape itemx_shape_largest(struct itemx_shape shape, struct itemx_limit limit) {
    while (itemx_shape_grow(&shape, limit))
        continue;
    return shape;
}

uint32_t itemx_shape_grown_table(const struct itemx_shape *smaller,
                                 const struct itemx_shape *larger) {
    uint32_t table = 0;
    while (table < smaller->table_count &&
           smaller->tables[table].parts == larger->tables[table].parts)
        table++;
    assert(table < larger->table_count);
    return table;
}

bool itemx_shape_shrink(struct itemx_shape *shape, uint32_t table) {
    if (shape->tables[table].parts == 1)
        return false;
    shape->tables[table].parts--;
    shape->tables[table].vacant_parts++;
    return true;
}

/* The table with the most parts loses the smallest share of its room by giving one up. */
bool itemx_shape_cut(struct itemx_shape *shape, uint64_t bucket_count) {
    while (itemx_shape_buckets(shape) > bucket_count) {
        struct itemx_table_shape *chosen = shape->tables;
        for (uint32_t i = 1; i < shape->table_count; i++)
            if (shape->tables[i].parts > chosen->parts)
                chosen = &shape->tables[i];
        if (chosen->parts == 1)
            return false;
        chosen->parts--;
    }
    return true;
}

bool itemx_shape_suits(struct itemx_shape shape, struct itemx_limit limit) {
    shape = itemx_shape_largest(shape, limit);
    uint64_t count = itemx_shape_buckets(&shape);
    return count <= limit.bucket_count &&
           count >= limit.bucket_count - (limit.is_fixed ? 0 : limit.bucket_count / 4);
}

static void fill_directory(uint8_t directory[ITEMX_DIRECTORY_SIZE], uint32_t parts) {
    uint64_t counts[ITEMX_MAX_PARTS] = {ITEMX_DIRECTORY_SIZE};
    memset(directory, 0, ITEMX_DIRECTORY_SIZE);
    for (uint32_t part = 1; part < parts; part++) {
        uint64_t most = divide_up(ITEMX_DIRECTORY_SIZE, part + 1);
        for (size_t i = 0; i < ITEMX_DIRECTORY_SIZE; i++) {
            if (counts[directory[i]] <= most)
                continue;
            counts[directory[i]]--;
            counts[part]++;
            directory[i] = (uint8_t)part;
        }
    }
}

void itemx_table_init(struct itemx_table *table, const struct itemx_shape *shape, uint32_t number) {
    table->first_bucket = itemx_shape_used_range(shape, number).first;
    table->rows = shape->tables[number].rows;
    fill_directory(table->directory, shape->tables[number].parts);
}
