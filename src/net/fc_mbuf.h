/* Buffers for clients' requests and replies, all drawn from one budget.
 *
 * The more a buffer could be done without, the sooner the budget refuses it. Replies outrank
 * requests, because sending one is what frees both. */
#ifndef FC_MBUF_H
#define FC_MBUF_H

#include "util/fc_pool.h"

/* A buffer this small is outside the budget, so every client can always get on with small requests.
 * -c bounds them: a client has at most one for input and one for output. */
#define MBUF_SMALL_BYTES (2 * KB)

/* One larger than this is refused early, and given out in turn when there is a queue. */
#define MBUF_MEDIUM_BYTES (128 * KB)

enum mbuf_purpose {
    MBUF_FOR_REQUEST,
    MBUF_FOR_REPLY,
    MBUF_FOR_SPEED, /* larger than it has to be */
};

struct mbuf {
    struct mbuf *next;
    size_t size;       /* of the whole block */
    size_t start, end; /* the bytes that it holds */
    char bytes[];
};

struct mbuf_pool {
    struct pool blocks;
    size_t charged_bytes, limit_bytes;
};

void mbuf_pool_init(struct mbuf_pool *pool, size_t largest_item_bytes);

/* The size of the smallest mbuf that holds `bytes`. */
static inline size_t mbuf_size_for(size_t bytes) {
    return pool_block_size(max_u64(sizeof(struct mbuf) + bytes, MBUF_SMALL_BYTES));
}

/* What an mbuf of this size counts against the budget. */
static inline size_t mbuf_charge(size_t size) {
    return size > MBUF_SMALL_BYTES ? size : 0;
}

/* Whether the budget has room for an mbuf of `size`, once `promised_bytes` more have been taken. */
bool mbuf_is_allowed(const struct mbuf_pool *pool, size_t size, enum mbuf_purpose purpose,
                     size_t promised_bytes);

/* Does not consult the budget. NULL when the system has no memory. */
struct mbuf *mbuf_get(struct mbuf_pool *pool, size_t size);
void mbuf_put(struct mbuf_pool *pool, struct mbuf *mbuf);

static inline size_t mbuf_length(const struct mbuf *mbuf) {
    return mbuf->end - mbuf->start;
}

static inline size_t mbuf_room(const struct mbuf *mbuf) {
    return mbuf->size - sizeof *mbuf - mbuf->end;
}

#endif
