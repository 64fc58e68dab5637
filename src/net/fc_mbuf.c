#include "net/fc_mbuf.h"

#define LIMIT_BYTES (64 * MB)

void mbuf_pool_init(struct mbuf_pool *pool, size_t largest_item_bytes) {
    size_t limit_bytes = max_u64(LIMIT_BYTES, 4 * mbuf_size_for(largest_item_bytes + 16 * KB));
    *pool =
        (struct mbuf_pool){.blocks.kept_bytes = limit_bytes / 8 * 3, .limit_bytes = limit_bytes};
}

bool mbuf_is_allowed(const struct mbuf_pool *pool, size_t size, enum mbuf_purpose purpose,
                     size_t promised_bytes) {
    static const size_t eighths_for_large[] = {
        [MBUF_FOR_REQUEST] = 5, [MBUF_FOR_REPLY] = 7, [MBUF_FOR_SPEED] = 2};
    static const size_t eighths_for_medium[] = {
        [MBUF_FOR_REQUEST] = 7, [MBUF_FOR_REPLY] = 8, [MBUF_FOR_SPEED] = 2};
    size_t eighths = (size > MBUF_MEDIUM_BYTES ? eighths_for_large : eighths_for_medium)[purpose];
    return pool->charged_bytes + promised_bytes + size <= pool->limit_bytes / 8 * eighths;
}

struct mbuf *mbuf_get(struct mbuf_pool *pool, size_t size) {
    struct mbuf *mbuf = pool_get(&pool->blocks, size);
    if (!mbuf)
        return NULL;
    *mbuf = (struct mbuf){.size = size};
    pool->charged_bytes += mbuf_charge(size);
    return mbuf;
}

void mbuf_put(struct mbuf_pool *pool, struct mbuf *mbuf) {
    pool->charged_bytes -= mbuf_charge(mbuf->size);
    pool_put(&pool->blocks, mbuf, mbuf->size);
}
