/* All clients together: accepts them, and takes those that are ready through a turn. */
#ifndef FC_NET_H
#define FC_NET_H

#include "net/fc_connection_set.h"
#include "net/fc_listener.h"

struct net_config {
    struct listener *listener; /* which is listening */
    struct tls *tls;           /* NULL if no socket has TLS */
    size_t transfer_bytes;
    uint64_t idle_seconds; /* zero for no timeout */
    bool may_use_uring;
};

struct listening_conn_info {
    struct conn_info info;
    int fd;
    uint32_t opened_at;
};

struct net {
    struct connections connections;
    struct listener *listener;
    struct event_handler listener_handler;
    struct listening_conn_info listening[LISTENER_MAX_SOCKETS];
    int epoll_fd;
    int expiry_ms;            /* from connections_expire() */
    uint64_t accept_again_ns; /* nonzero while out of descriptors */
    struct batch batch;

    /* The turn under way: */
    bool has_backlog;
    struct connection *served[BATCH_MAX_TRANSFERS];
    size_t served_count;
    struct transfer transfers[BATCH_MAX_TRANSFERS];
};

/* Whatever clients do, they make net/, proto/ and the store's reads and pins for them take no more
 * than the first, plus the second for each connection. The store's idle and abandoned read buffers
 * are its own to count. */
uint64_t net_memory_bound(uint64_t transfer_bytes, uint64_t largest_item_bytes);
uint64_t net_connection_bytes(bool has_tls);

/* The most transfer memory that can be in clients' device reads at one time. */
static inline uint64_t net_read_bytes(uint64_t transfer_bytes) {
    return transfer_bytes / 2;
}

/* server->metrics.max_connections must be set. */
bool net_init(struct net *net, struct server_state *server, const struct net_config *config,
              int epoll_fd);
void net_close(struct net *net);

/* A turn is these two. Whatever the caller does between them overlaps with the sends. */
void net_receive_and_run(struct net *net);
void net_send(struct net *net);

/* How many milliseconds the loop may sleep for all that the network cares; -1 for any. */
int net_idle_ms(const struct net *net);

/* Stops accepting. Each connection then closes as soon as it has finished. */
void net_wind_down(struct net *net);

#endif
