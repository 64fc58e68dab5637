/* The `stats` replies, in any dialect. They are streamed a page of metrics at a time. */
#ifndef FC_STATS_H
#define FC_STATS_H

#include "proto/fc_command.h"

/* Metrics that are worked out from others when asked for: X(name, value, "meaning"). Most are the
 * original's names. */
#define DERIVED_METRICS(X)                                                                         \
    X(pid, getpid(), "the process id")                                                             \
    X(uptime, clock->now - clock->started, "seconds since the start")                              \
    X(time, clock_wall(clock), "Unix time")                                                        \
    X(pointer_size, 8 * sizeof(void *), "bits in a pointer")                                       \
    X(threads, 1, "threads that serve requests")                                                   \
    X(curr_connection, metrics->curr_connections, "curr_connections")                              \
    X(total_connection, metrics->total_connections, "total_connections")                           \
    X(free_connection, metrics->max_connections - metrics->curr_connections,                       \
      "max_connections less curr_connections")                                                     \
    X(cmd_get_miss, metrics->get_misses, "get_misses")                                             \
    X(cmd_del, hits->delete_hits + metrics->delete_misses, "delete_hits plus delete_misses")       \
    X(cmd_del_miss, metrics->delete_misses, "delete_misses")                                       \
    X(cmd_incr, hits->incr_hits + metrics->incr_misses, "incr_hits plus incr_misses")              \
    X(cmd_incr_miss, metrics->incr_misses, "incr_misses")                                          \
    X(cmd_decr, hits->decr_hits + metrics->decr_misses, "decr_hits plus decr_misses")              \
    X(cmd_decr_miss, metrics->decr_misses, "decr_misses")                                          \
    X(cmd_cas, hits->cas_hits + hits->cas_badval + metrics->cas_misses, "all cas writes")          \
    X(cmd_cas_miss, metrics->cas_misses, "cas_misses")
enum stats_ending {
    STATS_LISTED,
    STATS_WERE_RESET,
    STATS_UNKNOWN, /* there is no such group */
    STATS_NO_MEMORY,
};

/* How a dialect frames the metrics. */
struct stats_format {
    size_t bytes_per_metric; /* beyond its name and its value */
    void (*put)(const struct msg *msg, struct span name, struct span value, struct reply *reply);
    void (*end)(const struct msg *msg, enum stats_ending ending, struct reply *reply);
};

enum run_result stats_run(struct service *service, struct msg *msg, struct span group_name,
                          const struct stats_format *format, struct reply *reply);

/* These add a figure to the page that service->write_settings is given, if it has room. Text is
 * escaped, spaces too. NULL shows as NULL, as in memcached. */
void stats_number(struct reply *page, const char *name, uint64_t value);
void stats_text(struct reply *page, const char *name, const char *value);

#endif
