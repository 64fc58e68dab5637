/* What all clients' sessions share. */
#ifndef FC_SERVER_STATE_H
#define FC_SERVER_STATE_H

#include "insight/fc_insight.h"
#include "proto/fc_presence.h"
#include "proto/fc_reply.h"
#include "store/fc_store.h"
#include "util/fc_pool.h"

#define SERVER_METRICS(X)                                                                          \
    X(max_connections, GAUGE, "the limit on client connections")                                   \
    X(curr_connections, GAUGE, "client connections open")                                          \
    X(total_connections, COUNTER, "client connections accepted")                                   \
    X(rejected_connections, COUNTER, "connections refused at the limit")                           \
    X(accepting_conns, GAUGE, "1, or 0 while the process is out of descriptors")                   \
    X(listen_disabled_num, COUNTER, "times that the process ran out of descriptors")               \
    X(idle_kicks, COUNTER, "connections closed by --idle-timeout")                                 \
    X(hung_up_kicks, COUNTER,                                                                      \
      "connections closed at the limit, as their clients had hung up while waiting")               \
    X(unresponsive_kicks, COUNTER,                                                                 \
      "connections closed as their clients read nothing, or were unreachable, for 160 seconds")    \
    X(ssl_handshake_errors, COUNTER, "TLS handshakes that failed")                                 \
    X(tls_certificate_expiry_seconds, GAUGE,                                                       \
      "Unix time at which the certificate or one in its chain expires; 0 without TLS")             \
    X(conn_yields, COUNTER, "times that a busy connection made way for the others")                \
    X(bytes_read, COUNTER, "bytes received from clients")                                          \
    X(bytes_written, COUNTER, "bytes sent to clients")                                             \
    X(buffer_bytes, GAUGE, "memory held by clients' requests and replies")                         \
    X(buffer_waits, COUNTER, "times that a connection had to wait for transfer memory")            \
    X(buffer_releases, COUNTER,                                                                    \
      "times that a paused client gave up transfer memory that others wanted")                     \
    X(buffer_reclaims, COUNTER, "stalled clients that lost their transfer memory, or their dump")  \
    X(longest_turn_us, PEAK, "microseconds of the longest turn of the event loop")                 \
    X(cmd_get, COUNTER, "keys asked for by get, gets and mg, but for those of cmd_touch")          \
    X(cmd_set, COUNTER, "storage commands, cas and ms included")                                   \
    X(cmd_flush, COUNTER, "flush_all commands")                                                    \
    X(cmd_flush_prefix, COUNTER, "flush_prefix commands")                                          \
    X(cmd_touch, COUNTER, "keys asked for by touch, gat and gats, and hits of mg with T")          \
    X(cmd_meta, COUNTER, "me commands")                                                            \
    X(get_misses, COUNTER, "keys of cmd_get that were not found")                                  \
    X(get_expired, COUNTER, "keys that a retrieval found expired")                                 \
    X(get_flushed, COUNTER, "keys that a retrieval found flushed")                                 \
    X(delete_misses, COUNTER, "deletes that found no item, or one with another cas value")         \
    X(incr_misses, COUNTER, "increments that found no item")                                       \
    X(decr_misses, COUNTER, "decrements that found no item")                                       \
    X(cas_misses, COUNTER, "cas writes that found no item")                                        \
    X(touch_misses, COUNTER, "keys of cmd_touch that were not found")                              \
    X(store_too_large, COUNTER, "values refused as too large")                                     \
    X(store_no_memory, COUNTER, "values refused because their client stalled on scarce memory")    \
    X(get_timeouts, COUNTER, "keys answered as misses because of --request-timeout")               \
    X(command_timeouts, COUNTER,                                                                   \
      "commands answered with SERVER_ERROR because of --request-timeout")                          \
    X(log_watchers, GAUGE, "connections that have sent watch")                                     \
    X(log_watcher_sent, COUNTER, "lines sent to watchers")                                         \
    X(log_watcher_skipped, COUNTER, "lines that watchers lost by falling behind")                  \
    X(auth_cmds, COUNTER, "logins tried")                                                          \
    X(auth_errors, COUNTER, "logins that failed")

/* Kept for each slab class. `stats` shows their sums. */
#define CLASS_HITS(X)                                                                              \
    X(get_hits, COUNTER, "keys of cmd_get that were found")                                        \
    X(delete_hits, COUNTER, "deletes that found their item")                                       \
    X(incr_hits, COUNTER, "increments done")                                                       \
    X(decr_hits, COUNTER, "decrements done")                                                       \
    X(cas_hits, COUNTER, "cas writes done")                                                        \
    X(cas_badval, COUNTER, "cas writes whose cas value did not match")                             \
    X(touch_hits, COUNTER, "keys of cmd_touch that were found")

struct server_metrics {
    SERVER_METRICS(METRIC_FIELD)
};

struct class_hits {
    CLASS_HITS(METRIC_FIELD)
    uint64_t cmd_set;
};

/* What a command may ask of the process. Each call is NULL where it is not allowed. */
struct server_control {
    void (*shut_down)(struct server_control *control);
    bool (*reload_tls)(struct server_control *control);
};

/* Starts zeroed but for the fields down to `settings`. */
struct server_state {
    struct store *store;
    const struct clock *clock;
    struct log *log;
    const struct auth *auth; /* NULL if no login is needed */
    bool refuses_dumps, refuses_flushes, refuses_watch;
    bool counts_prefixes; /* `stats detail` is on */
    char prefix_delimiter;
    uint64_t transfer_bytes;    /* --transfer-memory, as it is in force */
    struct memory_table memory; /* the rows that are not the store's */
    int base_log_level;         /* what `verbosity` adds to */
    void (*write_settings)(const struct server_state *server, struct reply *page);
    const void *settings;

    struct server_control *control; /* NULL if there is no loop */
    struct list *conn_infos;        /* see fc_conn_info.h; NULL if there is no network */
    struct pool msgs;
    struct give_ups give_ups;
    struct insight *insight;

    struct server_metrics metrics;
    struct class_hits class_hits[CLASS_MAX_COUNT];
    struct histogram turn_us; /* of the event loop */
};

/* Call it once those fields are set. `device_bytes` is this instance's share, and `halvings` is as
 * in struct insight_config. */
bool server_open(struct server_state *server, uint64_t device_bytes, unsigned halvings,
                 struct error *error);

/* Call it just before serving. What was counted until then is no part of the history. */
void server_begin(struct server_state *server);

/* Every session must have been closed. Safe on one that was never opened, and twice. */
void server_close(struct server_state *server);

/* Call it whenever the clock may have moved on, before any request. */
void server_tick(struct server_state *server);

/* Call it once the turn's replies have been sent, with the time at that moment. */
void server_end_turn(struct server_state *server, uint64_t end_ns);

/* For `stats reset`. */
void server_reset(struct server_state *server);

struct class_hits server_total_hits(const struct server_state *server);

/* What has been counted in about the last so many seconds. */
struct history_counts server_recent(const struct server_state *server, uint32_t seconds);

/* What is wrong with the device, in a few words, or NULL if nothing is. */
const char *server_fault(const struct server_state *server);

struct server_curve {
    /* What a change of the device would do. It passes through today's miss ratio, and while the
     * index is the limit it falls no lower. */
    struct curve_point points[CURVE_POINTS];
    struct curve_point with_index_room[CURVE_POINTS]; /* if the index could hold every item */
    bool is_limited_by_index;                         /* otherwise the two lists are equal */
};

/* The miss-ratio curve. False if too few gets have been seen. */
bool server_read_curve(const struct server_state *server, struct server_curve *curve);

#endif
