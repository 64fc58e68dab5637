#include "device/fc_aio_context.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static bool is_allowed(long result) {
    return result == 0 || errno == EAGAIN || errno == EINTR;
}

bool aio_context_open(struct aio_context *context, int fd) {
    *context = (struct aio_context){.fd = fd, .event_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    if (context->event_fd < 0 || syscall(SYS_io_setup, ENGINE_DEPTH, &context->id) < 0)
        return false;
    /* A filter may deny each call by itself. */
    struct io_event event;
    return is_allowed(syscall(SYS_io_submit, context->id, 0L, NULL)) &&
           is_allowed(
               syscall(SYS_io_getevents, context->id, 0L, 1L, &event, &(struct timespec){0}));
}

void aio_context_close(struct aio_context *context) {
    if (context->id)
        syscall(SYS_io_destroy, context->id);
    if (context->event_fd >= 0)
        close(context->event_fd);
}

ssize_t aio_context_submit(struct aio_context *context, struct device_io **ios, size_t count,
                           enum aio_patience patience) {
    /* The kernel copies each control block, so they need not outlive the call. */
    struct iocb blocks[ENGINE_DEPTH], *pointers[ENGINE_DEPTH];
    for (size_t i = 0; i < count; i++) {
        blocks[i] = (struct iocb){
            .aio_data = (uintptr_t)ios[i],
            .aio_rw_flags = patience == AIO_NO_WAIT ? RWF_NOWAIT : 0,
            .aio_lio_opcode = ios[i]->is_write ? IOCB_CMD_PWRITE : IOCB_CMD_PREAD,
            .aio_fildes = (uint32_t)context->fd,
            .aio_buf = (uintptr_t)ios[i]->buffer,
            .aio_nbytes = ios[i]->length,
            .aio_offset = (int64_t)ios[i]->offset,
            .aio_flags = IOCB_FLAG_RESFD,
            .aio_resfd = (uint32_t)context->event_fd,
        };
        pointers[i] = &blocks[i];
    }
    long taken = syscall(SYS_io_submit, context->id, count, pointers);
    if (taken <= 0)
        return taken ? -errno : -EAGAIN;
    context->in_flight += (size_t)taken;
    return taken;
}

size_t aio_context_reap(struct aio_context *context, struct engine_result *results) {
    if (!context->in_flight)
        return 0;
    struct io_event events[ENGINE_DEPTH];
    long count = syscall(SYS_io_getevents, context->id, 0L, (long)ENGINE_DEPTH, events,
                         &(struct timespec){0});
    if (count <= 0)
        return 0;
    for (long i = 0; i < count; i++)
        results[i] =
            (struct engine_result){(struct device_io *)(uintptr_t)events[i].data, events[i].res};
    context->in_flight -= (size_t)count;
    return (size_t)count;
}

void aio_context_wait(const struct aio_context *context, int other_fd) {
    struct pollfd watched[] = {{context->event_fd, POLLIN, 0}, {other_fd, POLLIN, 0}};
    poll(watched, COUNT_OF(watched), -1);
    eventfd_t count;
    eventfd_read(context->event_fd, &count);
}
