/* The io_uring engine. */
#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <unistd.h>

#include "device/fc_engine.h"

#ifndef IORING_SETUP_COOP_TASKRUN /* liburing before 2.2 */
#define IORING_SETUP_COOP_TASKRUN (1U << 8)
#endif

struct uring_engine {
    struct engine engine;
    struct io_uring ring;
    int fd;
};

static struct uring_engine *uring_of(struct engine *engine) {
    return CONTAINER_OF(engine, struct uring_engine, engine);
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
    }
    /* What the kernel does not take now stays in the ring, and uring_reap() offers it again. */
    io_uring_submit(&uring->ring);
    return (ssize_t)count;
}

static size_t uring_reap(struct engine *engine, struct engine_result *results, bool wait) {
    struct io_uring *ring = &uring_of(engine)->ring;
    if (wait || io_uring_sq_ready(ring))
        io_uring_submit_and_wait(ring, wait);

    struct io_uring_cqe *cqes[ENGINE_DEPTH];
    unsigned count = io_uring_peek_batch_cqe(ring, cqes, ENGINE_DEPTH);
    for (unsigned i = 0; i < count; i++)
        results[i] = (struct engine_result){io_uring_cqe_get_data(cqes[i]), cqes[i]->res};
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

static int set_up_ring(struct io_uring *ring) {
    /* The loop enters the kernel every turn, so completions need not interrupt it (Linux 5.19). */
    int result = io_uring_queue_init(ENGINE_DEPTH, ring, IORING_SETUP_COOP_TASKRUN);
    if (result == -EINVAL)
        result = io_uring_queue_init(ENGINE_DEPTH, ring, 0);
    /* Native workers (Linux 5.12) imply every operation that is used here. */
    if (result == 0 && !(ring->features & IORING_FEAT_NATIVE_WORKERS)) {
        io_uring_queue_exit(ring);
        return ENOSYS;
    }
    return -result;
}

struct engine *uring_engine_create(int fd) {
    struct uring_engine *uring = calloc(1, sizeof *uring);
    int error = uring ? set_up_ring(&uring->ring) : ENOMEM;
    if (error) {
        free(uring);
        errno = error;
        return NULL;
    }
    uring->fd = fd;
    uring->engine = (struct engine){
        .name = "uring",
        .event_fd = uring->ring.ring_fd,
        .submit = uring_submit,
        .reap = uring_reap,
        .sync = uring_sync,
        .destroy = uring_destroy,
    };
    return &uring->engine;
}
