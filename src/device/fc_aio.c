/* The Linux native AIO engine, for where io_uring is refused. */
#include <errno.h>
#include <linux/aio_abi.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "device/fc_engine.h"

struct aio_engine {
    struct engine engine;
    aio_context_t context;
    int fd;
};

static struct aio_engine *aio_of(struct engine *engine) {
    return CONTAINER_OF(engine, struct aio_engine, engine);
}

static ssize_t aio_submit(struct engine *engine, struct device_io **ios, size_t count) {
    struct aio_engine *aio = aio_of(engine);
    /* The kernel copies each control block, so they need not outlive the call. */
    struct iocb blocks[ENGINE_DEPTH], *pointers[ENGINE_DEPTH];
    for (size_t i = 0; i < count; i++) {
        blocks[i] = (struct iocb){
            .aio_data = (uintptr_t)ios[i],
            .aio_lio_opcode = ios[i]->is_write ? IOCB_CMD_PWRITE : IOCB_CMD_PREAD,
            .aio_fildes = (uint32_t)aio->fd,
            .aio_buf = (uintptr_t)ios[i]->buffer,
            .aio_nbytes = ios[i]->length,
            .aio_offset = (int64_t)ios[i]->offset,
            .aio_flags = IOCB_FLAG_RESFD,
            .aio_resfd = (uint32_t)engine->event_fd,
        };
        pointers[i] = &blocks[i];
    }
    long taken = syscall(SYS_io_submit, aio->context, count, pointers);
    return taken < 0 ? -errno : taken;
}

/* The eventfd is never read: each completion is an edge, and its count cannot reach 2^64. */
static size_t aio_reap(struct engine *engine, struct engine_result *results, bool wait) {
    struct io_event events[ENGINE_DEPTH];
    struct timespec no_time = {0};
    long count = syscall(SYS_io_getevents, aio_of(engine)->context, (long)wait, (long)ENGINE_DEPTH,
                         events, wait ? NULL : &no_time);
    for (long i = 0; i < count; i++)
        results[i] =
            (struct engine_result){(struct device_io *)(uintptr_t)events[i].data, events[i].res};
    return count < 0 ? 0 : (size_t)count;
}

static int aio_sync(struct engine *engine) {
    return fdatasync(aio_of(engine)->fd) == 0 ? 0 : errno;
}

static void aio_destroy(struct engine *engine) {
    struct aio_engine *aio = aio_of(engine);
    if (aio->context)
        syscall(SYS_io_destroy, aio->context);
    if (engine->event_fd >= 0)
        close(engine->event_fd);
    free(aio);
}

struct engine *aio_engine_create(int fd) {
    struct aio_engine *aio = calloc(1, sizeof *aio);
    if (!aio)
        return NULL;
    aio->fd = fd;
    aio->engine = (struct engine){
        .name = "aio",
        .event_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
        .submit = aio_submit,
        .reap = aio_reap,
        .sync = aio_sync,
        .destroy = aio_destroy,
    };
    if (aio->engine.event_fd < 0 || syscall(SYS_io_setup, ENGINE_DEPTH, &aio->context) < 0) {
        int error = errno;
        aio_destroy(&aio->engine);
        errno = error;
        return NULL;
    }
    return &aio->engine;
}
