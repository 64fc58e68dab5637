/* What the device asks of a way to do asynchronous I/O: io_uring, native AIO or a test's fake. */
#ifndef FC_ENGINE_H
#define FC_ENGINE_H

#include <sys/types.h>

#include "util/fc_list.h"
#include "util/fc_log.h"

/* The most transfers that an engine is given at once. The kernel's usual queue holds 256, and a
 * submission past that would block (AIO) or go to a worker thread (io_uring). */
enum {
    ENGINE_DEPTH = 240
};

/* One transfer. The buffer, length and offset are multiples of the sector size. The caller owns
 * the struct and the buffer, and must keep both until `done` is called. */
struct device_io {
    bool is_write;
    void *buffer;
    size_t length;
    uint64_t offset;
    /* `error` is zero or an errno value. A short transfer is an error. */
    void (*done)(struct device_io *io, int error);

    struct list link;   /* the device's */
    uint64_t queued_ns; /* the device's */
};

struct engine_result {
    struct device_io *io;
    int64_t transferred; /* or a negated errno value */
};

struct engine {
    const char *name;
    int event_fd; /* signals an edge when there are results to reap */

    /* Returns how many it took from the front, or a negated errno value for the first. */
    ssize_t (*submit)(struct engine *engine, struct device_io **ios, size_t count);
    /* Fills at most ENGINE_DEPTH results. Blocks for one only if `wait` is set. */
    size_t (*reap)(struct engine *engine, struct engine_result *results, bool wait);
    /* Blocks until completed writes are durable. Returns zero or an errno value. */
    int (*sync)(struct engine *engine);
    void (*destroy)(struct engine *engine);
};

/* In the order of --io-engine's choices. */
enum io_engine {
    IO_ENGINE_AUTO,
    IO_ENGINE_URING,
    IO_ENGINE_AIO
};

struct engine *engine_create(int fd, enum io_engine choice, const struct log *log,
                             struct error *error);

/* Both give NULL and set errno where the kernel refuses. Neither takes ownership of `fd`. */
struct engine *uring_engine_create(int fd);
struct engine *aio_engine_create(int fd);

#endif
