/* The io_uring engine. */
#ifndef FC_URING_H
#define FC_URING_H

#include "device/fc_engine.h"

/* Returns NULL and sets errno where the kernel refuses io_uring. `fd` stays the caller's. */
struct engine *uring_engine_create(int fd);

#endif
