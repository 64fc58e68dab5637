/* Buffers of bytes that lie in no slab, shared by counting, and the charges that pay for them. */
#ifndef FC_SHARED_BUFFER_H
#define FC_SHARED_BUFFER_H

#include "store/common/fc_request.h"
#include "util/fc_pool.h"

struct shared_buffer {
    uint8_t *bytes;
    size_t size, own_size; /* as the pool gave them */
    unsigned users;
    struct store_charge charge; /* ends with the buffer, unless someone ends it sooner */
    struct pool *pool;
};

/* False if the waiter refuses. */
bool charge_begin(struct store_charge *charge, struct store_waiter *waiter, enum store_need need,
                  size_t bytes);

/* Safe to call twice. */
void charge_end(struct store_charge *charge);

/* The memory that shared_buffer_create() takes. */
static inline size_t shared_buffer_cost(size_t own_size, size_t size) {
    return pool_block_size(own_size) + pool_block_size(size);
}

/* The struct has `own_size` bytes, so it may be the first member of a larger one. The caller is
 * its one user. NULL if the system has no memory. */
struct shared_buffer *shared_buffer_create(struct pool *pool, size_t own_size, size_t size);

static inline struct shared_buffer *shared_buffer_hold(struct shared_buffer *buffer) {
    buffer->users++;
    return buffer;
}

/* Takes NULL too. */
void shared_buffer_drop(struct shared_buffer *buffer);

#endif
