/* The `stats` replies, in any dialect. They are written a page of metrics at a time. */
#ifndef FC_STATS_H
#define FC_STATS_H

#include "proto/fc_command.h"

/* On a page, a figure is its name, a space, its value and a newline. */
enum {
    STATS_PAGE_BYTES = 30000,
    STATS_DETAIL_FRAME_BYTES = 64,
};

/* How a `stats` reply ends. */
enum stats_ending {
    STATS_LISTED,
    STATS_WERE_RESET,
    STATS_WERE_SWITCHED, /* by `stats detail on` or `off` */
    STATS_UNKNOWN,       /* there is no such group */
    STATS_BAD_SWITCH,    /* `stats detail` has no such argument */
    STATS_LONG_PREFIX,
    STATS_HOT_KEYS_FORBIDDEN,
    STATS_PREFIXES_FORBIDDEN,
    STATS_TIMED_OUT,
    STATS_NO_MEMORY,
};

/* How a dialect frames the metrics. */
struct stats_format {
    size_t bytes_per_metric; /* that `put` writes, beyond the name and the value */
    void (*put)(const struct msg *msg, struct span name, struct span value, struct reply *reply);
    /* Frames a page of `stats detail dump`, and adds at most STATS_DETAIL_FRAME_BYTES to it. */
    void (*put_detail)(const struct msg *msg, struct span lines, struct reply *reply);
    void (*end)(const struct msg *msg, enum stats_ending ending, struct reply *reply);
};

/* Answers `stats GROUP [ARGUMENT]`. Empty `words` are plain `stats`. */
enum run_result stats_run(struct server_state *server, struct msg *msg, struct span words,
                          const struct stats_format *format, struct reply *reply);

/* Adds a number to the page that server->write_settings is given, if the page has room. */
void stats_number(struct reply *page, const char *name, uint64_t value);

/* Adds a text to a page of settings. The text is escaped, spaces too. NULL shows as NULL, as in
 * memcached. */
void stats_text(struct reply *page, const char *name, const char *value);

#endif
