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

enum {
    LOG_WARNING_KINDS = 32, /* more than the daemon has */
    LOG_WARNING_BYTES = 512,
};

/* One kind of rate-limited warning, which its format string identifies. */
struct log_warning {
    const char *format;
    uint32_t logged_at;
    uint64_t suppressed_count;
    char latest[LOG_WARNING_BYTES];
};

struct log {
    int fd;
    int level;
    const char *path; /* NULL for standard error */
    uint32_t warning_kinds;
    struct log_warning warnings[LOG_WARNING_KINDS];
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

/* For a message with a client's bytes in it, which a format would cut at a NUL. The parts are
 * joined with spaces. */
void log_write_parts(const struct log *log, enum log_level level, const struct span *parts,
                     size_t count);

/* A warning that is logged at most once a second. `now` is in seconds. */
PRINTF_LIKE(3) void log_limited(struct log *log, uint32_t now, const char *format, ...);

/* Logs how many warnings were suppressed before this second. log_close() logs the rest. */
void log_report_suppressed(struct log *log, uint32_t now);

#endif
