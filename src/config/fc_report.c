#include "config/fc_report.h"

#include <inttypes.h>
#include <stdlib.h>

#include "proto/stats/fc_stats.h"
#include "util/fc_version.h"

void report_sizes(const struct options *options, const struct classes *classes, FILE *out) {
    fprintf(out, "index entry     %.1f bytes\n", (double)ITEMX_BUCKET_BYTES / ITEMX_WAYS);
    fprintf(out, "item header     %d bytes\n", ITEM_HEADER_BYTES);
    fprintf(out, "smallest chunk  %" PRIu32 " bytes\n", classes->chunk_bytes[0]);
    fprintf(out, "slab header     %d bytes\n", SLAB_HEADER_BYTES);
    fprintf(out, "slab            %" PRIu64 " bytes\n", options->classes.slab_bytes);
    fprintf(out, "slab info       %zu bytes\n", store_slab_info_bytes());
}

static void warn_of_surprises(const struct server_state *server,
                              const struct store_metrics *store) {
    const struct settings *settings = server->settings;
    const struct options *options = settings->options;
    const struct log *log = server->log;
    const struct classes *classes = store_classes(server->store);
    uint64_t memory_bytes = store->total_mem_slab * options->classes.slab_bytes;
    bool sizes_slabs = options_gave(options, "slab-size");
    if ((!options->total_memory_bytes || options_gave(options, "max-slab-memory")) &&
        memory_bytes > options->memory_bytes)
        log_write(log, LOG_WARN,
                  "-m is raised to %" PRIu64 " MB, to give each of %" PRIu32 " classes a slab%s",
                  divide_up(memory_bytes, MB), classes->count,
                  sizes_slabs ? "; for large items, use --max-item-size in place of -I" : "");
    if (!options->classes.profile.count && classes->count == CLASS_MAX_COUNT)
        log_write(log, LOG_WARN,
                  "-f runs out of classes at %" PRIu32 " bytes, so each larger item takes a whole "
                  "slab; raise -f or -n",
                  classes->chunk_bytes[CLASS_MAX_COUNT - 2]);
    if (store->hot_limit_bytes == 0)
        log_write(log, LOG_NOTICE, "-m leaves no room for copies of hot items; raise it for some");
    uint64_t entries = options->total_memory_bytes
                           ? store->index_max_capacity
                           : store->hash_bytes / ITEMX_BUCKET_BYTES * ITEMX_WAYS;
    if (options_gave(options, "hash-power") && entries >> options->hash_power == 0)
        log_write(log, LOG_WARN,
                  "-e asks for 2^%" PRIu64 " index entries and -i allows %" PRIu64 "; raise -i",
                  options->hash_power, entries);
    if (settings->memory->allowed_connections < options->max_conns)
        log_write(log, LOG_WARN,
                  "the limit on open files allows only %" PRIu64 " connections; raise it",
                  settings->memory->allowed_connections);
    if (settings->listener->is_public && !options->auth_path)
        log_write(log, LOG_WARN,
                  "%s can be reached from outside with no login; use -l 127.0.0.1, -Y or a "
                  "firewall",
                  settings->listener->name);
}

static bool kernel_removes_shared_memory(void) {
    FILE *setting = fopen("/proc/sys/kernel/shm_rmid_forced", "re");
    bool is_on = setting && fgetc(setting) == '1';
    if (setting)
        fclose(setting);
    return is_on;
}

static void warn_of_idle_options(const struct options *options, const struct log *log) {
    if (options->unix_path && (options_gave(options, "port") || options_gave(options, "addr")))
        log_write(log, LOG_WARN,
                  "--unix-socket turns TCP off, so the port and the address have no effect");
    if (!options->unix_path && options_gave(options, "unix-mask"))
        log_write(log, LOG_WARN, "--unix-mask has no effect without --unix-socket");
    if (options->warm_restart == WARM_RESTART_ALWAYS && kernel_removes_shared_memory())
        log_write(
            log, LOG_WARN,
            "kernel.shm_rmid_forced is 1, so --warm-restart=always cannot recover from a kill "
            "or a crash; set it to 0, and restart");
    if (options->overridden_device_path)
        log_write(log, LOG_WARN,
                  "the device %s is overridden by a later %s, and is not used; name only one, and "
                  "count in -s only the instances on that one",
                  options->overridden_device_path, options->device_path);
    if (options->max_write_rate && options->max_write_rate < KB)
        log_write(log, LOG_WARN,
                  "--max-write-rate=%" PRIu64 " means bytes a second, so almost nothing will be "
                  "written; for megabytes, write %" PRIu64 "M",
                  options->max_write_rate, options->max_write_rate);
    if (options->ignored[0])
        log_write(log, LOG_NOTICE, "these options of memcached's are ignored: %s",
                  options->ignored);
    if (options->threads)
        log_write(log, LOG_NOTICE,
                  "-t has no effect, as there is one thread; to use more cores, run an instance "
                  "on each with -s I/N");
}

void report_start(const struct server_state *server) {
    const struct settings *settings = server->settings;
    const struct disk *disk = settings->disk;
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    warn_of_surprises(server, &store);
    warn_of_idle_options(settings->options, server->log);
    log_write(server->log, LOG_INFO,
              "%s, share %" PRIu32 "/%" PRIu32 ": %" PRIu64 " slabs of %" PRIu64 " KB, %" PRIu32
              "-byte sectors, %s engine",
              disk->name, disk->share.id, disk->share.count, store.total_disk_slab,
              settings->options->classes.slab_bytes / KB, disk->sector_bytes,
              settings->device->engine->name);
    log_write(server->log, LOG_INFO,
              "the index holds %" PRIu64 " keys: below a mean item size of %" PRIu64
              " bytes the index, not the device, is the limit",
              store.index_max_capacity, divide_up(store.limit_maxbytes, store.index_max_capacity));
    if (settings->options->device_is_memory)
        log_write(server->log, LOG_NOTICE,
                  "with no volume, the cache is in memory: it holds up to %" PRIu64
                  " MB of items or %" PRIu64 " keys, and takes up to %" PRIu64
                  " MB in all as it fills; to use an SSD, add -o ext_path=FILE:SIZE",
                  store.limit_maxbytes / MB, store.index_max_capacity,
                  divide_up(settings->memory->total_bytes, MB));
    store_warn_of_small_index(server->store);
    log_write(server->log, LOG_NOTICE, "fatcache " FATCACHE_VERSION " is listening on %s",
              settings->listener->name);
}

static void report_shared_names(const struct server_state *server, struct reply *reply) {
    const struct options *options = ((const struct settings *)server->settings)->options;
    const struct classes *classes = store_classes(server->store);
    char factor[32];
    snprintf(factor, sizeof factor, "%.2f", options->classes.factor);
    if (strtod(factor, NULL) != options->classes.factor)
        snprintf(factor, sizeof factor, "%.15g", options->classes.factor);
    const char *address = options->unix_path ? NULL : options->address;
    uint64_t port = options->unix_path ? 0 : options->port;

    /* Each of memcached's names, and then the original's. */
    stats_text(reply, "inter", address);
    stats_text(reply, "addr", address);
    stats_number(reply, "tcpport", port);
    stats_number(reply, "port", port);
    stats_text(reply, "growth_factor", factor);
    stats_text(reply, "factor", factor);
    stats_number(reply, "item_size_max", store_max_item_bytes(server->store));
    stats_number(reply, "max_chunk_size", classes_largest_chunk(classes));
    stats_number(reply, "chunk_size", classes->chunk_bytes[0]);
}

static const char *yes_or_no(bool is_so) {
    return is_so ? "yes" : "no";
}

static void report_access(const struct options *options, struct reply *reply) {
    char mask[8];
    snprintf(mask, sizeof mask, "%" PRIo64, options->unix_mask);
    stats_text(reply, "domain_socket", options->unix_path);
    stats_text(reply, "umask", mask);
    stats_text(reply, "binding_protocol", "auto-negotiate");
    stats_text(reply, "auth_enabled_ascii", yes_or_no(options->auth_path));
    stats_text(reply, "auth_enabled_sasl", yes_or_no(options->auth_path));
    stats_text(reply, "flush_enabled", yes_or_no(!options->disables_flush_all));
    stats_text(reply, "dump_enabled", yes_or_no(!options->disables_dumping));
    stats_text(reply, "shutdown_command", yes_or_no(options->enables_shutdown));
    stats_text(reply, "watch_enabled", yes_or_no(!options->disables_watch));
    stats_text(reply, "http", options->http);
    stats_number(reply, "idle_timeout", options->idle_seconds);
    stats_number(reply, "request_timeout", options->request_timeout_ms);
    stats_text(reply, "ssl_enabled", yes_or_no(options->tls.cert_path));
    stats_text(reply, "ssl_chain_cert", options->tls.cert_path);
    stats_text(reply, "ssl_ca_cert", options->tls.ca_path);
    stats_number(reply, "ssl_verify_mode", options->tls.verify);
}

void report_settings(const struct server_state *server, struct reply *reply) {
    const struct settings *settings = server->settings;
    const struct options *options = settings->options;
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    report_shared_names(server, reply);

    stats_number(reply, "maxbytes", store.limit_maxbytes);
    stats_number(reply, "maxconns", server->metrics.max_connections);
    stats_number(reply, "tcp_backlog", (uint64_t)listener_backlog(settings->listener));
    stats_number(reply, "udpport", 0);
    stats_number(reply, "verbosity", (uint64_t)server->log->level);
    stats_text(reply, "evictions", "on");
    stats_number(reply, "num_threads", 1);
    stats_text(reply, "cas_enabled", "yes");
    stats_text(reply, "stat_key_prefix", (char[]){server->prefix_delimiter, '\0'});
    stats_text(reply, "detail_enabled", yes_or_no(server->counts_prefixes));
    report_access(options, reply);

    stats_text(reply, "command_line", options->is_memcached ? "memcached" : "fatcache");
    stats_number(reply, "hash_power", options->hash_power);
    stats_number(reply, "max_slab_memory", store.total_mem_slab * options->classes.slab_bytes);
    stats_number(reply, "max_index_memory", store.hash_bytes);
    stats_number(reply, "slab_size", options->classes.slab_bytes);
    stats_text(reply, "ssd_device", options->device_path);
    stats_number(reply, "server_id", options->share.id);
    stats_number(reply, "server_count", options->share.count);

    stats_number(reply, "device_size", settings->disk->share.device_bytes);
    stats_number(reply, "sector_size", settings->disk->sector_bytes);
    stats_text(reply, "direct_io", yes_or_no(settings->disk->is_direct));
    stats_text(reply, "io_engine", settings->device->engine->name);
    stats_text(reply, "eviction", options->eviction == STORE_EVICT_FIFO ? "fifo" : "clock");
    stats_text(reply, "warm_restart",
               options->warm_restart == WARM_RESTART_ALWAYS ? "always"
                                                            : yes_or_no(options->warm_restart));
    stats_number(reply, "total_memory", settings->memory->total_bytes);
    stats_number(reply, "transfer_memory", server->transfer_bytes);
    stats_number(reply, "max_write_rate", options->max_write_rate);
}
