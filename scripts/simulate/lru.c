#include "lru.h"

#include <stdlib.h>

struct lru_item {
    struct list link;
    uint32_t bytes; /* zero if the key is absent */
    uint32_t expiry;
};

bool lru_init(struct lru *lru, uint64_t key_bound, uint64_t limit_bytes) {
    *lru = (struct lru){.items = calloc(key_bound, sizeof *lru->items), .limit_bytes = limit_bytes};
    list_init(&lru->order);
    return lru->items != NULL;
}

static void drop(struct lru *lru, struct lru_item *item) {
    if (item->bytes)
        list_remove(&item->link);
    lru->bytes -= item->bytes;
    item->bytes = 0;
}

bool lru_get(struct lru *lru, uint32_t key, uint32_t now) {
    struct lru_item *item = &lru->items[key];
    if (!item->bytes || (item->expiry && item->expiry <= now))
        return false;
    list_append(&lru->order, &item->link);
    return true;
}

void lru_set(struct lru *lru, uint32_t key, uint32_t bytes, uint32_t expiry) {
    struct lru_item *item = &lru->items[key];
    drop(lru, item);
    *item = (struct lru_item){.bytes = bytes, .expiry = expiry};
    list_init(&item->link);
    list_append(&lru->order, &item->link);
    for (lru->bytes += bytes; lru->bytes > lru->limit_bytes;)
        drop(lru, CONTAINER_OF(lru->order.next, struct lru_item, link));
}

void lru_delete(struct lru *lru, uint32_t key) {
    drop(lru, &lru->items[key]);
}
