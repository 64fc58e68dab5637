/* Lends values, and room for them, where they lie. fc_store.h and fc_request.h give the terms. */
#ifndef FC_PIN_H
#define FC_PIN_H

#include "store/space/fc_write_queue.h"

/* Both are false, with nothing lent, if the waiter will not pay. */
bool lease_value(struct frames *frames, struct store_waiter *waiter, const struct store_view *found,
                 struct store_lease *lease);
bool lease_room(struct room *room, struct store_waiter *waiter, size_t key_length,
                size_t value_length, struct store_lease *lease);
void lease_release(struct store_lease *lease);

/* The most that a lease for an item of this size is charged. */
static inline size_t lease_largest_cost(uint64_t item_bytes) {
    return block_cost(sizeof(struct block), item_bytes);
}

/* These take the room of a filled lease over for an item, if it lies where an item can. Its bytes
 * are then no longer lent. */
bool lease_has_chunk(const struct store_lease *lease);
struct chunk lease_take_chunk(struct store_lease *lease);
struct block *lease_take_block(struct store_lease *lease, size_t key_length);

#endif
