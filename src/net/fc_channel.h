/* A client's socket, with TLS over it if the server has that. Nothing here waits. */
#ifndef FC_CHANNEL_H
#define FC_CHANNEL_H

#include "net/fc_tls.h"

struct channel {
    int fd;
    struct ssl_st *tls;                  /* NULL without TLS, and until the handshake begins */
    uint64_t received_bytes, sent_bytes; /* the owner counts them */
};

/* What the kernel says of the client, whether or not we have been reading and writing. */
struct channel_flow {
    int64_t taken_bytes;  /* ever */
    size_t untaken_bytes; /* that we have sent it and it has not taken */
};

/* Through the socket, so with TLS they count a part of a record too. */
uint64_t channel_received_bytes(const struct channel *channel);
uint64_t channel_sent_bytes(const struct channel *channel);

struct channel_flow channel_flow(const struct channel *channel);

/* About how much a receive would give. */
size_t channel_arrived_bytes(const struct channel *channel);

/* Copies the next bytes, without taking them. Returns how many. */
size_t channel_peek(struct channel *channel, struct iovec to);

/* After EPOLLERR: whether the kernel has given up on the client, which has not reset it. */
bool channel_has_timed_out(struct channel *channel);

/* A last line for a client that is about to be closed. It may be lost. */
void channel_tell(struct channel *channel, const char *text);

/* For a client that will not read: the close is to drop what the kernel still holds for it. */
void channel_abandon(struct channel *channel);

/* The client reads all that was sent and then an end, not a reset. */
void channel_close(struct channel *channel);

#endif
