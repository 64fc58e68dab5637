#include "net/fc_mbuf.h"

#include <string.h>

static size_t block_for(size_t bytes) {
    return pool_block_size(sizeof(struct mbuf) + max_u64(bytes, MBUF_SMALL_BYTES));
}

static size_t block_of(const struct mbuf *mbuf) {
    return sizeof *mbuf + mbuf->capacity;
}

static size_t charge_for(size_t block_bytes) {
    return block_bytes > block_for(0) ? block_bytes : 0;
}

static struct mbuf *get(struct mbuf_pool *pool, enum quota_use use, size_t block_bytes) {
    struct mbuf *mbuf = pool_get(&pool->blocks, block_bytes);
    if (!mbuf)
        return NULL;
    *mbuf = (struct mbuf){.capacity = (uint32_t)(block_bytes - sizeof *mbuf), .use = use};
    pool->small_bytes += block_bytes - charge_for(block_bytes);
    return mbuf;
}

static void put(struct mbuf_pool *pool, struct mbuf *mbuf) {
    size_t block_bytes = block_of(mbuf);
    pool->small_bytes -= block_bytes - charge_for(block_bytes);
    pool_put(&pool->blocks, mbuf, block_bytes);
}

static void refund(struct mbuf_source *source, enum quota_use use, size_t bytes) {
    if (bytes)
        account_give_back(&source->account, use, bytes);
}

static struct mbuf *take(struct mbuf_source *source, enum quota_use use, size_t bytes,
                         bool is_needed) {
    size_t block_bytes = block_for(bytes), charge = charge_for(block_bytes);
    if (charge && !(is_needed ? account_take : account_take_spare)(&source->account, use, charge))
        return NULL;
    struct mbuf *mbuf = get(source->pool, use, block_bytes);
    if (!mbuf) {
        refund(source, use, charge);
        source->has_failed |= is_needed;
    }
    return mbuf;
}

struct mbuf *mbuf_take(struct mbuf_source *source, enum quota_use use, size_t bytes) {
    return take(source, use, bytes, true);
}

struct mbuf *mbuf_take_spare(struct mbuf_source *source, enum quota_use use, size_t bytes) {
    return take(source, use, bytes, false);
}

void mbuf_give_back(struct mbuf_source *source, struct mbuf *mbuf) {
    refund(source, mbuf->use, charge_for(block_of(mbuf)));
    put(source->pool, mbuf);
}

struct mbuf *mbuf_shrink(struct mbuf_source *source, struct mbuf *mbuf, size_t bytes) {
    size_t block_bytes = block_for(bytes);
    struct mbuf *smaller =
        block_bytes <= block_of(mbuf) / 2 ? get(source->pool, mbuf->use, block_bytes) : NULL;
    if (!smaller)
        return mbuf;
    mbuf_move(smaller, mbuf);
    refund(source, mbuf->use, charge_for(block_of(mbuf)) - charge_for(block_bytes));
    put(source->pool, mbuf);
    return smaller;
}

void mbuf_move(struct mbuf *to, const struct mbuf *from) {
    size_t length = mbuf_length(from);
    memmove(to->bytes, from->bytes + from->start, length);
    to->start = 0;
    to->end = (uint32_t)length;
}
