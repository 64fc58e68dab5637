/* Keeps the values that are being sent, and implements fc_store_value.h.
 *
 * A value begins whole, verified, pinned and paid for. When its memory is wanted back, checksums of
 * its unsent pieces are taken, and what happens next depends on where it lies:
 *
 * - On the device: the memory is freed. The rest is read again a few pieces at a time, from the
 *   item's place (fc_item_place.h), which outlasts an overwrite or a delete; failing that, from
 *   wherever its key leads. The checksums say whether the bytes are still its own.
 * - In a memory slab: it stays pinned, unpaid. An overwrite or a delete leaves its chunk alone, and
 *   the drain puts it on the device, live or dead. If the drain may not write it, it is copied
 *   aside, once for all its readers. Copies have a limit, and at that limit those whose readers
 *   have taken nothing for SENDER_IDLE_MS make way. A value that finds no room even so is lost.
 * - In an oversized item's buffer: it stays paid for until the item is on the device.
 * - In a buffer of its own, as a *keyless* value, which belongs to no item or to one that the drain
 *   has dropped: it is moved to a memory slab, and is then like a dead value there. With no chunk
 *   to be had it counts as a copy, or at the copies' limit stays paid for.
 *
 * fc_value_sender.c names these states, and has the table of the changes between them. */
#ifndef FC_VALUE_SENDER_H
#define FC_VALUE_SENDER_H

#include "store/fc_store_value.h"
#include "store/flash/fc_item_fetch.h"
#include "store/space/fc_write_queue.h"

enum {
    SENDER_IDLE_MS = 4000,
    SENDER_MOST_PIECES = 64,
};

struct value_sender_parts {
    struct write_queue *queue;
    struct fetches *fetches;
    struct read_waits *waits;
    struct pool *pool;
    struct entries *entries;
    const struct slabs *slabs;
    struct regions *regions;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    const struct context *context;
};

struct value_sender {
    struct write_queue *queue;
    struct fetches *fetches;
    struct read_waits *waits;
    struct pool *pool;
    struct entries *entries;
    const struct slabs *slabs;
    struct regions *regions;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    const struct context *context;

    struct list copied; /* values, the one whose reader has been idle longest first */
    size_t copy_bytes, copy_limit_bytes;
};

void value_sender_init(struct value_sender *sender, const struct value_sender_parts *parts);

/* These are store_value_open(), store_value_copy() and store_value_stash(). */
enum store_result value_sender_open(struct value_sender *sender, struct store_request *request,
                                    const struct store_view *found, struct store_value **opened);
enum store_result value_sender_copy(struct value_sender *sender, struct store_waiter *waiter,
                                    struct span bytes, struct store_value **opened);
struct store_value *value_sender_stash(struct value_sender *sender, struct store_waiter *waiter,
                                       struct span bytes);

/* A keyless value of these bytes that is let go from the start. NULL if the request has to wait for
 * room; its waiter is then woken. */
struct store_value *value_sender_put(struct value_sender *sender, struct store_request *request,
                                     struct span bytes);

/* The most bytes that may be put at once. */
size_t value_sender_largest_keyless(const struct value_sender *sender);

/* The most memory that a keyless value of this length takes outside its chunk. */
size_t value_sender_overhead(size_t length);

#endif
