/* One client: its socket, its buffers and its session. An idle connection holds no buffer.
 *
 * A turn takes a connection through receive, run, send and settle, in that order; or, until its TLS
 * handshake is done, through connection_handshake() alone. It may be freed by connection_settle(),
 * connection_handshake(), connection_close(), transfer_memory_settle() and the calls on the set,
 * and by nothing else. */
#ifndef FC_CONNECTION_H
#define FC_CONNECTION_H

#include "net/fc_address.h"
#include "net/fc_event.h"
#include "net/fc_input.h"
#include "net/fc_listener.h"
#include "net/fc_output.h"
#include "proto/fc_conn_info.h"

/* What all connections share. */
struct connections {
    struct server_state *server;
    struct tls *tls;  /* NULL if no socket has TLS */
    uint64_t idle_ns; /* zero for no timeout */
    struct transfer_memory memory;
    struct mbuf_pool pool;
    struct list all;         /* with a timeout, the longest idle first */
    struct list conn_infos;  /* see fc_conn_info.h */
    struct list ready;       /* those that can make progress, in the order that they became so */
    struct list handshaking; /* the same, for handshakes */
    struct list given_up;    /* those that are CLIENT_GAVE_UP, the first to do so first */
};

struct connection {
    struct connections *set;
    struct list all_link, ready_link, given_up_link;
    struct event_handler handler;
    struct channel channel;
    uint64_t active_ns;      /* when bytes last moved */
    size_t receivable_bytes; /* unlimited until the server stops */
    enum run_result status;

    /* The socket is edge-triggered, so these say what it has not yet refused to do. */
    bool is_readable, is_writable;
    bool has_hung_up;
    int64_t sent_at_hang_up; /* a client that takes more than this is still there */
    bool has_urgent_data; /* with either of these, a short receive does not show that it is dry */
    bool is_at_end, has_failed;
    bool is_handshaking, is_winding_down;
    bool sends_large_values; /* its last large value arrived at once; see has_earned_room() */
    bool sends_at_once;      /* others want its memory, so the start of a reply is not held back */
    bool awaits_reader;      /* its session cannot go on until it takes its replies */
    bool awaits_value;       /* it cannot send until the store has read more of a value again */

    struct input input;
    struct output output;
    struct mbuf_source source;
    struct session session;
    struct conn_info info;
    union client_address address;
    bool has_timed_out;
    size_t untaken_when_idle;
    uint64_t tls_bytes_seen;
};

/* Takes the descriptor, and closes it on failure. */
bool connection_open(struct connections *set, int fd, struct socket_kind kind, int epoll_fd);
void connection_close(struct connection *connection);

/* Returns true if that took cryptography, and so much of a millisecond. */
bool connection_handshake(struct connection *connection);

/* The two `prepare` calls return false if there is nothing to transfer. Nothing may call into the
 * store between one of them and its transfer. */
bool connection_prepare_receive(struct connection *connection, struct transfer *transfer);
void connection_received(struct connection *connection, const struct transfer *transfer);
void connection_run(struct connection *connection);
bool connection_prepare_send(struct connection *connection, struct transfer *transfer);
void connection_sent(struct connection *connection, const struct transfer *transfer);
void connection_settle(struct connection *connection);

/* Lets it finish the requests that have already reached this machine, and take no more. */
void connection_wind_down(struct connection *connection);

/* The rest are for fc_connection_set.c. */

static inline struct account *connection_account(struct connection *connection) {
    return &connection->source.account;
}

/* For transfer memory. */
static inline bool connection_is_queued(const struct connection *connection) {
    return account_is_queued(&connection->source.account);
}

/* It cannot go on until its client takes some of its replies. */
static inline bool connection_is_blocked(const struct connection *connection) {
    return (connection->output.unsent_bytes || connection->awaits_reader) &&
           !connection->is_writable;
}

/* It is paused, as fc_transfer_memory.h defines that. */
static inline bool connection_is_paused(const struct connection *connection) {
    return connection_is_blocked(connection) || run_awaits_store(connection->status) ||
           connection->awaits_value ||
           (connection_is_queued(connection) && connection->source.account.wanted_use == FOR_READ);
}

/* It is for the client to send more. */
static inline bool connection_is_awaited(const struct connection *connection) {
    return connection->status == RUN_NEEDS_INPUT && !connection_is_queued(connection) &&
           !connection->awaits_value;
}

void connection_make_ready(struct connection *connection);
void connection_note_activity(struct connection *connection);

/* Frees the input that the session has finished with. False if there is none. */
bool connection_drop_consumed(struct connection *connection);

/* Whether a client that has hung up has since been seen to be there. */
bool connection_check_presence(struct connection *connection);

/* Closes it. `why` is NULL if the client has merely left. */
void connection_fail_handshake(struct connection *connection, const char *why);

#endif
