/* The event loop. */
#ifndef FC_CORE_H
#define FC_CORE_H

#include "config/fc_credentials.h"
#include "device/fc_busy_poll.h"
#include "device/fc_probe.h"
#include "net/fc_net.h"
#include "restart/fc_cache_start.h"

struct core_config {
    struct net_config net; /* core_init() sets its may_use_uring */
    struct credentials *credentials;
    bool stops_on_usr1, allows_shutdown;
};

struct core {
    struct server_state *server;
    struct device *device;
    struct clock *clock;
    struct credentials *credentials;
    struct server_control control;
    bool stops_on_usr1, is_told_to_stop;
    struct net net;
    struct busy_poll busy_poll;
    struct probe probe;
    int epoll_fd, signal_fd;
    struct event_handler signal_handler, device_handler;
    uint64_t stop_by_ns; /* nonzero once a stop has been asked for */
};

/* Sets up the loop. If that fails, core_close() need not be called. */
bool core_init(struct core *core, struct server_state *server, struct device *device,
               struct clock *clock, struct core_config config, struct error *error);
void core_close(struct core *core);

/* Serves until a signal or a command asks for a stop, and then answers the requests that had
 * already arrived. */
void core_run(struct core *core, struct cache *cache);

#endif
