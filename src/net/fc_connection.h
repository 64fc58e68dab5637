/* One client's socket and buffers. An idle connection holds no buffer.
 *
 * A turn takes a connection through receive, run, send and settle, in that order. It is freed only
 * by connection_settle(), connection_close() or budget_settle(). */
#ifndef FC_CONNECTION_H
#define FC_CONNECTION_H

#include "net/fc_batch.h"
#include "net/fc_budget.h"
#include "net/fc_watch.h"
#include "proto/fc_session.h"

/* What all connections share. */
struct connections {
    struct service *service;
    struct budget budget;
    struct list all;
    struct list ready; /* those that can make progress, in the order that they became so */
    struct log_limit log_limit;
};

struct connection {
    struct connections *set;
    struct list all_link, ready_link;
    struct watch watch;
    int fd;

    struct session session;
    enum session_status status;

    struct account account;
    struct mbuf *input;
    struct mbuf *first_output, *last_output;
    size_t output_bytes;
    struct reply reply;             /* the room in last_output, while the session runs */
    size_t input_hint, output_hint; /* mbuf sizes that have suited it lately */
    size_t receivable_bytes;        /* unlimited until the server stops */

    /* The socket is edge-triggered, so these say what it has not yet refused to do. */
    bool is_readable, is_writable;
    bool has_hung_up; /* so a short receive does not mean that there is nothing more to learn */
    bool is_at_end, has_failed;
};

void connections_init(struct connections *set, struct service *service);

/* Takes the descriptor, and closes it on failure. */
bool connection_open(struct connections *set, int fd, int epoll_fd);
void connection_close(struct connection *connection);

/* The two `prepare` calls return false if there is nothing to transfer. */
bool connection_prepare_receive(struct connection *connection, struct transfer *transfer);
void connection_received(struct connection *connection, const struct transfer *transfer);
void connection_run(struct connection *connection);
bool connection_prepare_send(struct connection *connection, struct transfer *transfer);
void connection_sent(struct connection *connection, const struct transfer *transfer);
void connection_settle(struct connection *connection);

/* Lets it finish the requests that have already reached this machine, and take no more. */
void connection_wind_down(struct connection *connection);

#endif
