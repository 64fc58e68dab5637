/* Synthetic workloads with the proportions of production caches, scaled to a 256 MB cache.
 * docs/benchmarks.md credits the published statistics that they follow. */
#ifndef BENCH_SHAPE_H
#define BENCH_SHAPE_H

#include "command.h"
#include "util/fc_base.h"

/* A key always has the same size and TTL. */
struct operation {
    enum command kind;
    uint32_t key, size, ttl;
};

struct shape {
    const char *name;
    uint32_t keys;
    double skew;                /* Zipf's exponent, which may not be 1 */
    uint32_t smallest, largest; /* sizes are log-uniform between these */
    double sets, deletes;       /* shares of the operations */
    double new_sets;            /* the share that sets a key never seen before */
    uint32_t read_after; /* unless zero, each of those is read once, this many of them later */
    uint32_t rate;       /* operations a second, where items have TTLs; else zero */
};

struct stream {
    const struct shape *shape;
    uint64_t random;
    uint32_t new_count, read_count;
};

/* NULL if there is none of that name. */
const struct shape *shape_named(const char *name);

/* Keys stay below shape->keys plus the number of operations drawn. */
struct operation stream_next(struct stream *stream);

#endif
