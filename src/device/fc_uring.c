#include "device/fc_uring.h"

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef IORING_SETUP_COOP_TASKRUN /* liburing before 2.2 */
#define IORING_SETUP_COOP_TASKRUN (1U << 8)
#endif

enum {
    TRIAL_SECONDS = 2
};

struct uring_engine {
    struct engine engine;
    struct io_uring ring;
    int fd;
    bool is_file;
    bool has_one_worker; /* a transfer was cancelled for want of another: see try_a_worker() */
};

static struct uring_engine *uring_of(struct engine *engine) {
    return CONTAINER_OF(engine, struct uring_engine, engine);
}

/* Entries that the kernel has not taken are withdrawn, or they would lie in the ring with nothing
 * to offer them again. It reads the tail only during a call, so that can be moved back. */
static ssize_t submit_or_withdraw(struct io_uring *ring) {
    int taken = io_uring_submit(ring);
    unsigned left = io_uring_sq_ready(ring);
    ring->sq.sqe_head = ring->sq.sqe_tail = *ring->sq.ktail -= left;
    return taken == 0 || taken == -EBUSY ? -EAGAIN : taken;
}

static ssize_t uring_submit(struct engine *engine, struct device_io **ios, size_t count) {
    struct uring_engine *uring = uring_of(engine);
    for (size_t i = 0; i < count; i++) {
        struct device_io *io = ios[i];
        struct io_uring_sqe *sqe = io_uring_get_sqe(&uring->ring);
        assert(sqe); /* the ring has ENGINE_DEPTH entries */
        io_uring_prep_rw(io->is_write ? IORING_OP_WRITE : IORING_OP_READ, sqe, uring->fd,
                         io->buffer, (unsigned)io->length, io->offset);
        io_uring_sqe_set_data(sqe, io);
        /* Tried in our own time, a write to a file may wait for the journal or for a thaw. */
        if ((io->is_write && uring->is_file) || uring->has_one_worker)
            sqe->flags |= IOSQE_ASYNC;
    }
    return submit_or_withdraw(&uring->ring);
}

static size_t uring_reap(struct engine *engine, struct engine_result *results, bool wait) {
    struct io_uring *ring = &uring_of(engine)->ring;
    if (wait && io_uring_submit_and_wait(ring, 1) < 0)
        poll(&(struct pollfd){ring->ring_fd, POLLIN, 0}, 1, -1);

    struct io_uring_cqe *cqes[ENGINE_DEPTH];
    unsigned count = io_uring_peek_batch_cqe(ring, cqes, ENGINE_DEPTH);
    for (unsigned i = 0; i < count; i++) {
        results[i] = (struct engine_result){io_uring_cqe_get_data(cqes[i]), cqes[i]->res};
        uring_of(engine)->has_one_worker |= cqes[i]->res == -ECANCELED;
    }
    io_uring_cq_advance(ring, count);
    return count;
}

static int uring_sync(struct engine *engine) {
    return fdatasync(uring_of(engine)->fd) == 0 ? 0 : errno;
}

static void uring_destroy(struct engine *engine) {
    io_uring_queue_exit(&uring_of(engine)->ring);
    free(uring_of(engine));
}

/* Having a ring does not show that it may be entered, nor that the kernel may start a worker. The
 * kernel has one pool of them for transfers marked IOSQE_ASYNC, and another for those that it puts
 * off by itself. This starts one in the first, which stays, so whatever limit on tasks is met
 * later, a transfer with that mark is done. */
static int try_a_worker(struct io_uring *ring, int fd) {
    /* One is enough, as it only submits, and it keeps the writes in order (Linux 5.15). */
    io_uring_register_iowq_max_workers(ring, (unsigned[]){0, 1});
    struct io_uring_sqe *sqe = io_uring_get_sqe(ring);
    io_uring_prep_read(sqe, fd, NULL, 0, 0);
    sqe->flags |= IOSQE_ASYNC;
    int result = (int)submit_or_withdraw(ring);
    if (result < 0)
        return -result;
    struct io_uring_cqe *cqe;
    do
        result =
            io_uring_wait_cqe_timeout(ring, &cqe, &(struct __kernel_timespec){TRIAL_SECONDS, 0});
    while (result == -EINTR);
    if (result < 0)
        return result == -ETIME ? ECANCELED : -result;
    result = cqe->res;
    io_uring_cqe_seen(ring, cqe);
    return -result;
}

/* Registered buffers do not measurably raise the rate of gets, and they take locked memory that
 * instances share. A registered file and DEFER_TASKRUN change it by less than runs differ. */
static int set_up_ring(struct io_uring *ring, int fd) {
    /* The loop enters the kernel every turn, so completions need not interrupt it (Linux 5.19). */
    int result = io_uring_queue_init(ENGINE_DEPTH, ring, IORING_SETUP_COOP_TASKRUN);
    if (result == -EINVAL)
        result = io_uring_queue_init(ENGINE_DEPTH, ring, 0);
    if (result < 0)
        return -result;
    /* Native workers (Linux 5.12) imply every operation that is used here. */
    int error = ring->features & IORING_FEAT_NATIVE_WORKERS ? try_a_worker(ring, fd) : ENOSYS;
    if (error)
        io_uring_queue_exit(ring);
    return error;
}

struct engine *uring_engine_create(int fd) {
    struct uring_engine *uring = calloc(1, sizeof *uring);
    int error = uring ? set_up_ring(&uring->ring, fd) : ENOMEM;
    if (error) {
        free(uring);
        errno = error;
        return NULL;
    }
    struct stat status;
    uring->fd = fd;
    uring->is_file = fstat(fd, &status) == 0 && S_ISREG(status.st_mode);
    uring->engine = (struct engine){
        .name = "uring",
        .event_fd = uring->ring.ring_fd,
        .submit = uring_submit,
        .reap = uring_reap,
        .sync = uring_sync,
        .destroy = uring_destroy,
        .limits = engine_limits_of(fd),
    };
    return &uring->engine;
}
