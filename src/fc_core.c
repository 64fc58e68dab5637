#include "fc_core.h"

#include <errno.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "fc_process.h"

enum {
    EVENTS_PER_TURN = 128,
    STOP_SECONDS = 3, /* for clients to take their last replies */
};

static void begin_stop(struct core *core, int signal_number) {
    if (core->stop_by_ns)
        return;
    log_write(core->service->log, LOG_NOTICE, "stopping on %s",
              signal_number == SIGINT ? "SIGINT" : "SIGTERM");
    core->stop_by_ns = core->clock->now_ns + STOP_SECONDS * NS_PER_SECOND;
    process_announce_stopping();
    net_wind_down(&core->net);
}

static void step_log_level(struct service *service, int step) {
    log_set_level(service->log, service->log->level + step);
    service->base_log_level = service->log->level;
    log_write(service->log, LOG_NOTICE, "the log level is now %d", service->log->level);
}

static void on_signal(struct watch *watch, uint32_t events) {
    struct core *core = CONTAINER_OF(watch, struct core, signal_watch);
    (void)events;
    struct signalfd_siginfo info;
    while (read(core->signal_fd, &info, sizeof info) == sizeof info) {
        int number = (int)info.ssi_signo;
        if (number == SIGINT || number == SIGTERM)
            begin_stop(core, number);
        else if (number == SIGHUP)
            log_reopen(core->service->log);
        else if (number == SIGTTIN || number == SIGTTOU)
            step_log_level(core->service, number == SIGTTIN ? 1 : -1);
    }
}

/* The event is only there to end the wait: every turn reaps. */
static void on_device(struct watch *watch, uint32_t events) {
    (void)watch, (void)events;
}

bool core_init(struct core *core, struct service *service, struct device *device,
               struct clock *clock, struct listener *listener, struct error *error) {
    sigset_t signals = process_signals();
    *core = (struct core){
        .service = service,
        .device = device,
        .clock = clock,
        .epoll_fd = epoll_create1(EPOLL_CLOEXEC),
        .signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC),
        .signal_watch.on_event = on_signal,
        .device_watch.on_event = on_device,
    };
    bool has_uring = strcmp(device->engine->name, "uring") == 0;
    if (net_init(&core->net, service, listener, core->epoll_fd, has_uring) &&
        watch_add(core->epoll_fd, core->signal_fd, EPOLLIN, &core->signal_watch) &&
        watch_add(core->epoll_fd, device->engine->event_fd, EPOLLIN | EPOLLET, &core->device_watch))
        return true;
    error_set(error, "cannot set up the event loop: %s; raise the limit on open files",
              strerror(errno));
    core_close(core);
    return false;
}

void core_close(struct core *core) {
    net_close(&core->net);
    if (core->signal_fd >= 0)
        close(core->signal_fd);
    if (core->epoll_fd >= 0)
        close(core->epoll_fd);
}

/* Returns how many milliseconds the next turn may wait for events. */
static int turn(struct core *core, int wait_ms) {
    struct epoll_event events[EVENTS_PER_TURN];
    int count = epoll_wait(core->epoll_fd, events, EVENTS_PER_TURN, wait_ms);
    clock_update(core->clock);
    device_reap(core->device);
    watch_dispatch(events, count);

    net_receive_and_run(&core->net);
    int store_ms = store_maintain(core->service->store);
    if (device_submit(core->device))
        store_ms = 0;
    net_send(&core->net);

    struct service_metrics *metrics = &core->service->metrics;
    uint64_t turn_us = (clock_read_ns(core->clock) - core->clock->now_ns) / NS_PER_US;
    metrics->longest_turn_us = max_u64(metrics->longest_turn_us, turn_us);
    int net_ms = net_idle_ms(&core->net);
    return net_ms >= 0 && net_ms < store_ms ? net_ms : store_ms;
}

static bool has_stopped(const struct core *core) {
    return core->stop_by_ns && (core->service->metrics.curr_connections == 0 ||
                                core->clock->now_ns >= core->stop_by_ns);
}

void core_run(struct core *core) {
    for (int wait_ms = 0; !has_stopped(core);)
        wait_ms = turn(core, wait_ms);
}
