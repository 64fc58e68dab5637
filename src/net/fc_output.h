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
    struct list pinned_values; /* of struct store_value, in the order that they are to be sent */
    size_t unsent_bytes;
    uint64_t text_written; /* bytes of text ever added to the mbufs */
    uint64_t text_sent;    /* bytes of text ever taken off them */
};

void output_init(struct output *output, struct mbuf_source *source);
void output_clear(struct output *output);

/* Points output->reply at the free room, for the session to write into. */
void output_begin(struct output *output);

/* Adds what the session has written since output_begin() to the unsent bytes. */
void output_end(struct output *output);

/* Pays for a device read or a pinned value. A client with replies unsent gets only memory that is
 * spare, and must otherwise take those replies before it may queue for more. */
bool output_reserve(struct output *output, enum quota_use use, size_t bytes);

/* Gives up what memory of its values it can, and keeps only its place in them. It may be told to
 * keep the values of the next 16 KB, if it is waiting to send those. */
void output_let_go(struct output *output, bool keeps_next_record);

/* Moves what text it can to the store, as values that are let go, and frees the mbufs. */
void output_stash_text(struct output *output, struct store *store, struct store_waiter *waiter);

/* A value that must be restored, by store_value_restore(), before anything can be sent; or NULL. */
struct store_value *output_lacking_value(const struct output *output);

/* Adds the first unsent bytes to the transfer. They are good until the next call into the store. */
void output_gather(const struct output *output, struct transfer *transfer);

/* Frees the first `bytes` unsent bytes, which have now been sent. */
void output_drop_sent(struct output *output, size_t bytes);

#endif
