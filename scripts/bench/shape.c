#include "shape.h"

#include <math.h>
#include <string.h>

#include "util/fc_bytes.h"

static const struct shape shapes[] = {
    {"reads", 2000000, 0.9, 200, 2600, .sets = 0},
    {"overwrites", 300000, 0.86, 200, 2600, .sets = 0.32},
    {"deletes", 400000, 0.9, 200, 2600, .sets = 0.13, .deletes = 0.22},
    {"ttls", 1000000, 1.1, 400, 8000, .sets = 0.07, .rate = 50000},
    {"blind", 400000, 0.9, 200, 2600, .new_sets = 0.26},
    {"later", 400000, 0.9, 200, 2600, .new_sets = 0.26, .read_after = 120000},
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

static double draw(struct stream *stream) {
    return fraction_of(stream->random += 0x9e3779b97f4a7c15);
}

/* The inverse of the cumulative distribution of a continuous power law. */
static uint32_t draw_rank(struct stream *stream) {
    double power = 1 - stream->shape->skew, range = pow(stream->shape->keys, power) - 1;
    return (uint32_t)pow(range * draw(stream) + 1, 1 / power);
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

struct operation stream_next(struct stream *stream) {
    const struct shape *shape = stream->shape;
    struct operation next = {.kind = COMMAND_GET, .key = draw_rank(stream)};
    double choice = draw(stream);
    bool has_one_due =
        shape->read_after && stream->new_count - stream->read_count > shape->read_after;
    if (choice >= 1 - shape->new_sets) {
        next.kind = COMMAND_SET;
        next.key = shape->keys + stream->new_count++;
    } else if (has_one_due && choice < shape->new_sets) {
        next.key = shape->keys + stream->read_count++;
    } else if (choice < shape->sets + shape->deletes) {
        next.kind = choice < shape->sets ? COMMAND_SET : COMMAND_DELETE;
    }
    double spread = (double)shape->largest / shape->smallest;
    next.size = (uint32_t)(shape->smallest * pow(spread, fraction_of(next.key)));
    next.ttl = shape->rate ? ttl_of(next.key) : 0;
    return next;
}
