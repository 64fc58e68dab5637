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

static uint64_t count_parts(const struct itemx_shape *shape) {
    uint64_t count = 0;
    for (uint32_t i = 0; i < shape->table_count; i++)
        count += shape->tables[i].parts;
    return count;
}

bool itemx_shape_is_valid(const struct itemx_shape *shape) {
    if (!shape->table_count || shape->table_count > ITEMX_MAX_TABLES ||
        count_parts(shape) > ITEMX_MAX_PARTS)
        return false;
    for (uint32_t i = 0; i < shape->table_count; i++)
        if (!shape->tables[i].rows || !shape->tables[i].parts)
            return false;
    return itemx_shape_buckets(shape) <= UINT32_MAX &&
           (!shape->is_splitting || shape->tables[shape->table_count - 1].parts > 1);
}

bool itemx_shape_extends(const struct itemx_shape *shape, const struct itemx_shape *smaller) {
    return smaller->table_count && smaller->table_count <= shape->table_count &&
           memcmp(shape->tables, smaller->tables, smaller->table_count * sizeof *shape->tables) ==
               0;
}

bool itemx_shape_grow(struct itemx_shape *shape, struct itemx_limit limit) {
    uint64_t room = limit.bucket_count - min_u64(limit.bucket_count, itemx_shape_buckets(shape));
    uint64_t spare_parts = ITEMX_MAX_PARTS - count_parts(shape);
    if (shape->table_count && !limit.is_fixed) {
        struct itemx_table_shape *last = &shape->tables[shape->table_count - 1];
        uint64_t parts_to_fill = room / last->rows;
        if (parts_to_fill && parts_to_fill < spare_parts) {
            last->parts++;
            shape->is_splitting = true;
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

bool itemx_shape_suits(struct itemx_shape shape, struct itemx_limit limit) {
    while (itemx_shape_grow(&shape, limit))
        continue;
    uint64_t count = itemx_shape_buckets(&shape);
    return count <= limit.bucket_count &&
           count >= limit.bucket_count - (limit.is_fixed ? 0 : limit.bucket_count / 4);
}

void itemx_fill_directory(uint8_t directory[ITEMX_DIRECTORY_SIZE], uint32_t parts) {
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
