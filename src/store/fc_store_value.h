/* A value that is being sent to a client from where it lies in the store. This is part of the
 * store's interface: fc_store.h opens values, and fc_value_sender.h says how they are kept.
 *
 * A value keeps its bytes whatever becomes of its item. It must be closed before its waiter goes.
 */
#ifndef FC_STORE_VALUE_H
#define FC_STORE_VALUE_H

#include "store/common/fc_request.h"

struct store_value {
    size_t unsent_bytes; /* the store keeps this up to date */

    struct list link;     /* for the list of whoever holds the value; closing unlinks it */
    uint64_t text_before; /* the holder's too: where in its other output the value belongs */
};

void store_value_close(struct store_value *value);

/* The unsent bytes that are at hand, which are good until the next call into the store. At first
 * they are all at hand. Once the value has been let go, some or none are. */
struct span store_value_bytes(const struct store_value *value);

/* Notes that bytes which were at hand have been sent. */
void store_value_advance(struct store_value *value, size_t bytes);

/* Gives back the transfer memory that the value holds, if the store can do without it. */
void store_value_let_go(struct store_value *value);

/* Brings the next bytes to hand: 32 KB at least, or all that are left. OK, a wait for the device or
 * for memory, or MISS if the value has left the cache altogether. */
enum store_result store_value_restore(struct store_value *value);

#endif
