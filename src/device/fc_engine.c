/* Chooses an engine, and how much it may be given. */
#include "device/fc_engine.h"

#include <errno.h>
#include <string.h>

#include "device/fc_queue_limits.h"

enum {
    FEWEST_SHARED_REQUESTS = 16 /* below this, a share would be slow for the sake of a rare fault */
};

/* The last quarter is for the filesystem's own requests, and for transfers that it splits. */
struct engine_limits engine_limits_of(int fd) {
    struct queue_limits queue = queue_limits_examine(fd);
    return (struct engine_limits){.requests = queue.requests - queue.requests / 4,
                                  .request_bytes = queue.request_bytes};
}

void engine_share_queue(struct engine *engine, uint32_t instances) {
    uint64_t all = engine->limits.requests;
    engine->limits.requests = max_u64(all / instances, min_u64(all, FEWEST_SHARED_REQUESTS));
}

static const char *uring_fault(int error) {
    return error == ECANCELED ? "it can start no kernel worker under the limit on tasks"
                              : strerror(error);
}

struct engine *engine_create(int fd, enum io_engine choice, const struct log *log,
                             struct error *error) {
    struct engine *engine = choice == IO_ENGINE_AIO ? NULL : uring_engine_create(fd);
    if (engine)
        return engine;
    if (choice == IO_ENGINE_URING) {
        error_set(error, "io_uring is refused here: %s; use --io-engine=aio", uring_fault(errno));
        return NULL;
    }
    if (choice == IO_ENGINE_AUTO)
        log_write(log, LOG_INFO, "using AIO, as io_uring is refused here: %s", uring_fault(errno));
    engine = aio_engine_create(fd, log);
    if (!engine)
        error_set(error, "native AIO is refused here: %s; allow it, or raise fs.aio-max-nr",
                  strerror(errno));
    return engine;
}
