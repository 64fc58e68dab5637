/* An ideal LRU cache, to compare with: it counts only the bytes of its items, and frees those of an
 * expired item no sooner than any other's. Keys are small numbers. */
#ifndef SIMULATE_LRU_H
#define SIMULATE_LRU_H

#include "util/fc_list.h"

struct lru {
    struct lru_item *items; /* by key */
    struct list order;      /* the least recently used first */
    uint64_t bytes, limit_bytes;
};

/* False if there is no memory. */
bool lru_init(struct lru *lru, uint64_t key_bound, uint64_t limit_bytes);

bool lru_get(struct lru *lru, uint32_t key, uint32_t now);

/* An `expiry` of zero is for never. */
void lru_set(struct lru *lru, uint32_t key, uint32_t bytes, uint32_t expiry);
void lru_delete(struct lru *lru, uint32_t key);

#endif
