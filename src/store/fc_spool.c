#include "store/fc_spool.h"

#include <stdlib.h>
#include <string.h>

struct store_spool {
    struct value_sender *sender;
    struct store_request request; /* for its place in the write queue */
    struct span unfilled;
    size_t length, read_bytes;
    size_t value_bytes;   /* of each but the last */
    size_t cost_bytes;    /* counted with the copies */
    size_t first, filled; /* the values that are open */
    char window[STORE_SPOOL_WINDOW_BYTES];
    struct store_value *values[];
};

struct store_spool *spool_open(struct value_sender *sender, struct store_waiter *waiter,
                               struct span bytes) {
    size_t value_bytes = value_sender_largest_keyless(sender);
    size_t count = divide_up(bytes.length, value_bytes);
    size_t size = sizeof(struct store_spool) + count * sizeof(struct store_value *);
    /* The window stands in for the buffer of requests that a client may always have. */
    size_t cost_bytes = size - STORE_SPOOL_WINDOW_BYTES +
                        count * value_sender_overhead(min_u64(bytes.length, value_bytes));
    struct store_spool *spool =
        sender->copy_bytes + cost_bytes <= sender->copy_limit_bytes ? malloc(size) : NULL;
    if (!spool)
        return NULL;
    *spool = (struct store_spool){.sender = sender,
                                  .request.waiter = waiter,
                                  .unfilled = bytes,
                                  .length = bytes.length,
                                  .value_bytes = value_bytes,
                                  .cost_bytes = cost_bytes};
    sender->copy_bytes += cost_bytes;
    return spool;
}

void spool_close(struct store_spool *spool) {
    if (spool->request.has_ticket)
        write_queue_cancel(&spool->request.waiter->ticket);
    while (spool->first < spool->filled)
        store_value_close(spool->values[spool->first++]);
    spool->sender->copy_bytes -= spool->cost_bytes;
    free(spool);
}

enum store_result spool_fill(struct store_spool *spool) {
    struct span *unfilled = &spool->unfilled;
    while (unfilled->length) {
        struct span part = {unfilled->bytes, min_u64(unfilled->length, spool->value_bytes)};
        struct store_value *value = value_sender_put(spool->sender, &spool->request, part);
        if (!value)
            return STORE_AWAITS_SPACE;
        spool->values[spool->filled++] = value;
        *unfilled = (struct span){part.bytes + part.length, unfilled->length - part.length};
    }
    return STORE_OK;
}

static enum store_result restore_in_time(struct store_spool *spool, uint64_t wait_mark_ns) {
    struct read_waits *waits = spool->sender->waits;
    struct store_waiter *waiter = spool->request.waiter;
    struct store_value *value = spool->values[spool->first];
    read_wait_stop(waits, waiter);
    /* This comes first, as a restore may leave the client queued for the memory of a read. */
    if (!store_value_bytes(value).length && !read_wait_left_ns(waits, waiter, wait_mark_ns))
        return STORE_TIMED_OUT;
    enum store_result result = store_value_restore(value);
    if (store_must_wait(result))
        read_wait_start(waits, waiter, wait_mark_ns);
    return result;
}

enum store_result spool_read(struct store_spool *spool, struct span *window,
                             uint64_t wait_mark_ns) {
    assert(spool->first < spool->filled && window->length < sizeof spool->window);
    struct store_value *value = spool->values[spool->first];
    enum store_result result = restore_in_time(spool, wait_mark_ns);
    if (result != STORE_OK)
        return result;
    struct span at_hand = store_value_bytes(value);
    size_t length = min_u64(at_hand.length, sizeof spool->window - window->length);
    memmove(spool->window, window->bytes, window->length);
    memcpy(spool->window + window->length, at_hand.bytes, length);
    *window = (struct span){spool->window, window->length + length};

    /* Or the later values, if they have been copied aside, would seem to have an idle reader. */
    for (size_t i = spool->first; i < spool->filled; i++)
        store_value_advance(spool->values[i], i == spool->first ? length : 0);
    spool->read_bytes += length;
    if (spool->read_bytes % spool->value_bytes == 0 || spool->read_bytes == spool->length)
        store_value_close(spool->values[spool->first++]);
    return STORE_OK;
}

void spool_let_go(struct store_spool *spool) {
    if (spool->first < spool->filled)
        store_value_let_go(spool->values[spool->first]);
}
