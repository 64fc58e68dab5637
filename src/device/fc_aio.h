/* The Linux native AIO engine, for where io_uring does not work. The loop itself submits only the
 * transfers that the kernel will refuse rather than wait for. The AIO helper submits the rest. */
#ifndef FC_AIO_H
#define FC_AIO_H

#include "device/fc_engine.h"

/* Returns NULL and sets errno where the kernel refuses AIO. `fd` stays the caller's. */
struct engine *aio_engine_create(int fd, const struct log *log);

#endif
