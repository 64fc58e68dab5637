/* Flushes prefixes. A flush goes into the prefix table at once, and its items are dead from then
 * on. A key walk then takes them out of the index, which gives their room back, and its end lets
 * the table forget the flush. Flushes that come during a walk share the next one.
 *
 * Why no flushed item outlives its flush's place in the table. The walk visits every entry that was
 * there at its beginning, wherever the entry or its item moves, and removes the entry if the table
 * kills it. An item gets a later time only by a write, which replaces it, or by a move, which asks
 * the table before it begins. A move that began before the flush has its new place already, and so
 * the flush kills the item there too. */
#ifndef FC_PREFIX_FLUSHER_H
#define FC_PREFIX_FLUSHER_H

#include "store/fc_key_walk.h"

struct prefix_flusher_parts {
    struct prefix_table *table;
    struct key_walks *walks;
    const struct entries *entries;
    const struct slab_writer *slab_writer;
    const struct image_header *header;
    const struct read_waits *waits;
    struct context *context;
};

struct prefix_flusher {
    struct prefix_flusher_parts parts;
    struct store_waiter waiter;
    struct key_walk walk;
    bool is_walking;
    bool is_waiting; /* for the device */
    uint64_t waiting_since_ns;
    uint64_t due_ns; /* while clients are being served, the walk rests until this time */
};

void prefix_flusher_init(struct prefix_flusher *flusher, const struct prefix_flusher_parts *parts);

/* Gives up the walk that is under way. The flushes stay in the table. */
void prefix_flusher_stop(struct prefix_flusher *flusher);

/* False, with nothing changed, if the table is full. */
bool prefix_flusher_add(struct prefix_flusher *flusher, struct span prefix);

/* A turn's work. Returns how many milliseconds it can do without another call, if the device stays
 * quiet. */
int prefix_flusher_step(struct prefix_flusher *flusher);

/* Sets the gauges of flushes. */
void prefix_flusher_report(const struct prefix_flusher *flusher, struct store_metrics *metrics);

#endif
