#include "store/common/fc_block.h"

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

struct block *block_create(struct pool *pool, size_t own_size, size_t size) {
    own_size = pool_block_size(own_size);
    size = pool_block_size(size);
    struct block *block = pool_get(pool, own_size);
    if (!block)
        return NULL;
    *block = (struct block){.bytes = pool_get(pool, size),
                            .size = size,
                            .own_size = own_size,
                            .users = 1,
                            .pool = pool};
    if (block->bytes)
        return block;
    pool_put(pool, block, own_size);
    return NULL;
}

void block_drop(struct block *block) {
    if (!block || --block->users)
        return;
    charge_end(&block->charge);
    pool_put(block->pool, block->bytes, block->size);
    pool_put(block->pool, block, block->own_size);
}
