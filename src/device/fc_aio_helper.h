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

/* Forks the helper. It has the caller's user, keeps only `fd` and `event_fd` of the caller's
 * descriptors, and ends with the caller. It adds to `event_fd` when there are results. NULL, with
 * errno set, on failure. */
struct aio_helper *aio_helper_start(int fd, int event_fd);
void aio_helper_stop(struct aio_helper *aio_helper);

/* Accepts all `count` transfers. Those that the shared buffer has no room for wait in order. */
void aio_helper_submit(struct aio_helper *aio_helper, struct device_io **ios, size_t count);

/* Collects the results that are ready, without waiting. If the helper has died, each transfer that
 * it had ends with EAGAIN. */
size_t aio_helper_reap(struct aio_helper *aio_helper, struct engine_result *results);

/* A socket that is readable when there are results or the helper has died. It is -1 once
 * aio_helper_reap() has seen the death, and the helper must then be given nothing more. */
int aio_helper_socket(const struct aio_helper *aio_helper);

#endif
