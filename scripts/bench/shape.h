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
    uint32_t smallest, largest; /* sizes are log-uniform between these */
    double skew;                /* Zipf's exponent, which may not be 1 */
    double sets, deletes;       /* shares of the operations */
    double new_sets;            /* the share that sets a key never seen before */
    uint32_t keys;              /* that the other operations use */
    uint32_t read_after; /* unless zero, each of those is read once, this many of them later */
    /* Unless this is zero, each rank of popularity passes to a new key after so many operations.
     * The ranks do so one by one, or else all at once. */
    uint32_t rank_life;
    bool ranks_pass_at_once;
    uint32_t operations; /* that a run has by default */
    uint32_t rate;       /* operations a second, where items have TTLs; else zero */
};

struct shape_cursor {
    const struct shape *shape;
    uint64_t random;
    uint32_t drawn_count, new_count, read_count;
};

/* NULL if there is none of that name. */
const struct shape *shape_named(const char *name);

/* The names, for a usage line. */
#define SHAPE_NAMES "reads|overwrites|deletes|ttls|blind|later|drift|shift"

/* The size that a key's value always has: log-uniform over the keys. */
uint32_t shape_size_of(const struct shape *shape, uint32_t key);

/* The keys of so many operations stay below this. */
uint64_t shape_key_bound(const struct shape *shape, uint64_t operations);

struct operation shape_next(struct shape_cursor *cursor);

#endif
