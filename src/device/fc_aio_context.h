/* The system calls of Linux native AIO. */
#ifndef FC_AIO_CONTEXT_H
#define FC_AIO_CONTEXT_H

#include <linux/aio_abi.h>

#include "device/fc_engine.h"

struct aio_context {
    aio_context_t id;
    int fd;
    int event_fd; /* counts completions */
    size_t in_flight;
};

enum aio_patience {
    AIO_MAY_WAIT,
    AIO_NO_WAIT, /* what would wait completes with EAGAIN */
};

/* Returns false, with errno set, where the kernel refuses AIO. Close the context even then. */
bool aio_context_open(struct aio_context *context, int fd);
void aio_context_close(struct aio_context *context);

/* Returns how many transfers it took from the front, or a negated errno value for the first. */
ssize_t aio_context_submit(struct aio_context *context, struct device_io **ios, size_t count,
                           enum aio_patience patience);

/* Fills at most ENGINE_DEPTH results, and returns how many. Never waits. */
size_t aio_context_reap(struct aio_context *context, struct engine_result *results);

/* Blocks until there has been a completion since the last call, or `other_fd`, unless it is
 * negative, can be read. */
void aio_context_wait(const struct aio_context *context, int other_fd);

#endif
