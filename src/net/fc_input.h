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

void input_add(struct input *input, size_t bytes);

/* The rest are for an idle session. */

void input_consume(struct input *input, size_t bytes);

/* Takes out the beginning of a value, which has gone to the store's room. */
void input_cut(struct input *input, size_t at, size_t bytes);

/* The socket has run dry: moves to a small mbuf if that will do. */
void input_rest(struct input *input);

/* The client has gone quiet: gives up the room that was set aside for a line of any length. */
void input_doze(struct input *input);

#endif
