/* What a client has sent and its session has not finished with. It lies in one mbuf, so that a
 * request is contiguous, and in none when there is nothing.
 *
 * The mbuf grows only when it is full, so a client cannot take memory by announcing a length. One
 * that had to be asked for takes in a single request and no byte of the next, so that the memory
 * comes back and the next request waits its own turn. */
#ifndef FC_INPUT_H
#define FC_INPUT_H

#include "net/fc_channel.h"
#include "net/fc_mbuf.h"
#include "proto/fc_session.h"

struct input {
    struct mbuf_source *source;
    struct mbuf *mbuf;
    size_t suited_bytes; /* the capacity that has suited this client lately */
};

void input_init(struct input *input, struct mbuf_source *source);
void input_clear(struct input *input);

static inline struct span input_span(const struct input *input) {
    const struct mbuf *mbuf = input->mbuf;
    return mbuf ? (struct span){mbuf->bytes + mbuf->start, mbuf_length(mbuf)}
                : (struct span){"", 0};
}

/* Where to receive the rest of what an idle session needs. It may move the input. The place is
 * empty if the account is now queued or the source has failed. */
struct iovec input_make_room(struct input *input, struct session_need need,
                             struct channel *channel);

/* Where to receive later requests while the session is busy. It may be empty. */
struct iovec input_spare_room(const struct input *input);

/* Notes that `bytes` have been received into that room. */
void input_add(struct input *input, size_t bytes);

/* The calls below may move the input, so they are for a session that does not use it. */

/* Drops the first `bytes`, which the session has finished with. */
void input_consume(struct input *input, size_t bytes);

/* Takes out the beginning of a value, which has gone to the store's room. */
void input_cut(struct input *input, size_t at, size_t bytes);

/* The socket has run dry: moves to a small mbuf if that will do. */
void input_rest(struct input *input);

/* Moves to a much smaller mbuf, if that holds the input. */
void input_shrink(struct input *input);

/* The client has gone quiet within a request. Moves that request out of a roomy mbuf, into memory
 * that can be reclaimed if the client has stalled and others need it. */
void input_doze(struct input *input, struct session_need need);

#endif
