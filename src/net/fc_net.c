#include "net/fc_net.h"

#include <errno.h>
#include <inttypes.h>

#include "net/fc_address.h"
#include "proto/http/fc_http_run.h"

enum {
    ACCEPTS_PER_TURN = 64,
    RETRY_MS = 20,
};

/* The overdrafts of small values and of handshakes, a page of statistics, and the dumps' lines. */
#define SMALL_BUFFERS_BYTES (512 * KB)

/* A connection, a small mbuf each way, a msg, and its place in each of REPLY_MOST_PINNED values. */
#define CONNECTION_BYTES (10 * KB)

/* OpenSSL's session with a client's certificate, and part of a record each way. */
#define TLS_CONNECTION_BYTES (64 * KB)

uint64_t net_memory_bound(uint64_t transfer_bytes, uint64_t largest_item_bytes) {
    uint64_t item_bytes = pool_block_size(largest_item_bytes + largest_item_bytes / 64 + 16 * KB);
    uint64_t line_bytes = pool_block_size(session_longest_line_bytes() + sizeof(struct mbuf));
    /* A line that grows is copied from an mbuf of at most half the size, when the rest of the new
     * mbuf is not yet resident. The items are a value that arrives, a read, and a value from
     * memory. */
    uint64_t overdraft_bytes = line_bytes + 3 * item_bytes;
    return transfer_bytes + overdraft_bytes + connections_idle_bytes(transfer_bytes) +
           connections_copy_bytes(transfer_bytes) + SESSION_IDLE_MSG_BYTES + SMALL_BUFFERS_BYTES;
}

uint64_t net_connection_bytes(bool has_tls) {
    return CONNECTION_BYTES + (has_tls ? TLS_CONNECTION_BYTES : 0);
}

static bool watch_listener(struct net *net) {
    bool is_watched = true;
    for (size_t i = 0; i < net->listener->count; i++)
        if (!event_add(net->epoll_fd, net->listener->sockets[i].fd, EPOLLIN,
                       &net->listener_handler))
            is_watched &= errno == EEXIST;
    net->connections.server->metrics.accepting_conns = is_watched;
    return is_watched;
}

/* The backlog keeps the listener readable, so the loop would spin on it. */
static void pause_accepting(struct net *net, int cause) {
    struct server_state *server = net->connections.server;
    log_limited(server->log, server->clock->now,
                "cannot accept a connection: %s; raise the limit on open files, or lower -c",
                strerror(cause));
    for (size_t i = 0; i < net->listener->count; i++)
        epoll_ctl(net->epoll_fd, EPOLL_CTL_DEL, net->listener->sockets[i].fd, NULL);
    net->accept_again_ns = server->clock->now_ns + RETRY_MS * NS_PER_MS;
    server->metrics.accepting_conns = 0;
    server->metrics.listen_disabled_num++;
}

static void turn_away(struct net *net, int fd, struct socket_kind kind) {
    struct server_state *server = net->connections.server;
    struct channel channel = {.fd = fd};
    if (kind.is_tls)
        tls_refuse(fd);
    else
        channel_tell(&channel, kind.protocol == SOCKET_HTTP
                                   ? HTTP_TOO_MANY_CONNECTIONS
                                   : "ERROR Too many open connections\r\n");
    channel_close(&channel);
    server->metrics.rejected_connections++;
    log_limited(server->log, server->clock->now,
                "refused a connection, as %" PRIu64 " are open; raise -c",
                server->metrics.curr_connections);
}

/* False once there is no use in trying again this turn. */
static bool accept_one(struct net *net, const struct listening_socket *socket) {
    int fd = accept4(socket->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        if (cause == EMFILE || cause == ENFILE || cause == ENOBUFS || cause == ENOMEM)
            pause_accepting(net, cause);
        return cause == ECONNABORTED;
    }
    if (connections_make_room(&net->connections))
        return connection_open(&net->connections, fd, socket->kind, net->epoll_fd);
    turn_away(net, fd, socket->kind);
    return true;
}

/* Accepting may close a connection whose event is yet to be handled, so it is left until later. */
static void on_listener_event(struct event_handler *handler, uint32_t events) {
    (void)events;
    CONTAINER_OF(handler, struct net, listener_handler)->has_backlog = true;
}

static void accept_backlog(struct net *net) {
    for (size_t i = 0; net->has_backlog && i < net->listener->count; i++) {
        int tries_left = ACCEPTS_PER_TURN;
        while (tries_left && accept_one(net, &net->listener->sockets[i]))
            tries_left--;
    }
    net->has_backlog = false;
}

static void describe_listener(const struct conn_info *info, struct conn_facts *facts) {
    const struct listening_conn_info *listening =
        CONTAINER_OF(info, struct listening_conn_info, info);
    facts->fd = listening->fd;
    address_of_server(facts->fd, facts->address, sizeof facts->address);
    facts->state = CONN_LISTENING;
    facts->last_command_at = listening->opened_at;
}

bool net_init(struct net *net, struct server_state *server, const struct net_config *config,
              int epoll_fd) {
    *net = (struct net){.listener = config->listener,
                        .listener_handler.on_event = on_listener_event,
                        .epoll_fd = epoll_fd,
                        .expiry_ms = -1};
    struct connections *set = &net->connections;
    connections_init(set, server, config->transfer_bytes, config->tls);
    set->idle_ns = config->idle_seconds * NS_PER_SECOND;
    server->conn_infos = &set->conn_infos;
    bool has_plain_socket = false;
    for (size_t i = 0; i < net->listener->count; i++) {
        const struct listening_socket *socket = &net->listener->sockets[i];
        has_plain_socket |= !socket->kind.is_tls;
        struct listening_conn_info *listening = &net->listening[i];
        *listening = (struct listening_conn_info){
            {.describe = describe_listener}, socket->fd, server->clock->now};
        list_init(&listening->info.link);
        list_prepend(&set->conn_infos, &listening->info.link);
    }
    batch_init(&net->batch, config->may_use_uring && has_plain_socket);
    return watch_listener(net);
}

void net_close(struct net *net) {
    struct list *all = &net->connections.all;
    while (!list_is_empty(all))
        connection_close(CONTAINER_OF(all->next, struct connection, all_link));
    net->connections.server->conn_infos = NULL;
    pool_clear(&net->connections.pool.blocks);
    batch_close(&net->batch);
}

static struct connection *take_ready(struct list *link) {
    list_remove(link);
    return CONTAINER_OF(link, struct connection, ready_link);
}

/* A handshake costs as much as hundreds of requests, so a turn has one step of one. */
static void run_handshake(struct net *net) {
    struct list *handshaking = &net->connections.handshaking;
    for (int i = 0; i < BATCH_MAX_TRANSFERS && !list_is_empty(handshaking); i++)
        if (connection_handshake(take_ready(handshaking->next)))
            return;
}

typedef void batch_fn(struct batch *batch, struct transfer *transfers, size_t count);
typedef void tls_fn(struct ssl_st *session, struct transfer *transfer);

/* Runs net->transfers, which belong to these connections: each run of plain ones as a batch, and
 * those with TLS one by one. */
static void run_transfers(struct net *net, struct connection **connections, size_t count,
                          batch_fn *run_plain, tls_fn *run_tls) {
    for (size_t start = 0, end; start < count; start = end + 1) {
        for (end = start; end < count && !connections[end]->channel.tls;)
            end++;
        run_plain(&net->batch, &net->transfers[start], end - start);
        if (end < count)
            run_tls(connections[end]->channel.tls, &net->transfers[end]);
    }
}

void net_receive_and_run(struct net *net) {
    struct list *ready = &net->connections.ready;
    struct connection *receivers[BATCH_MAX_TRANSFERS];
    size_t count = 0;
    net->served_count = 0;
    while (net->served_count < BATCH_MAX_TRANSFERS && !list_is_empty(ready)) {
        struct connection *connection = take_ready(ready->next);
        net->served[net->served_count++] = connection;
        if (connection_prepare_receive(connection, &net->transfers[count]))
            receivers[count++] = connection;
    }
    run_transfers(net, receivers, count, batch_receive, tls_receive);
    for (size_t i = 0; i < count; i++)
        connection_received(receivers[i], &net->transfers[i]);
    for (size_t i = 0; count > 1 && i < count; i++)
        session_prefetch(&receivers[i]->session);
    for (size_t i = 0; i < net->served_count; i++)
        connection_run(net->served[i]);
}

void net_send(struct net *net) {
    struct connection *senders[BATCH_MAX_TRANSFERS];
    size_t count = 0;
    for (size_t i = 0; i < net->served_count; i++)
        if (connection_prepare_send(net->served[i], &net->transfers[count]))
            senders[count++] = net->served[i];
    run_transfers(net, senders, count, batch_send, tls_send);
    for (size_t i = 0; i < count; i++)
        connection_sent(senders[i], &net->transfers[i]);
    for (size_t i = 0; i < net->served_count; i++)
        connection_settle(net->served[i]);
    net->served_count = 0;

    struct connections *set = &net->connections;
    struct server_state *server = set->server;
    accept_backlog(net);
    run_handshake(net);
    net->expiry_ms = connections_expire(set);
    transfer_memory_settle(&set->memory, store_device_metrics(server->store)->device_overloaded);
    server->metrics.buffer_bytes = transfer_memory_used_bytes(&set->memory) + set->pool.small_bytes;
    if (net->accept_again_ns && server->clock->now_ns >= net->accept_again_ns &&
        watch_listener(net))
        net->accept_again_ns = 0;
}

int net_idle_ms(const struct net *net) {
    const struct connections *set = &net->connections;
    if (!list_is_empty(&set->ready) || !list_is_empty(&set->handshaking))
        return 0;
    int retry_ms = net->accept_again_ns ? RETRY_MS : -1;
    return sooner_ms(retry_ms, sooner_ms(net->expiry_ms, transfer_memory_idle_ms(&set->memory)));
}

void net_wind_down(struct net *net) {
    for (size_t i = 0; i < net->listener->count; i++)
        list_remove(&net->listening[i].info.link);
    listener_close(net->listener);
    LIST_FOR_EACH (link, &net->connections.all)
        connection_wind_down(CONTAINER_OF(link, struct connection, all_link));
}
