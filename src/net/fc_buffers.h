/* How a connection sizes, takes and gives back its mbufs. Input lies in one mbuf, so that a request
 * is contiguous; output lies in a chain. */
#ifndef FC_BUFFERS_H
#define FC_BUFFERS_H

#include "net/fc_connection.h"

/* A session stops running once this much of its output is unsent. */
#define OUTPUT_LIMIT_BYTES (256 * KB)

struct span input_span(const struct connection *connection);

/* For an idle session: gives the input room for the request that it is waiting for. */
bool input_make_room(struct connection *connection);
void input_note_receive(struct connection *connection, size_t bytes, bool was_full);

/* Drops what the session has finished with, and with it any room that is now too much. */
void input_trim(struct connection *connection);

/* The connection's reply.grow. */
bool output_grow(struct reply *reply, size_t bytes);

/* The session writes between these two. */
void output_begin(struct connection *connection);
void output_end(struct connection *connection);

void output_drop_sent(struct connection *connection, size_t bytes);
void buffers_free(struct connection *connection);

#endif
