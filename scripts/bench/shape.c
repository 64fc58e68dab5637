#include "shape.h"

#include <math.h>
#include <string.h>

#include "util/fc_bytes.h"

#define USUAL .smallest = 200, .largest = 2600, .operations = 4000000
#define LARGE .smallest = 1200, .largest = 15600, .operations = 1500000

static const struct shape shapes[] = {
    {.name = "reads", .keys = 2000000, .skew = 0.9, USUAL},
    {.name = "overwrites", .keys = 300000, .skew = 0.86, .sets = 0.32, USUAL},
    {.name = "deletes", .keys = 400000, .skew = 0.9, .sets = 0.13, .deletes = 0.22, USUAL},
    {.name = "ttls",
     .keys = 1000000,
     .skew = 1.1,
     .sets = 0.07,
     .smallest = 400,
     .largest = 8000,
     .operations = 4000000,
     .rate = 50000},
    {.name = "blind", .keys = 400000, .skew = 0.9, .new_sets = 0.26, USUAL},
    {.name = "later", .keys = 400000, .skew = 0.9, .new_sets = 0.26, .read_after = 120000, USUAL},
    {.name = "drift", .keys = 200000, .skew = 0.9, .sets = 0.05, .rank_life = 1000000, LARGE},
    {.name = "shift",
     .keys = 200000,
     .skew = 0.9,
     .sets = 0.05,
     .rank_life = 300000,
     .ranks_pass_at_once = true,
     LARGE},
};

const struct shape *shape_named(const char *name) {
    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        if (strcmp(shapes[i].name, name) == 0)
            return &shapes[i];
    return NULL;
}

/* From 0 up to, but not including, 1. */
static double fraction_of(uint64_t seed) {
    return (double)(bytes_mix(seed) >> 11) * 0x1p-53;
}

static double draw(struct shape_cursor *cursor) {
    return fraction_of(cursor->random += 0x9e3779b97f4a7c15);
}

/* The inverse of the cumulative distribution of a continuous power law. */
static uint32_t draw_rank(struct shape_cursor *cursor) {
    double power = 1 - cursor->shape->skew, range = pow(cursor->shape->keys, power) - 1;
    return (uint32_t)pow(range * draw(cursor) + 1, 1 / power);
}

static uint32_t ttl_of(uint32_t key) {
    static const struct {
        double below;
        uint32_t seconds;
    } mix[] = {{0.75, 2}, {0.88, 12}, {0.97, 48}, {1, 288}};
    size_t i = 0;
    while (fraction_of(~(uint64_t)key) >= mix[i].below)
        i++;
    return mix[i].seconds;
}

uint32_t shape_size_of(const struct shape *shape, uint32_t key) {
    double spread = (double)shape->largest / shape->smallest;
    return (uint32_t)(shape->smallest * pow(spread, fraction_of(key)));
}

uint64_t shape_key_bound(const struct shape *shape, uint64_t operations) {
    return shape->rank_life ? shape->keys * (operations / shape->rank_life + 2)
                            : shape->keys + operations;
}

static uint32_t key_of_rank(const struct shape_cursor *cursor, uint32_t rank) {
    const struct shape *shape = cursor->shape;
    if (!shape->rank_life)
        return rank;
    uint64_t lead = shape->ranks_pass_at_once ? 0 : bytes_mix(~(uint64_t)rank) % shape->rank_life;
    return rank + shape->keys * (uint32_t)((cursor->drawn_count + lead) / shape->rank_life);
}

struct operation shape_next(struct shape_cursor *cursor) {
    const struct shape *shape = cursor->shape;
    struct operation next = {.kind = COMMAND_GET, .key = key_of_rank(cursor, draw_rank(cursor))};
    cursor->drawn_count++;
    double choice = draw(cursor);
    bool has_one_due =
        shape->read_after && cursor->new_count - cursor->read_count > shape->read_after;
    if (choice >= 1 - shape->new_sets) {
        next.kind = COMMAND_SET;
        next.key = shape->keys + cursor->new_count++;
    } else if (has_one_due && choice < shape->new_sets) {
        next.key = shape->keys + cursor->read_count++;
    } else if (choice < shape->sets + shape->deletes) {
        next.kind = choice < shape->sets ? COMMAND_SET : COMMAND_DELETE;
    }
    next.size = shape_size_of(shape, next.key);
    next.ttl = shape->rate ? ttl_of(next.key) : 0;
    return next;
}
