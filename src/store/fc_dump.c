#include "store/fc_dump.h"

#include <stdlib.h>

enum {
    DEPTH = 16,              /* keys in hand, and so reads in flight */
    POLITE_DEPTH = 2,        /* in its place, while other clients would wait behind them */
    POLITE_MS = 100,         /* from their last request */
    BUCKETS_PER_TURN = 2048, /* or keys that turn out to have gone */
};

struct due_key {
    struct itemx_key key;
    struct fetch *fetch;
};

struct store_dump {
    struct dumps *dumps;
    struct store_waiter *waiter;
    unsigned class_id;
    struct itemx_walk walk;
    uint32_t buckets_left;
    struct due_key due[DEPTH];
    uint32_t first, count;
    struct fetch *given;   /* that the last key lies in */
    uint64_t wait_mark_ns; /* each key has a timeout of its own */
};

void dumps_init(struct dumps *dumps, struct entries *entries, struct itemx *index,
                struct fetches *fetches, struct read_waits *waits, const struct clock *clock) {
    *dumps = (struct dumps){
        .entries = entries, .index = index, .fetches = fetches, .waits = waits, .clock = clock};
}

struct store_dump *dump_open(struct dumps *dumps, struct store_waiter *waiter, unsigned class_id) {
    struct store_dump *dump = calloc(1, sizeof *dump);
    if (!dump || !itemx_walk_begin(dumps->index, &dump->walk)) {
        free(dump);
        return NULL;
    }
    dump->dumps = dumps;
    dump->waiter = waiter;
    dump->class_id = class_id;
    dump->wait_mark_ns = read_wait_mark(dumps->waits, waiter);
    dump->buckets_left = BUCKETS_PER_TURN;
    dumps->count++;

    /* Tools ask for every class that there might be, one after the other. */
    const struct class_usage *usage =
        &dumps->entries->classes[min_u64(class_id, CLASS_MAX_COUNT - 1)];
    if (class_id != CLASS_MAX_COUNT && usage->memory_items + usage->device_items == 0)
        dump->walk.cursor = dumps->index->bucket_count;
    return dump;
}

static void drop_first(struct store_dump *dump) {
    fetch_release(dump->given);
    dump->given = dump->due[dump->first].fetch;
    dump->first = (dump->first + 1) % DEPTH;
    dump->count--;
    dump->wait_mark_ns = read_wait_mark(dump->dumps->waits, dump->waiter);
}

void dump_close(struct store_dump *dump) {
    while (dump->count)
        drop_first(dump);
    fetch_release(dump->given);
    itemx_walk_end(dump->dumps->index, &dump->walk);
    dump->dumps->count--;
    free(dump);
}

void dumps_give_way(struct dumps *dumps) {
    dumps->polite_until_ns = dumps->clock->now_ns + POLITE_MS * NS_PER_MS;
}

static void look_ahead(struct store_dump *dump) {
    struct itemx_cell cell;
    bool is_polite = dump->dumps->clock->now_ns < dump->dumps->polite_until_ns;
    while (dump->count < (is_polite ? POLITE_DEPTH : DEPTH) &&
           itemx_walk_next(dump->dumps->index, &dump->walk, &dump->buckets_left, &cell)) {
        struct index_entry entry;
        if (!entries_peek(dump->dumps->entries, cell, &entry) ||
            (dump->class_id != CLASS_MAX_COUNT &&
             entries_class(dump->dumps->entries, entry.location) != dump->class_id))
            continue;
        struct due_key *due = &dump->due[(dump->first + dump->count++) % DEPTH];
        *due = (struct due_key){itemx_key_at(dump->dumps->index, cell), NULL};
        if (entry.location.kind == LOCATION_DEVICE)
            due->fetch =
                fetch_head_ahead(dump->dumps->fetches, entry.location.on_device, dump->waiter);
    }
}

/* The key may have changed, or its item moved, since it was taken in hand. */
static enum store_result read_head(struct store_dump *dump, struct due_key *due,
                                   struct store_view *found) {
    struct index_entry entry;
    read_wait_stop(dump->dumps->waits, dump->waiter);
    if (!entries_find(dump->dumps->entries, due->key, &entry))
        return STORE_MISS;
    size_t length;
    const uint8_t *bytes = entries_memory(dump->dumps->entries, entry.location, &length);
    if (!bytes) {
        if (due->fetch && !fetch_is_of(due->fetch, entry.location.on_device)) {
            fetch_release(due->fetch);
            due->fetch = NULL;
        }
        struct store_request request = {
            .waiter = dump->waiter, .fetch = due->fetch, .wait_mark_ns = dump->wait_mark_ns};
        enum store_result result =
            fetch_head(dump->dumps->fetches, entry.location.on_device, &request);
        due->fetch = request.fetch;
        if (result != STORE_OK)
            return result;
        bytes = due->fetch->bytes;
        length = due->fetch->error ? 0 : due->fetch->length;
    }
    /* The checksum needs the whole value; but only the right key has the entry's tag. */
    if (!item_decode_head(bytes, length, &found->item) ||
        itemx_hash(dump->dumps->index, found->item.key).tag != due->key.tag)
        return STORE_MISS;
    found->item.value.bytes = NULL;
    entries_describe(dump->dumps->entries, &entry, found);
    return STORE_OK;
}

enum store_result dump_next(struct store_dump *dump, struct store_view *found) {
    for (look_ahead(dump); dump->count && dump->buckets_left; look_ahead(dump)) {
        enum store_result result = read_head(dump, &dump->due[dump->first], found);
        if (!store_must_wait(result))
            drop_first(dump);
        if (result != STORE_MISS)
            return result;
        dump->buckets_left--;
    }
    if (!dump->count && itemx_walk_is_over(dump->dumps->index, &dump->walk))
        return STORE_MISS;
    dump->buckets_left = BUCKETS_PER_TURN;
    return STORE_UNFINISHED;
}
