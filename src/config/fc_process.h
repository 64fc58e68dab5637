/* The process as the operating system and a service manager see it. */
#ifndef FC_PROCESS_H
#define FC_PROCESS_H

#include <signal.h>
#include <sys/types.h>

#include "config/fc_options.h"
#include "util/fc_user.h"

/* Makes descriptors 0 to 2 valid, so that the device can never become standard error, and blocks
 * the signals that the loop takes. */
void process_prepare(void);

/* The signals that the loop takes. */
sigset_t process_signals(void);

/* Whether SIGINT or SIGTERM has come and the loop has yet to take it. */
bool process_stop_is_pending(void);

/* Whether SIGINT, SIGTERM or SIGUSR1, on which memcached stops too, is waiting for the loop. */
bool process_stop_or_usr1_is_pending(void);

/* Raises the limit on the size of core files as far as it may be. */
void process_allow_core_dumps(void);

/* Returns only in the child. The parent exits with 0 once the child passes *ready_fd to
 * process_announce_ready(), and with 1 if the child ends first. */
bool process_daemonize(int *ready_fd, struct error *error);

/* Tells systemd, if it is listening, that the daemon serves. If `ready_fd` is not -1, it also tells
 * the waiting parent, and lets go of standard input and output, and of standard error unless
 * `keeps_stderr` is set. */
void process_announce_ready(int ready_fd, bool keeps_stderr);

/* Tells systemd, if it is listening, that the stop has begun. */
void process_announce_stopping(void);

/* Raises the limit on open files. Returns how many connections it then allows, up to `wanted`. */
uint64_t process_allow_connections(uint64_t wanted);

/* Refuses a -o or -P that names something precious: the log is appended to, and the pid file is
 * emptied and later removed, perhaps by root. */
bool process_check_outputs(const struct options *options, struct error *error);

bool process_write_pid_file(const char *path, struct error *error);

/* Gives the Unix socket at `path` to the user, so that its permissions apply to that user. */
bool process_hand_over_socket(const char *path, const struct user *user, struct error *error);

#endif
