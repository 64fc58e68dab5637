/* Calls a world's store at its interface, with no protocol, and turns the world until each call is
 * over. Keys are numbers. A value depends on its key and its version, which is also its flags. */
#ifndef TEST_CALLER_H
#define TEST_CALLER_H

#include "support/world.h"

struct caller {
    struct world *world;
    struct store_waiter waiter;
    struct store_request request;
    char key[16];
    bool is_woken;
    int64_t reserved_bytes;
};

void caller_open(struct caller *caller, struct world *world);

/* For a test's own calls: makes caller->request one for this key. */
struct store_request *caller_request(struct caller *caller, unsigned key);

/* Turns the world until the waiter is woken, if `result` is a wait. Returns whether to call again.
 */
bool caller_waits(struct caller *caller, enum store_result result);

/* Stays valid, for lengths up to CALLER_MOST_BYTES. */
#define CALLER_MOST_BYTES (2 * MB)
struct span caller_value(unsigned key, uint32_t version, size_t length);

/* Versions start from 1. A `ttl` of zero is for ever. */
void caller_set(struct caller *caller, unsigned key, uint32_t version, size_t length, uint32_t ttl);
void caller_delete(struct caller *caller, unsigned key);

/* The version, or zero for a miss. Both abort on a wrong value; only the first heats the item. */
uint32_t caller_get(struct caller *caller, unsigned key);
uint32_t caller_peek(struct caller *caller, unsigned key);

/* Sets version 1 of so many keys; counts how many of them are there, and heats them or not. */
void caller_fill(struct caller *caller, unsigned first, unsigned count, size_t length);
unsigned caller_read(struct caller *caller, unsigned first, unsigned count);
unsigned caller_count(struct caller *caller, unsigned first, unsigned count);

/* Waits for the next item of a dump that was opened with this caller's waiter. False at the end. */
bool caller_dump_next(struct caller *caller, struct store_dump *dump, unsigned *key,
                      struct store_view *view);

#endif
