#include "net/fc_net.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

enum {
    ACCEPTS_PER_TURN = 64,
    RETRY_MS = 20,
};

static bool watch_listener(struct net *net) {
    bool is_watched = true;
    for (size_t i = 0; i < net->listener->count; i++)
        if (!watch_add(net->epoll_fd, net->listener->fds[i], EPOLLIN, &net->listener_watch))
            is_watched &= errno == EEXIST;
    net->connections.service->metrics.accepting_conns = is_watched;
    return is_watched;
}

/* The backlog keeps the listener readable, so the loop would spin on it. */
static void pause_accepting(struct net *net, int cause) {
    struct service *service = net->connections.service;
    log_limited(service->log, &net->connections.log_limit, service->clock->now,
                "cannot accept a connection: %s; raise the limit on open files, or lower -c",
                strerror(cause));
    for (size_t i = 0; i < net->listener->count; i++)
        epoll_ctl(net->epoll_fd, EPOLL_CTL_DEL, net->listener->fds[i], NULL);
    net->accept_again_ns = service->clock->now_ns + RETRY_MS * NS_PER_MS;
    service->metrics.accepting_conns = 0;
    service->metrics.listen_disabled_num++;
}

static void turn_away(struct net *net, int fd) {
    static const char refusal[] = "ERROR Too many open connections\r\n";
    struct service *service = net->connections.service;
    send(fd, refusal, sizeof refusal - 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    recv(fd, NULL, INT32_MAX, MSG_DONTWAIT | MSG_TRUNC);
    close(fd);
    service->metrics.rejected_connections++;
    log_limited(service->log, &net->connections.log_limit, service->clock->now,
                "refused a connection, as %" PRIu64 " are open; raise -c",
                service->metrics.curr_connections);
}

/* False once there is no use in trying again this turn. */
static bool accept_one(struct net *net, int listener_fd) {
    const struct service_metrics *metrics = &net->connections.service->metrics;
    int fd = accept4(listener_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        if (cause == EMFILE || cause == ENFILE || cause == ENOBUFS || cause == ENOMEM)
            pause_accepting(net, cause);
        return cause == ECONNABORTED;
    }
    if (metrics->curr_connections < metrics->max_connections)
        return connection_open(&net->connections, fd, net->epoll_fd);
    turn_away(net, fd);
    return true;
}

static void on_listener_event(struct watch *watch, uint32_t events) {
    struct net *net = CONTAINER_OF(watch, struct net, listener_watch);
    (void)events;
    for (size_t i = 0; i < net->listener->count; i++) {
        int tries_left = ACCEPTS_PER_TURN;
        while (tries_left && accept_one(net, net->listener->fds[i]))
            tries_left--;
    }
}

bool net_init(struct net *net, struct service *service, struct listener *listener, int epoll_fd,
              bool may_use_uring) {
    *net = (struct net){
        .listener = listener, .listener_watch.on_event = on_listener_event, .epoll_fd = epoll_fd};
    connections_init(&net->connections, service);
    batch_init(&net->batch, may_use_uring);
    return watch_listener(net);
}

void net_close(struct net *net) {
    struct list *all = &net->connections.all;
    while (!list_is_empty(all))
        connection_close(CONTAINER_OF(all->next, struct connection, all_link));
    pool_clear(&net->connections.budget.pool.blocks);
    batch_close(&net->batch);
}

void net_receive_and_run(struct net *net) {
    struct list *ready = &net->connections.ready;
    struct connection *receivers[BATCH_MAX_TRANSFERS];
    size_t count = 0;
    net->served_count = 0;
    while (net->served_count < BATCH_MAX_TRANSFERS && !list_is_empty(ready)) {
        struct connection *connection = CONTAINER_OF(ready->next, struct connection, ready_link);
        list_remove(&connection->ready_link);
        net->served[net->served_count++] = connection;
        if (connection_prepare_receive(connection, &net->transfers[count]))
            receivers[count++] = connection;
    }
    batch_receive(&net->batch, net->transfers, count);
    for (size_t i = 0; i < count; i++)
        connection_received(receivers[i], &net->transfers[i]);
    for (size_t i = 0; i < net->served_count; i++)
        connection_run(net->served[i]);
}

void net_send(struct net *net) {
    struct connection *senders[BATCH_MAX_TRANSFERS];
    size_t count = 0;
    for (size_t i = 0; i < net->served_count; i++)
        if (connection_prepare_send(net->served[i], &net->transfers[count]))
            senders[count++] = net->served[i];
    batch_send(&net->batch, net->transfers, count);
    for (size_t i = 0; i < count; i++)
        connection_sent(senders[i], &net->transfers[i]);
    for (size_t i = 0; i < net->served_count; i++)
        connection_settle(net->served[i]);
    net->served_count = 0;

    struct service *service = net->connections.service;
    budget_settle(&net->connections.budget);
    service->metrics.buffer_bytes = net->connections.budget.pool.blocks.used_bytes;
    if (net->accept_again_ns && service->clock->now_ns >= net->accept_again_ns &&
        watch_listener(net))
        net->accept_again_ns = 0;
}

int net_idle_ms(const struct net *net) {
    if (!list_is_empty(&net->connections.ready))
        return 0;
    return net->accept_again_ns || budget_has_waiters(&net->connections.budget) ? RETRY_MS : -1;
}

void net_wind_down(struct net *net) {
    listener_close(net->listener);
    LIST_FOR_EACH (link, &net->connections.all)
        connection_wind_down(CONTAINER_OF(link, struct connection, all_link));
}
