/* The connections as a set, and what is done to one for the sake of the others: it is made to give
 * up transfer memory, or is closed for having stalled, idled or hung up. */
#ifndef FC_CONNECTION_SET_H
#define FC_CONNECTION_SET_H

#include "net/fc_connection.h"

/* On top of the transfer memory come idle mbufs, which are kept because mapping them afresh costs
 * more than the I/O, and the copies of store_limit_copies(). */
static inline size_t connections_idle_bytes(size_t transfer_bytes) {
    return transfer_bytes / 8;
}

static inline size_t connections_copy_bytes(size_t transfer_bytes) {
    return transfer_bytes / 4;
}

/* `tls` is NULL if no socket has TLS. The caller may then set `idle_ns`. */
void connections_init(struct connections *set, struct server_state *server, size_t transfer_bytes,
                      struct tls *tls);

/* Closes some of those that have been idle too long. Returns the milliseconds until there may be
 * more, or -1. */
int connections_expire(struct connections *set);

/* Whether one more may be opened. Clients that have given up pile up while the device is
 * overloaded, since only a reply can show that they have gone; at the limit, this closes the
 * earliest. */
bool connections_make_room(struct connections *set);

#endif
