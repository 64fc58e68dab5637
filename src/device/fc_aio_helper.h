/* A child process that makes, in the loop's place, the AIO submissions that may wait.
 *
 * It is to AIO what the kernel's workers are to io_uring. Nothing less will do: io_submit() of a
 * write sleeps until a frozen filesystem thaws, whatever its flags, and nothing tells beforehand.
 * The two processes share one small buffer, through which the bytes are copied, and no state. */
#ifndef FC_AIO_HELPER_H
#define FC_AIO_HELPER_H

#include "device/fc_engine.h"

enum {
    AIO_HELPER_MOST_BYTES = 1 << 20 /* of one transfer */
};

struct aio_helper;

/* The child has the caller's user, holds nothing of the caller's open but these two, and ends with
 * the caller. It adds to `event_fd` when there are results. NULL, with errno set, on failure. */
struct aio_helper *aio_helper_start(int fd, int event_fd);
void aio_helper_stop(struct aio_helper *aio_helper);

/* Takes them all. */
void aio_helper_submit(struct aio_helper *aio_helper, struct device_io **ios, size_t count);

/* Never waits. If the child has died, whatever it had ends with EAGAIN. */
size_t aio_helper_reap(struct aio_helper *aio_helper, struct engine_result *results);

/* Readable when there are results or the child has died. Negative once that has been seen, after
 * which the AIO helper must be given nothing more. */
int aio_helper_socket(const struct aio_helper *aio_helper);

#endif
