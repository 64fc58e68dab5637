/* The event loop. */
#ifndef FC_CORE_H
#define FC_CORE_H

#include "device/fc_busy_poll.h"
#include "net/fc_net.h"
#include "restart/fc_cache_start.h"

struct core {
    struct service *service;
    struct device *device;
    struct clock *clock;
    struct net net;
    struct busy_poll busy_poll;
    int epoll_fd, signal_fd;
    struct event_handler signal_handler, device_handler;
    uint64_t stop_by_ns; /* nonzero once a stop has been asked for */
};

/* Decides config.may_use_uring itself. On failure there is nothing to close. */
bool core_init(struct core *core, struct service *service, struct device *device,
               struct clock *clock, struct net_config config, struct error *error);
void core_close(struct core *core);

/* Serves until SIGINT or SIGTERM, and then until the requests that had arrived are answered. */
void core_run(struct core *core, struct cache *cache);

#endif
