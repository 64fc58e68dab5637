/* Buffers for clients' requests and replies, each paid for from its client's account. */
#ifndef FC_MBUF_H
#define FC_MBUF_H

#include "net/fc_transfer_memory.h"
#include "util/fc_pool.h"

/* A buffer that holds this much is outside the transfer memory, so every client can always get on
 * with small requests. -c bounds them: a client has at most one for input and one for output. */
#define MBUF_SMALL_BYTES (2 * KB)

struct mbuf {
    struct mbuf *next;
    uint32_t capacity;
    uint32_t start, end; /* the bytes that it holds */
    enum quota_use use;  /* means nothing if it is small */
    char bytes[];
};

/* Starts zeroed but for blocks.kept_bytes. */
struct mbuf_pool {
    struct pool blocks;
    size_t small_bytes; /* in the small buffers that are out */
};

/* Where one client's mbufs come from. */
struct mbuf_source {
    struct mbuf_pool *pool;
    struct account account;
    bool has_failed; /* the system had no memory for one */
};

/* Each gives an mbuf that holds at least `bytes`, or NULL. They ask as account_take() and
 * account_take_spare() do, unless a small one will serve. */
struct mbuf *mbuf_take(struct mbuf_source *source, enum quota_use use, size_t bytes);
struct mbuf *mbuf_take_spare(struct mbuf_source *source, enum quota_use use, size_t bytes);
void mbuf_give_back(struct mbuf_source *source, struct mbuf *mbuf);

/* Moves the contents to an mbuf that holds `bytes`, if one of half the size will do. Never has to
 * ask. */
struct mbuf *mbuf_shrink(struct mbuf_source *source, struct mbuf *mbuf, size_t bytes);

/* Moves the contents of `from` to the front of `to`, which is empty or the same mbuf. */
void mbuf_move(struct mbuf *to, const struct mbuf *from);

static inline bool mbuf_is_small(const struct mbuf *mbuf) {
    return mbuf->capacity < MBUF_SMALL_BYTES + POOL_GRAIN_BYTES;
}

static inline size_t mbuf_length(const struct mbuf *mbuf) {
    return mbuf->end - mbuf->start;
}

static inline size_t mbuf_room(const struct mbuf *mbuf) {
    return mbuf->capacity - mbuf->end;
}

#endif
