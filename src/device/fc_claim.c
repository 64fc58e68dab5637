#include "device/fc_claim.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/fc_file.h"
#include "util/fc_path.h"

/* How long a claim of someone else's may last and yet be passing: a dying instance lets go of the
 * lock and of the claim one after the other, and tools such as blkid look in for a moment. */
enum {
    PATIENCE_AT_START_MS = 200,
    PATIENCE_IN_TURN_MS = 2000,
};

/* A signal handler can be given nothing. */
static const struct log *log_for_loss;

static int open_exclusively(const char *path, int patience_ms) {
    for (;; poll(NULL, 0, 1)) {
        int fd = path_open(path, O_RDONLY | O_EXCL, 0);
        if (fd >= 0 || errno != EBUSY || patience_ms-- == 0)
            return fd;
    }
}

bool claim_exists(const char *path) {
    int fd = open_exclusively(path, 0);
    if (fd >= 0)
        close(fd);
    return fd < 0 && errno == EBUSY;
}

/* The next write could land in someone's new filesystem, so there is no time for a clean stop. */
static void on_loss(int number) {
    static const char message[] = "error: another program has taken the device; stopping at once\n";
    (void)number;
    ssize_t ignored = write(log_for_loss->fd, message, sizeof message - 1);
    (void)ignored;
    _exit(EXIT_FAILURE);
}

static void receive_sigio(void (*handler)(int)) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGIO);
    signal(SIGIO, handler);
    sigprocmask(SIG_UNBLOCK, &set, NULL);
}

/* Months may have passed since the start, and a link such as /dev/disk/by-partlabel/NAME may have
 * gone, or may lead to another disk. So the path serves only where /proc is not mounted. */
static int reopen_exclusively(int fd, const char *path) {
    char same_file[32];
    snprintf(same_file, sizeof same_file, "/proc/self/fd/%d", fd);
    return open_exclusively(access(same_file, F_OK) == 0 ? same_file : path, PATIENCE_IN_TURN_MS);
}

/* The closing of the pipe sends SIGIO, which ends the child wherever it is waiting. A signal from
 * the parent would not do, as after -u the parent may not send it one. */
static _Noreturn void wait_and_hold(const char *path, int lock_fd, int pipe_fd, pid_t parent,
                                    const struct user *user) {
    prctl(PR_SET_NAME, "fatcache-claim");
    file_close_all_but(lock_fd, pipe_fd, -1);
    receive_sigio(SIG_DFL);
    fcntl(pipe_fd, F_SETOWN, getpid());
    fcntl(pipe_fd, F_SETFL, O_ASYNC);
    struct pollfd closing = {.fd = pipe_fd, .events = POLLIN};
    if (poll(&closing, 1, 0) == 0 &&
        file_lock_range(lock_fd, F_OFD_SETLKW, F_WRLCK, CLAIM_LOCK_OFFSET, 1) == 0) {
        if (reopen_exclusively(lock_fd, path) < 0 && errno == EBUSY) {
            user_return_root(user); /* memcached's unit lets root signal no other user */
            kill(parent, SIGIO);
        }
        while (poll(&closing, 1, -1) < 0)
            continue;
    }
    _exit(EXIT_SUCCESS);
}

static bool join_queue(struct device_claim *claim, const char *path, int lock_fd,
                       const struct user *user, const struct log *log) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return false;
    log_for_loss = log;
    receive_sigio(on_loss);
    pid_t parent = getpid(), child = fork();
    if (child == 0)
        wait_and_hold(path, lock_fd, ends[0], parent, user);
    close(ends[0]);
    if (child < 0)
        close(ends[1]);
    else
        *claim = (struct device_claim){.child = child, .pipe_fd = ends[1]};
    return child > 0;
}

bool claim_take(struct device_claim *claim, const char *path, const struct user *user,
                const struct log *log, struct error *error) {
    int lock_fd = path_open(path, O_RDWR, 0);
    if (lock_fd >= 0 && file_lock_range(lock_fd, F_OFD_SETLK, F_WRLCK, CLAIM_LOCK_OFFSET, 1) == 0) {
        int device_fd = open_exclusively(path, PATIENCE_AT_START_MS);
        if (device_fd >= 0) {
            *claim =
                (struct device_claim){.is_held = true, .lock_fd = lock_fd, .device_fd = device_fd};
            return true;
        }
    } else if (lock_fd >= 0 && join_queue(claim, path, lock_fd, user, log)) {
        close(lock_fd);
        return true;
    }
    if (errno == EBUSY)
        error_set(error, "%s is mounted or otherwise in use; unmount it", path);
    else
        error_set(error, "cannot hold %s: %s; check the limits on files and processes", path,
                  path_strerror(errno));
    if (lock_fd >= 0)
        close(lock_fd);
    return false;
}

void claim_release(struct device_claim *claim) {
    if (claim->is_held) {
        close(claim->device_fd);
        close(claim->lock_fd);
    } else if (claim->child) {
        close(claim->pipe_fd);
        waitpid(claim->child, NULL, 0);
    }
    *claim = (struct device_claim){0};
}
