/* Pins values, and room for them, where they lie. fc_store.h and fc_request.h give the terms. */
#ifndef FC_PIN_H
#define FC_PIN_H

#include "store/space/fc_write_queue.h"

/* Where pins get their memory. */
struct pin_source {
    struct memory_slabs *memory_slabs;
    struct pool *pool;
    const struct write_queue *queue;
};

/* These are false, with nothing pinned, if the waiter will not pay. */
bool pin_value(const struct pin_source *source, struct store_waiter *waiter,
               const struct store_view *found, struct store_pin *pin);
bool pin_room(const struct pin_source *source, struct store_waiter *waiter, size_t key_length,
              size_t value_length, struct store_pin *pin);
bool pin_copy(struct pool *pool, struct store_waiter *waiter, struct span bytes,
              struct store_pin *pin);

/* Copies the bytes, unpaid, to where the value of an item would lie in a new chunk. There must be
 * one to be had. */
void pin_copy_in_chunk(struct memory_slabs *memory_slabs, size_t key_length, struct span bytes,
                       struct store_pin *pin);

/* Safe to call twice. */
void pin_release(struct store_pin *pin);

/* The most that a pin for an item of this size is charged. */
static inline size_t pin_largest_cost(uint64_t item_bytes) {
    return shared_buffer_cost(sizeof(struct shared_buffer), item_bytes);
}

/* These take the room of a filled pin over for an item, if it lies where an item can. Its bytes
 * are then no longer pinned. */
bool pin_has_chunk(const struct store_pin *pin);
struct chunk pin_take_chunk(struct store_pin *pin);
struct shared_buffer *pin_take_block(struct store_pin *pin, size_t key_length);

#endif
