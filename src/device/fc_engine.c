/* Chooses an engine. */
#include "device/fc_engine.h"

#include <errno.h>
#include <string.h>

struct engine *engine_create(int fd, enum io_engine choice, const struct log *log,
                             struct error *error) {
    (void)log;
    struct engine *engine = choice == IO_ENGINE_AIO ? NULL : uring_engine_create(fd);
    if (!engine && choice == IO_ENGINE_URING)
        error_set(error, "io_uring is refused here: %s; use --io-engine=aio", strerror(errno));
    else if (!engine && !(engine = aio_engine_create(fd)))
        error_set(error, "native AIO is refused here: %s; allow it, or raise fs.aio-max-nr",
                  strerror(errno));
    return engine;
}
