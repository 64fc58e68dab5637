/* Spools: bytes of a client's request that wait in the store, and not in transfer memory, for as
 * long as the client does not read. fc_store.h gives the terms.
 *
 * A spool is a row of keyless values, each as large as a chunk may be. So it lies in memory slabs
 * until they are drained, and is then read back from the device as any value that was let go. */
#ifndef FC_SPOOL_H
#define FC_SPOOL_H

#include "store/fc_value_sender.h"

struct store_spool *spool_open(struct value_sender *sender, struct store_waiter *waiter,
                               struct span bytes);
void spool_close(struct store_spool *spool);

enum store_result spool_fill(struct store_spool *spool);
enum store_result spool_read(struct store_spool *spool, struct span *window, uint64_t wait_mark_ns);
void spool_let_go(struct store_spool *spool);

#endif
