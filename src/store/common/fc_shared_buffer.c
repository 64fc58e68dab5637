#include "store/common/fc_shared_buffer.h"

bool charge_begin(struct store_charge *charge, struct store_waiter *waiter, enum store_need need,
                  size_t bytes) {
    bool is_granted = !waiter->reserve || waiter->reserve(waiter, need, bytes);
    *charge =
        (struct store_charge){.payer = is_granted ? waiter : NULL, .bytes = bytes, .need = need};
    return is_granted;
}

void charge_end(struct store_charge *charge) {
    if (charge->payer && charge->payer->release)
        charge->payer->release(charge->payer, charge->need, charge->bytes);
    charge->payer = NULL;
}

struct shared_buffer *shared_buffer_create(struct pool *pool, size_t own_size, size_t size) {
    own_size = pool_block_size(own_size);
    size = pool_block_size(size);
    struct shared_buffer *buffer = pool_get(pool, own_size);
    if (!buffer)
        return NULL;
    *buffer = (struct shared_buffer){.bytes = pool_get(pool, size),
                                     .size = size,
                                     .own_size = own_size,
                                     .users = 1,
                                     .pool = pool};
    if (buffer->bytes)
        return buffer;
    pool_put(pool, buffer, own_size);
    return NULL;
}

void shared_buffer_drop(struct shared_buffer *buffer) {
    if (!buffer || --buffer->users)
        return;
    charge_end(&buffer->charge);
    pool_put(buffer->pool, buffer->bytes, buffer->size);
    pool_put(buffer->pool, buffer, buffer->own_size);
}
