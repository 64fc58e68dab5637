#include "util/fc_log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "util/fc_file.h"
#include "util/fc_path.h"
#include "util/fc_text.h"

enum {
    MESSAGE_MAX_BYTES = 2048
};

static int open_for_append(const char *path) {
    return path_open(path, O_WRONLY | O_APPEND | O_CREAT, 0640);
}

bool log_open(struct log *log, const char *path, int level, struct error *error) {
    *log = (struct log){
        .fd = path ? open_for_append(path) : STDERR_FILENO, .level = level, .path = path};
    if (log->fd < 0)
        return error_set(error, "cannot open the log %s: %s; give -o a file that can be written",
                         path, path_strerror(errno));
    return true;
}

void log_close(struct log *log) {
    log_report_suppressed(log, UINT32_MAX);
    if (log->path && log->fd >= 0)
        close(log->fd);
    log->fd = -1;
}

static bool is_in_place(const struct log *log) {
    struct stat held;
    return fstat(log->fd, &held) == 0 && file_is_at(&held, log->path);
}

void log_reopen(struct log *log) {
    /* After -u, a file that root opened may not open again. */
    if (!log->path || is_in_place(log))
        return;
    int fd = open_for_append(log->path);
    if (fd < 0) {
        log_write(log, LOG_ERROR, "cannot reopen the log %s: %s; keeping the old file", log->path,
                  path_strerror(errno));
        return;
    }
    close(log->fd);
    log->fd = fd;
}

void log_set_level(struct log *log, int64_t level) {
    log->level = level < 0 ? 0 : (int)min_u64((uint64_t)level, LOG_MOST);
}

static const char *level_name(enum log_level level) {
    switch (level) {
    case LOG_ERROR:
        return "error";
    case LOG_WARN:
        return "warning";
    case LOG_NOTICE:
        return "notice";
    case LOG_INFO:
        return "info";
    default:
        return "debug";
    }
}

void log_write_parts(const struct log *log, enum log_level level, const struct span *parts,
                     size_t count) {
    if (!log_wants(log, level))
        return;
    char line[64 + TEXT_ESCAPED_BYTES(MESSAGE_MAX_BYTES)];
    time_t now = time(NULL);
    struct tm utc;
    size_t length = strftime(line, sizeof line, "%FT%TZ ", gmtime_r(&now, &utc));
    length += (size_t)snprintf(line + length, sizeof line - length, "%s:", level_name(level));
    for (size_t i = 0; i < count && length + 1 < sizeof line; i++) {
        line[length++] = ' ';
        length += text_escape_span(line + length, sizeof line - length, parts[i], TEXT_KEEP_SPACES);
    }
    line[length++] = '\n';
    /* A log that cannot be written has nowhere to say so. */
    ssize_t ignored = write(log->fd, line, length);
    (void)ignored;
}

void log_write(const struct log *log, enum log_level level, const char *format, ...) {
    if (!log_wants(log, level))
        return;
    char message[MESSAGE_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_write_parts(log, level, &(struct span){message, strlen(message)}, 1);
}

static void report_warning(const struct log *log, struct log_warning *warning, uint32_t now) {
    if (!warning->suppressed_count || warning->logged_at == now)
        return;
    if (warning->suppressed_count > 1)
        log_write(log, LOG_WARN, "%s (and %" PRIu64 " more like it)", warning->latest,
                  warning->suppressed_count - 1);
    else
        log_write(log, LOG_WARN, "%s", warning->latest);
    warning->logged_at = now;
    warning->suppressed_count = 0;
}

void log_limited(struct log *log, uint32_t now, const char *format, ...) {
    struct log_warning *warning = log->warnings;
    while (warning->format && warning->format != format &&
           warning < log->warnings + LOG_WARNING_KINDS - 1)
        warning++;
    log->warning_kinds += !warning->format;
    warning->format = format;
    warning->suppressed_count++;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->latest, sizeof warning->latest, format, arguments);
    va_end(arguments);
    report_warning(log, warning, now);
}

void log_report_suppressed(struct log *log, uint32_t now) {
    for (uint32_t i = 0; i < log->warning_kinds; i++)
        report_warning(log, &log->warnings[i], now);
}
