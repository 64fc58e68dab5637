#include "device/fc_aio.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device/fc_aio_context.h"
#include "device/fc_aio_helper.h"

struct aio_engine {
    struct engine engine;
    struct aio_context context;
    struct aio_helper *aio_helper; /* NULL if none could be started */
    const struct log *log;
    bool is_file, lacks_no_wait;
};

static struct aio_engine *aio_of(struct engine *engine) {
    return CONTAINER_OF(engine, struct aio_engine, engine);
}

static bool has_aio_helper(const struct aio_engine *aio) {
    return aio->aio_helper && aio_helper_socket(aio->aio_helper) >= 0;
}

static bool may_wait(const struct aio_engine *aio, const struct device_io *io) {
    return io->was_put_off || aio->lacks_no_wait || (aio->is_file && io->is_write);
}

/* Takes the first, and those after it that go the same way. */
static ssize_t aio_submit(struct engine *engine, struct device_io **ios, size_t count) {
    struct aio_engine *aio = aio_of(engine);
    size_t alike = 1;
    while (alike < count && may_wait(aio, ios[alike]) == may_wait(aio, ios[0]))
        alike++;
    if (!may_wait(aio, ios[0])) {
        ssize_t taken = aio_context_submit(&aio->context, ios, alike, AIO_NO_WAIT);
        /* A kernel from before the flag finds it invalid. */
        if (taken != -EOPNOTSUPP && taken != -EINVAL && taken != -EAGAIN)
            return taken;
        aio->lacks_no_wait = taken == -EOPNOTSUPP;
    }
    if (!has_aio_helper(aio))
        return aio_context_submit(&aio->context, ios, alike, AIO_MAY_WAIT);
    aio_helper_submit(aio->aio_helper, ios, alike);
    return (ssize_t)alike;
}

static size_t collect(struct aio_engine *aio, struct engine_result *results) {
    size_t count = aio_context_reap(&aio->context, results);
    for (size_t i = 0; i < count; i++) {
        /* Some drivers say only now that they cannot promise not to wait. */
        if (results[i].transferred == -EOPNOTSUPP && !results[i].io->was_put_off)
            results[i].transferred = -EAGAIN;
        results[i].io->was_put_off |= results[i].transferred == -EAGAIN;
    }
    if (!has_aio_helper(aio))
        return count;
    count += aio_helper_reap(aio->aio_helper, results + count);
    if (!has_aio_helper(aio))
        log_write(aio->log, LOG_WARN,
                  "the AIO helper process has died, so a frozen filesystem would stall every "
                  "client; restart to get it back");
    return count;
}

/* The loop never reads the eventfd: each completion is an edge, and its count cannot reach 2^64. */
static size_t aio_reap(struct engine *engine, struct engine_result *results, bool wait) {
    struct aio_engine *aio = aio_of(engine);
    size_t count;
    /* The AIO helper's socket is watched only when it is the last hope, as a dead one's that has
     * nothing to hand back is always readable. */
    while ((count = collect(aio, results)) == 0 && wait)
        aio_context_wait(&aio->context,
                         aio->context.in_flight ? -1 : aio_helper_socket(aio->aio_helper));
    return count;
}

static int aio_sync(struct engine *engine) {
    return fdatasync(aio_of(engine)->context.fd) == 0 ? 0 : errno;
}

static void aio_destroy(struct engine *engine) {
    struct aio_engine *aio = aio_of(engine);
    if (aio->aio_helper)
        aio_helper_stop(aio->aio_helper);
    aio_context_close(&aio->context);
    free(aio);
}

struct engine *aio_engine_create(int fd, const struct log *log) {
    struct aio_engine *aio = calloc(1, sizeof *aio);
    if (!aio)
        return NULL;
    struct stat status;
    if (!aio_context_open(&aio->context, fd) || fstat(fd, &status) < 0) {
        int error = errno;
        aio_destroy(&aio->engine);
        errno = error;
        return NULL;
    }
    aio->log = log;
    aio->is_file = S_ISREG(status.st_mode);
    aio->engine = (struct engine){
        .name = "aio",
        .helper_bytes = ENGINE_HELPER_BYTES,
        .event_fd = aio->context.event_fd,
        .submit = aio_submit,
        .reap = aio_reap,
        .sync = aio_sync,
        .destroy = aio_destroy,
        .limits = engine_limits_of(fd),
    };
    /* A block device puts off whatever it would have to split. */
    aio->engine.limits.most_bytes =
        aio->is_file ? AIO_HELPER_MOST_BYTES
                     : min_u64(AIO_HELPER_MOST_BYTES, aio->engine.limits.request_bytes);
    aio->aio_helper = aio_helper_start(fd, aio->context.event_fd);
    if (!aio->aio_helper && aio->is_file)
        log_write(log, LOG_WARN,
                  "cannot start the AIO helper process: %s, so a frozen filesystem would stall "
                  "every client; allow a second task, or use a partition",
                  strerror(errno));
    return &aio->engine;
}
