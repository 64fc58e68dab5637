/* All clients together: accepts them, and takes those that are ready through a turn. */
#ifndef FC_NET_H
#define FC_NET_H

#include "net/fc_connection.h"
#include "net/fc_listener.h"

struct net {
    struct connections connections;
    struct listener *listener;
    struct watch listener_watch;
    int epoll_fd;
    uint64_t accept_again_ns; /* nonzero while out of descriptors */
    struct batch batch;

    /* The turn under way: */
    struct connection *served[BATCH_MAX_TRANSFERS];
    size_t served_count;
    struct transfer transfers[BATCH_MAX_TRANSFERS];
};

/* The listener must be listening, and service->metrics.max_connections set. */
bool net_init(struct net *net, struct service *service, struct listener *listener, int epoll_fd,
              bool may_use_uring);
void net_close(struct net *net);

/* A turn is these two. Whatever the caller does between them overlaps with the sends. */
void net_receive_and_run(struct net *net);
void net_send(struct net *net);

/* How many milliseconds the loop may sleep for all that the network cares; -1 for any. */
int net_idle_ms(const struct net *net);

/* Stops accepting. Each connection then closes as soon as it has finished. */
void net_wind_down(struct net *net);

#endif
