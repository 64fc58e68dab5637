/* Start-up and shutdown: puts the parts together, and takes them apart again. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/fc_process.h"
#include "config/fc_report.h"
#include "fc_core.h"
#include "restart/fc_cache_start.h"
#include "restart/fc_shared_memory.h"
#include "util/fc_path.h"
#include "util/fc_text.h"
#include "util/fc_version.h"

/* Every part can be closed whether or not it was opened. */
struct daemon {
    const struct options *options;
    bool (*stop_is_pending)(void);
    int ready_fd;
    bool has_pid_file;
    struct user user;
    struct clock clock;
    struct log log;
    struct credentials credentials;
    struct listener listener;
    struct disk disk;
    struct device device;
    struct memory_shares memory;
    struct cache cache;
    struct settings settings;
    struct server_state server;
};

static bool open_disk(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    struct disk_config config = {
        .path = options->device_path,
        .create_bytes = options->device_bytes,
        .user = daemon->user,
        .share_id = options->share.id,
        .share_count = options->share.count,
        .least_data_bytes = store_least_area_bytes(options->classes.slab_bytes,
                                                   options->warm_restart != WARM_RESTART_OFF),
        .is_interrupted = daemon->stop_is_pending,
        .file_rules.keeps_cache = options->warm_restart != WARM_RESTART_OFF,
        .file_rules.takes_over = options->takes_over_device,
        .file_rules.takes_what_fits = options->is_memcached,
        .file_rules.is_memory = options->device_is_memory,
        .file_rules.kept_bytes = options->kept_device_bytes,
    };
    return disk_open(&daemon->disk, &config, &daemon->log, error);
}

/* Runs after root is given up, because an engine's workers have the user who creates the engine. */
static bool open_device(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    struct engine *engine = engine_create(daemon->disk.fd, options->io_engine, &daemon->log, error);
    if (!engine)
        return false;
    engine_share_queue(engine, options->share.count);
    device_init(&daemon->device, engine, daemon->disk.sector_bytes, &daemon->clock);
    return true;
}

static struct socket_kind memcache_kind(const struct options *options) {
    return (struct socket_kind){.protocol = SOCKET_MEMCACHE,
                                .is_tls = options->tls.cert_path != NULL};
}

/* A port below 1024 needs root. */
static bool bind_ports(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    struct listener *listener = &daemon->listener;
    struct socket_kind kind = memcache_kind(options);
    user_borrow_root(&daemon->user);
    bool is_bound =
        (options->unix_path ||
         listener_bind_tcp(listener, options->address, (uint16_t)options->port, kind, error)) &&
        (!options->http || listener_bind_http(listener, options->http, kind.is_tls, error));
    user_return_root(&daemon->user);
    return is_bound;
}

/* A busy port is refused before a cache file is made. A socket file waits for the share's lock, as
 * that of an instance which is still loading looks just like a stale one. */
static bool open_listener_and_disk(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    daemon->listener.backlog = (int)options->backlog;
    return bind_ports(daemon, error) && open_disk(daemon, error) &&
           (!options->unix_path ||
            listener_bind_unix(&daemon->listener, options->unix_path, (mode_t)options->unix_mask,
                               memcache_kind(options), error));
}

static bool find_user(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    return !options->user || (user_find(&daemon->user, options->user, error) &&
                              (!options->is_memcached || user_start_acting(&daemon->user, error)));
}

static bool become_user(struct daemon *daemon, struct error *error) {
    const char *unix_path = daemon->options->unix_path;
    if (unix_path && !process_hand_over_socket(unix_path, &daemon->user, error))
        return false;
    user_borrow_root(&daemon->user);
    segments_hand_over(&daemon->disk, daemon->user.uid);
    if (!user_become(&daemon->user, error))
        return false;
    credentials_warn_if_unreadable(&daemon->credentials);
    return true;
}

/* memcached serves without its pid file, so a start line may name one on a read-only root. */
static bool write_pid_file(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    daemon->has_pid_file = process_write_pid_file(options->pid_path, error);
    if (!daemon->has_pid_file && options->is_memcached)
        log_write(&daemon->log, LOG_WARN, "%s", error->text);
    return daemon->has_pid_file || options->is_memcached;
}

/* Opens everything that may need root, and then gives root up. */
static bool open_resources(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    daemon->server.metrics.max_connections = process_allow_connections(options->max_conns);
    if (options->dumps_core)
        process_allow_core_dumps();
    return find_user(daemon, error) && process_check_outputs(options, error) &&
           log_open(&daemon->log, options->log_path, (int)options->verbosity, error) &&
           credentials_load(&daemon->credentials, options, &daemon->user, &daemon->log, error) &&
           open_listener_and_disk(daemon, error) &&
           (!options->pid_path || write_pid_file(daemon, error)) &&
           (!options->user || become_user(daemon, error));
}

static bool open_cache(struct daemon *daemon, struct error *error) {
    const struct options *options = daemon->options;
    struct cache_config config = {
        .store.classes = options->classes,

        .store.eviction = options->eviction,
        .store.max_item_bytes = options->max_item_bytes,
        .store.max_write_rate = options->max_write_rate,
        .store.request_timeout_ms = options->request_timeout_ms,
        .mode = options->warm_restart,
        .force = options->force,
        .memory_file = options->memory_file,
        .is_interrupted = daemon->stop_is_pending,
    };
    cache_init(&daemon->cache, &config, &daemon->disk, &daemon->device, &daemon->clock,
               &daemon->log);
    uint64_t *max_connections = &daemon->server.metrics.max_connections;

    if (!total_memory_share(&daemon->memory, options, *max_connections,
                            daemon->device.engine->helper_bytes, &daemon->cache.config,
                            &daemon->log, error))
        return false;
    *max_connections = daemon->memory.max_connections;
    clock_update(&daemon->clock);
    return cache_open(&daemon->cache, error);
}

static bool serve(struct daemon *daemon, struct error *error) {
    struct server_state *server = &daemon->server;
    daemon->settings = (struct settings){.options = daemon->options,
                                         .disk = &daemon->disk,
                                         .device = &daemon->device,
                                         .listener = &daemon->listener,
                                         .memory = &daemon->memory};
    server->store = daemon->cache.store;
    server->clock = &daemon->clock;
    server->log = &daemon->log;
    server->auth = daemon->credentials.auth;
    server->refuses_dumps = daemon->options->disables_dumping;
    server->refuses_flushes = daemon->options->disables_flush_all;
    server->refuses_watch = daemon->options->disables_watch;
    server->counts_prefixes = daemon->options->counts_prefixes;
    server->prefix_delimiter = daemon->options->prefix_delimiter;
    server->base_log_level = daemon->log.level;
    server->transfer_bytes = daemon->memory.transfer_bytes;
    server->memory = daemon->memory.rows;
    server->write_settings = report_settings;
    server->settings = &daemon->settings;

    struct core_config config = {
        .net.listener = &daemon->listener,
        .net.tls = daemon->options->tls.cert_path ? &daemon->credentials.tls : NULL,
        .net.transfer_bytes = server->transfer_bytes,
        .net.idle_seconds = daemon->options->idle_seconds,
        .credentials = &daemon->credentials,
        .stops_on_usr1 = daemon->options->is_memcached,
        .allows_shutdown = daemon->options->enables_shutdown,
    };
    struct core core;
    if (!server_open(server, daemon->disk.share.bytes, 0, error) ||
        !listener_listen(&daemon->listener, error) ||
        !core_init(&core, server, &daemon->device, &daemon->clock, config, error))
        return false;
    /* This comes after every other step that can fail, because it outdates a saved cache. */
    bool has_begun = cache_begin(&daemon->cache, error);
    if (has_begun) {
        device_reset_metrics(&daemon->device);
        server_begin(server);
        report_start(server);
        /* Only memcached's -v is counted, and there `-d -v 2>FILE` is the way to keep a log. */
        process_announce_ready(daemon->ready_fd, daemon->options->verbose_count > 0);
        core_run(&core, &daemon->cache);
    }
    core_close(&core);
    return has_begun && cache_end(&daemon->cache, error);
}

static void close_daemon(struct daemon *daemon) {
    server_close(&daemon->server);
    cache_close(&daemon->cache);
    device_close(&daemon->device);
    listener_close(&daemon->listener);
    /* Before the share is let go: after that, the file may be the next instance's. */
    if (daemon->has_pid_file)
        path_unlink(daemon->options->pid_path);
    disk_close(&daemon->disk);
    credentials_close(&daemon->credentials);
    log_close(&daemon->log);
}

static bool run(const struct options *options, struct error *error) {
    struct daemon daemon = {.options = options,
                            .stop_is_pending = options->is_memcached
                                                   ? process_stop_or_usr1_is_pending
                                                   : process_stop_is_pending,
                            .ready_fd = -1,
                            .log.fd = -1,
                            .disk = {.fd = -1, .lock_fd = -1}};
    process_prepare();
    if (options->daemonize && !process_daemonize(&daemon.ready_fd, error))
        return false;
    clock_init(&daemon.clock);

    bool is_well = open_resources(&daemon, error) && open_device(&daemon, error);
    bool is_open = is_well && open_cache(&daemon, error);
    if (is_well && !is_open && daemon.stop_is_pending())
        log_write(&daemon.log, LOG_NOTICE, "%s", error->text);
    else
        is_well = is_open && serve(&daemon, error);
    if (!is_well && daemon.log.path && daemon.log.fd >= 0)
        log_write(&daemon.log, LOG_ERROR, "%s", error->text);
    close_daemon(&daemon);
    return is_well;
}

static bool obey(const struct options *options, struct error *error) {
    struct classes classes;
    if (options->shows_help)
        options_print_help(options, stdout);
    else if (options->shows_version)
        puts("fatcache " FATCACHE_VERSION);
    else if (options->shows_license)
        puts("fatcache is under the Apache License, Version 2.0");
    else if (!classes_init(&classes, &options->classes, error))
        return false;
    else if (options->shows_sizes)
        report_sizes(options, &classes, stdout);
    else
        return run(options, error);
    return true;
}

int main(int argc, char **argv) {
    struct options options;
    struct error error;
    if (options_parse(&options, argc, argv, &error) && obey(&options, &error))
        return EXIT_SUCCESS;
    char line[TEXT_ESCAPED_BYTES(sizeof error.text)];
    text_escape(line, sizeof line, error.text, TEXT_KEEP_SPACES);
    fprintf(stderr, "fatcache: %s\n", line);
    return EXIT_FAILURE;
}
