#include "device/fc_engine_choice.h"

#include <errno.h>
#include <string.h>

#include "device/fc_aio.h"
#include "device/fc_uring.h"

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
