/* A client's unsent replies: text in a chain of mbufs, and large values pinned in the store,
 * each of which has its place in that text. It holds nothing when all is sent. */
#ifndef FC_OUTPUT_H
#define FC_OUTPUT_H

#include "net/fc_mbuf.h"
#include "net/fc_socket_batch.h"
#include "proto/fc_reply.h"
#include "store/fc_store.h"

/* No more memory is taken for a client that has this much unsent. */
#define OUTPUT_LIMIT_BYTES (256 * KB)

struct output {
    struct reply reply; /* the room in the last mbuf, between output_begin() and output_end() */
    struct mbuf_source *source;
    struct mbuf *first, *last;
    struct list pinned_values;
    size_t unsent_bytes;
    uint64_t text_written, text_sent;
};

void output_init(struct output *output, struct mbuf_source *source);
void output_clear(struct output *output);

/* The session writes between these two. */
void output_begin(struct output *output);
void output_end(struct output *output);

/* Pays for a device read or a pinned value. A client with replies unsent gets only memory that is
 * spare, and must otherwise take those replies before it may queue for more. */
bool output_reserve(struct output *output, size_t bytes);

/* Gives up what memory of its values it can, and keeps only its place in them. */
void output_let_go(struct output *output);

/* While the first is true, nothing may be sent, and the second is what helps: see
 * store_value_restore(). */
bool output_lacks_value(const struct output *output);
enum store_result output_restore(struct output *output);

/* Adds the first unsent bytes to the transfer. It is good until the next call into the store. */
void output_gather(const struct output *output, struct transfer *transfer);
void output_drop_sent(struct output *output, size_t bytes);

#endif
