/* Lists the live keys for a client, with a key walk. fc_store.h gives the terms. */
#ifndef FC_DUMP_H
#define FC_DUMP_H

#include "store/fc_key_walk.h"

/* A class_id of CLASS_MAX_COUNT takes every class. NULL if STORE_MAX_DUMPS are open, or there is no
 * memory. */
struct store_dump *dump_open(struct key_walks *walks, struct store_waiter *waiter,
                             unsigned class_id);
enum store_result dump_next(struct store_dump *dump, struct store_view *found);
void dump_close(struct store_dump *dump);

#endif
