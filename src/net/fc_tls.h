/* TLS, by OpenSSL: one client's handshake and records. Nothing here waits for a socket.
 * SIGPIPE must be ignored. */
#ifndef FC_TLS_H
#define FC_TLS_H

#include "net/fc_socket_batch.h"
#include "net/fc_tls_context.h"

/* What OpenSSL holds for a handshake that is under way. */
#define TLS_HANDSHAKE_BYTES (48 * KB)

struct ssl_st;

enum tls_step {
    TLS_DONE,
    TLS_AGAIN, /* once the socket has an event */
    TLS_FAILED,
};

/* For a client that is about to be closed before its handshake. Sends a fatal alert, which is the
 * one refusal that such a client can read. */
void tls_refuse(int fd);

/* For the next two, *why is set on TLS_FAILED: to NULL if the client has merely left. */

/* Whether the client's first record has arrived whole. Until it has, a client costs no memory. */
enum tls_step tls_await_hello(int fd, const char **why);

/* Makes *session if it is NULL. */
enum tls_step tls_shake(const struct tls *tls, int fd, struct ssl_st **session, const char **why);

/* As batch_receive() and batch_send(). A send that was cut short must be made again with at least
 * the bytes that it left, though they may have moved. */
void tls_receive(struct ssl_st *session, struct transfer *transfer);
void tls_send(struct ssl_st *session, struct transfer *transfer);
size_t tls_peek(struct ssl_st *session, struct iovec to);

/* Bytes that have passed through the socket. */
uint64_t tls_read_bytes(const struct ssl_st *session);
uint64_t tls_written_bytes(const struct ssl_st *session);

/* At most how much it has read from the socket and not yet given out. */
size_t tls_held_bytes(const struct ssl_st *session);

/* Says goodbye if it can, and frees the session. The socket stays open. */
void tls_end(struct ssl_st *session);

#endif
