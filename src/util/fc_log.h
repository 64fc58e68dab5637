/* The log. Every message is escaped as a whole, so nothing quoted in one can forge a line. */
#ifndef FC_LOG_H
#define FC_LOG_H

#include "util/fc_error.h"

/* 0 to 7 are syslog's levels. */
enum log_level {
    LOG_ERROR = 3,
    LOG_WARN = 4,
    LOG_NOTICE = 5,
    LOG_INFO = 6,
    LOG_DEBUG = 7,
    LOG_CONNECTIONS = 8,
    LOG_SLABS = 9,
    LOG_REQUESTS = 10,
    LOG_MOST = 11,
};

struct log {
    int fd;
    int level;
    const char *path; /* NULL for standard error */
};

/* Holds one kind of message to a line a second. Starts zeroed. */
struct log_limit {
    uint32_t last_second;
    uint64_t held_back;
};

bool log_open(struct log *log, const char *path, int level, struct error *error);
void log_close(struct log *log);

/* Keeps the old file if the path cannot be opened again. */
void log_reopen(struct log *log);

/* Clamps to 0..LOG_MOST. */
void log_set_level(struct log *log, int64_t level);

static inline bool log_wants(const struct log *log, enum log_level level) {
    return (int)level <= log->level;
}

PRINTF_LIKE(3) void log_write(const struct log *log, enum log_level level, const char *format, ...);

/* A rate-limited warning. `now` is in seconds. */
PRINTF_LIKE(4)
void log_limited(const struct log *log, struct log_limit *limit, uint32_t now, const char *format,
                 ...);

#endif
