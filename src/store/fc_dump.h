/* Lists the live keys, by a walk of the index. That has no keys, so the head of each item on the
 * device is read, a few at a time. fc_store.h gives the terms. */
#ifndef FC_DUMP_H
#define FC_DUMP_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_item_fetch.h"

struct dumps {
    struct entries *entries;
    struct itemx *index;
    struct fetches *fetches;
    struct read_waits *waits;
    const struct clock *clock;

    unsigned count;
    uint64_t polite_until_ns;
};

void dumps_init(struct dumps *dumps, struct entries *entries, struct itemx *index,
                struct fetches *fetches, struct read_waits *waits, const struct clock *clock);

/* A class_id of CLASS_MAX_COUNT takes every class. NULL if there is no memory. */
struct store_dump *dump_open(struct dumps *dumps, struct store_waiter *waiter, unsigned class_id);
enum store_result dump_next(struct store_dump *dump, struct store_view *found);
void dump_close(struct store_dump *dump);

/* For each request of a client: dumps then keep few reads in flight for a while. */
void dumps_give_way(struct dumps *dumps);

#endif
