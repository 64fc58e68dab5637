#include "fc_core.h"

#include <errno.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "config/fc_process.h"

enum {
    EVENTS_PER_TURN = 128,
    STOP_SECONDS = 3, /* for clients to take their last replies */
};

static void begin_stop(struct core *core, const char *cause) {
    if (core->stop_by_ns)
        return;
    log_write(core->server->log, LOG_NOTICE, "stopping on %s", cause);
    core->stop_by_ns = core->clock->now_ns + STOP_SECONDS * NS_PER_SECOND;
    process_announce_stopping();
    net_wind_down(&core->net);
}

static void step_log_level(struct server_state *server, int step) {
    log_set_level(server->log, server->log->level + step);
    server->base_log_level = server->log->level;
    log_write(server->log, LOG_NOTICE, "the log level is now %d", server->log->level);
}

static bool reload_tls(struct core *core) {
    bool is_loaded = credentials_reload_tls(core->credentials);
    core->server->metrics.tls_certificate_expiry_seconds = core->credentials->tls.expiry;
    return is_loaded;
}

static void reload(struct core *core) {
    log_reopen(core->server->log);
    credentials_reload_accounts(core->credentials);
    core->server->auth = core->credentials->auth;
    reload_tls(core);
}

static bool on_refresh_certs(struct server_control *control) {
    return reload_tls(CONTAINER_OF(control, struct core, control));
}

/* The stop begins after the turn, when no connection is half-way through its own. */
static void on_shutdown(struct server_control *control) {
    CONTAINER_OF(control, struct core, control)->is_told_to_stop = true;
}

static void on_signal(struct event_handler *handler, uint32_t events) {
    struct core *core = CONTAINER_OF(handler, struct core, signal_handler);
    (void)events;
    struct signalfd_siginfo info;
    while (read(core->signal_fd, &info, sizeof info) == sizeof info) {
        int number = (int)info.ssi_signo;
        if (number == SIGINT || number == SIGTERM)
            begin_stop(core, number == SIGINT ? "SIGINT" : "SIGTERM");
        else if (number == SIGUSR1 && core->stops_on_usr1)
            begin_stop(core, "SIGUSR1");
        else if (number == SIGHUP)
            reload(core);
        else if (number == SIGTTIN || number == SIGTTOU)
            step_log_level(core->server, number == SIGTTIN ? 1 : -1);
    }
}

/* The event is only there to end the wait: every turn reaps. */
static void on_device(struct event_handler *handler, uint32_t events) {
    (void)handler, (void)events;
}

bool core_init(struct core *core, struct server_state *server, struct device *device,
               struct clock *clock, struct core_config config, struct error *error) {
    sigset_t signals = process_signals();
    *core = (struct core){
        .server = server,
        .device = device,
        .clock = clock,
        .credentials = config.credentials,
        .control.shut_down = config.allows_shutdown ? on_shutdown : NULL,
        .control.reload_tls = config.net.tls ? on_refresh_certs : NULL,
        .stops_on_usr1 = config.stops_on_usr1,
        .epoll_fd = epoll_create1(EPOLL_CLOEXEC),
        .signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC),
        .signal_handler.on_event = on_signal,
        .device_handler.on_event = on_device,
    };
    server->control = &core->control;
    probe_init(&core->probe, device, server->log);
    server->metrics.tls_certificate_expiry_seconds = config.net.tls ? config.net.tls->expiry : 0;
    config.net.may_use_uring = strcmp(device->engine->name, "uring") == 0;
    if (net_init(&core->net, server, &config.net, core->epoll_fd) &&
        event_add(core->epoll_fd, core->signal_fd, EPOLLIN, &core->signal_handler) &&
        event_add(core->epoll_fd, device->engine->event_fd, EPOLLIN | EPOLLET,
                  &core->device_handler))
        return true;
    error_set(error, "cannot set up the event loop: %s; raise the limit on open files",
              strerror(errno));
    core_close(core);
    return false;
}

void core_close(struct core *core) {
    net_close(&core->net);
    probe_close(&core->probe);
    core->server->control = NULL;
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
    server_tick(core->server);
    size_t reads_before = core->device->reads_in_flight;
    device_reap(core->device);
    busy_poll_note_finished(&core->busy_poll, reads_before - core->device->reads_in_flight,
                            core->clock->now_ns);
    event_dispatch(events, count);

    net_receive_and_run(&core->net);
    int idle_ms = store_maintain(core->server->store);
    idle_ms = sooner_ms(idle_ms, probe_run(&core->probe));
    if (device_submit(core->device))
        idle_ms = 0;
    net_send(&core->net);
    if (core->is_told_to_stop)
        begin_stop(core, "the shutdown command");
    log_report_suppressed(core->server->log, core->clock->now);

    uint64_t end_ns = clock_read_ns(core->clock);
    server_end_turn(core->server, end_ns);
    if (busy_poll_continues(&core->busy_poll, core->device->reads_in_flight, end_ns))
        return 0;
    return sooner_ms(idle_ms, sooner_ms(net_idle_ms(&core->net), device_idle_ms(core->device)));
}

static bool has_stopped(const struct core *core) {
    return core->stop_by_ns &&
           (core->server->metrics.curr_connections == 0 || core->clock->now_ns >= core->stop_by_ns);
}

void core_run(struct core *core, struct cache *cache) {
    for (int wait_ms = 0; !has_stopped(core); cache_note_time(cache))
        wait_ms = turn(core, wait_ms);
}
