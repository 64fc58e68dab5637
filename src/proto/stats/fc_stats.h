/* The `stats` replies, in any dialect. They are written a page of metrics at a time. */
#ifndef FC_STATS_H
#define FC_STATS_H

#include "proto/fc_command.h"

/* On a page, a figure is its name, a space, its value and a newline. */
enum {
    STATS_PAGE_BYTES = 30000
};

/* How a `stats` reply ends. */
enum stats_ending {
    STATS_LISTED,
    STATS_WERE_RESET,
    STATS_UNKNOWN,   /* there is no such group */
    STATS_FORBIDDEN, /* it would show keys */
    STATS_NO_MEMORY,
};

/* How a dialect frames the metrics. */
struct stats_format {
    size_t bytes_per_metric; /* that `put` writes, beyond the name and the value */
    void (*put)(const struct msg *msg, struct span name, struct span value, struct reply *reply);
    void (*end)(const struct msg *msg, enum stats_ending ending, struct reply *reply);
};

/* Answers `stats GROUP`. An empty `group_name` is plain `stats`. */
enum run_result stats_run(struct server_state *server, struct msg *msg, struct span group_name,
                          const struct stats_format *format, struct reply *reply);

/* Adds a number to the page that server->write_settings is given, if the page has room. */
void stats_number(struct reply *page, const char *name, uint64_t value);

/* Adds a text to a page of settings. The text is escaped, spaces too. NULL shows as NULL, as in
 * memcached. */
void stats_text(struct reply *page, const char *name, const char *value);

#endif
