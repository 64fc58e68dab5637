/* What the device asks of a way to do asynchronous I/O: io_uring, native AIO or a test's fake. */
#ifndef FC_ENGINE_H
#define FC_ENGINE_H

#include <sys/types.h>

#include "util/fc_list.h"
#include "util/fc_log.h"

/* The most transfers that an engine is given at once. */
enum {
    ENGINE_DEPTH = 240
};

/* What the device notes about a transfer while it has it. */
struct device_progress {
    uint64_t queued_ns, started_ns;
    bool has_begun; /* a read has left the read queue */
    size_t cut_bytes, open_parts;
    int error; /* the first error that any of its parts met */
};

/* One transfer. The buffer, length and offset are multiples of the sector size. The caller owns
 * the struct and the buffer, and must keep both until `done` is called. After a write has failed,
 * its range of the device holds nothing, and a probe may overwrite it. */
struct device_io {
    bool is_write;
    bool is_probe;    /* see fc_probe.h */
    bool was_put_off; /* the engine's: the kernel would not do it without waiting */
    void *buffer;
    size_t length;
    uint64_t offset;
    struct read_client *client; /* who waits for a read; NULL for background work */
    uint64_t wanted_for_ns;     /* a client's read is useless this long after it is queued; or 0 */
    /* `error` is zero or an errno value. A read past the end of the file gives ENODATA, and one
     * that is not made because it would end too late gives ETIME. */
    void (*done)(struct device_io *io, int error);

    struct list link;                /* the device's, or the engine's while that has it */
    struct device_progress progress; /* the device's */
};

/* What the AIO engine's helper process takes. The io_uring engine has none. */
#define ENGINE_HELPER_BYTES (5 * MB)

struct engine_result {
    struct device_io *io;
    int64_t transferred; /* or a negated errno value */
};

/* A filesystem makes whoever submits to a full request queue wait, whatever the engine and its
 * flags, and the queue of a hung device stays full. So the device never fills it. Zero is no limit.
 */
struct engine_limits {
    uint64_t requests;      /* the most block-layer requests to have in flight at once */
    uint64_t request_bytes; /* a transfer counts as one request for every so many bytes */
    uint64_t most_bytes;    /* the largest transfer that the engine takes */
};

struct engine {
    const char *name;
    uint64_t helper_bytes; /* the memory of its helper process, or zero */
    int event_fd;          /* signals an edge when there are results to reap */

    /* Returns how many it took from the front, or a negated errno value for the first. */
    ssize_t (*submit)(struct engine *engine, struct device_io **ios, size_t count);
    /* Fills at most ENGINE_DEPTH results. Blocks for one only if `wait` is set. */
    size_t (*reap)(struct engine *engine, struct engine_result *results, bool wait);
    /* Blocks until completed writes are durable. Returns zero or an errno value. */
    int (*sync)(struct engine *engine);
    void (*destroy)(struct engine *engine);

    struct engine_limits limits;
};

/* The limits that suit the request queue of the disk behind `fd`. */
struct engine_limits engine_limits_of(int fd);

/* Lowers the engine's limit on requests to one instance's part of the disk's request queue. */
void engine_share_queue(struct engine *engine, uint32_t instances);

#endif
