/* Chooses between the I/O engines, by --io-engine and by what the kernel allows. */
#ifndef FC_ENGINE_CHOICE_H
#define FC_ENGINE_CHOICE_H

#include "device/fc_engine.h"

/* In the order of --io-engine's choices. */
enum io_engine {
    IO_ENGINE_AUTO,
    IO_ENGINE_URING,
    IO_ENGINE_AIO
};

/* Creates the engine for `fd`, which stays the caller's. Call it as the user who will serve, and
 * before much memory is in use: it tries what the kernel allows, and may fork. */
struct engine *engine_create(int fd, enum io_engine choice, const struct log *log,
                             struct error *error);

#endif
