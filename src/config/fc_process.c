#include "config/fc_process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "util/fc_file.h"
#include "util/fc_path.h"

enum {
    /* The device, the log, the listeners, the rings, and one to refuse a client with. */
    RESERVED_DESCRIPTORS = 32,
    LARGEST_PID_FILE_BYTES = 64,
};

sigset_t process_signals(void) {
    static const int taken[] = {SIGINT, SIGTERM, SIGHUP, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        sigaddset(&set, taken[i]);
    return set;
}

void process_prepare(void) {
    int fd;
    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);

    signal(SIGCHLD, SIG_DFL); /* if ignored, a dead child's pid is given out again at once */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* the write fails with EFBIG instead */
    sigset_t set = process_signals();
    sigprocmask(SIG_BLOCK, &set, NULL);
}

static bool is_pending(int number) {
    sigset_t pending;
    sigpending(&pending);
    return sigismember(&pending, number);
}

bool process_stop_is_pending(void) {
    return is_pending(SIGINT) || is_pending(SIGTERM);
}

bool process_stop_or_usr1_is_pending(void) {
    return process_stop_is_pending() || is_pending(SIGUSR1);
}

void process_allow_core_dumps(void) {
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    if (setrlimit(RLIMIT_CORE, &limit) < 0 && getrlimit(RLIMIT_CORE, &limit) == 0)
        setrlimit(RLIMIT_CORE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

/* The working directory stays, so relative paths keep their meaning. */
bool process_daemonize(int *ready_fd, struct error *error) {
    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();
    if (child < 0)
        return error_set(error, "cannot fork: %s; start without -d", strerror(errno));
    if (child > 0) {
        sigset_t set = process_signals();
        sigprocmask(SIG_UNBLOCK, &set, NULL);
        close(ends[1]);
        char ready;
        _exit(read(ends[0], &ready, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[0]);
    *ready_fd = ends[1];
    setsid();
    return true;
}

/* sd_notify(3)'s protocol: one datagram to the socket that the environment names. */
static void notify_systemd(const char *state) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!path || (*path != '/' && *path != '@') || strlen(path) >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, strlen(path));
    if (*path == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    sendto(fd, state, strlen(state), MSG_NOSIGNAL, (const struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
    close(fd);
}

void process_announce_ready(int ready_fd, bool keeps_stderr) {
    notify_systemd("READY=1");
    if (ready_fd < 0)
        return;
    int null_fd = open("/dev/null", O_RDWR);
    if (null_fd >= 0) {
        for (int fd = STDIN_FILENO; fd <= (keeps_stderr ? STDOUT_FILENO : STDERR_FILENO); fd++)
            dup2(null_fd, fd);
        close(null_fd);
    }
    /* This fails only if the parent has gone, and then no one is waiting. */
    ssize_t ignored = write(ready_fd, "", 1);
    (void)ignored;
    close(ready_fd);
}

void process_announce_stopping(void) {
    notify_systemd("STOPPING=1");
}

uint64_t process_allow_connections(uint64_t wanted) {
    rlim_t needed = wanted + RESERVED_DESCRIPTORS;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur >= needed)
        return wanted;
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){needed, max_u64(needed, limit.rlim_max)}) == 0)
        return wanted;
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}) == 0)
        limit.rlim_cur = limit.rlim_max;
    return min_u64(wanted,
                   max_u64(limit.rlim_cur, RESERVED_DESCRIPTORS + 1) - RESERVED_DESCRIPTORS);
}

static bool is_same_file(const char *path, const char *other_path) {
    struct stat status;
    if (!path || !other_path)
        return false;
    return strcmp(path, other_path) == 0 ||
           (stat(path, &status) == 0 && file_is_at(&status, other_path));
}

static bool is_an_input(const struct options *options, const char *path) {
    const char *inputs[] = {options->device_path, options->auth_path, options->tls.cert_path,
                            options->tls.key_path, options->tls.ca_path};
    for (size_t i = 0; i < COUNT_OF(inputs); i++)
        if (is_same_file(path, inputs[i]))
            return true;
    return false;
}

bool process_check_outputs(const struct options *options, struct error *error) {
    const char *log = options->log_path, *pid = options->pid_path;
    struct stat status;
    if (is_an_input(options, log) || (log && stat(log, &status) == 0 && S_ISBLK(status.st_mode)))
        return error_set(error, "the log would damage %s; give -o a file of its own", log);
    if (is_an_input(options, pid) || is_same_file(pid, log) ||
        (pid && stat(pid, &status) == 0 &&
         (!S_ISREG(status.st_mode) || status.st_size > LARGEST_PID_FILE_BYTES)))
        return error_set(error, "%s is not a pid file; give -P a file of its own", pid);
    return true;
}

bool process_write_pid_file(const char *path, struct error *error) {
    int fd = path_open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0644);
    bool is_written = fd >= 0 && dprintf(fd, "%ld\n", (long)getpid()) > 0;
    if (!is_written)
        error_set(error, "cannot write %s: %s; give -P a file that can be written", path,
                  path_strerror(errno));
    if (fd >= 0)
        close(fd);
    return is_written;
}

/* Returns zero or an errno value. */
static int give_socket(int fd, const struct user *user) {
    struct stat status;
    if (fstat(fd, &status) < 0)
        return errno;
    if (!S_ISSOCK(status.st_mode))
        return ENOTSOCK;
    if (status.st_uid == user->uid)
        return 0;
    return fchownat(fd, "", user->uid, user->gid, AT_EMPTY_PATH) < 0 ? errno : 0;
}

/* Through a descriptor, as the name may have been given to another file since the bind. */
bool process_hand_over_socket(const char *path, const struct user *user, struct error *error) {
    int fd = path_open(path, O_PATH | O_NOFOLLOW, 0);
    int cause = fd < 0 ? errno : give_socket(fd, user);
    if (fd >= 0)
        close(fd);
    return !cause || error_set(error, "cannot give %s to %s: %s; start as root, or without -u",
                               path, user->name, path_strerror(cause));
}
