/* Aligned reads and writes, queued during a turn of the loop and submitted together.
 *
 * A transfer's `done` runs from device_submit(), device_reap() or device_wait(), and never from
 * device_queue(). It may queue more.
 *
 * The engine is given each transfer in one or more parts, within its limits. A part that comes back
 * short, or with EAGAIN or EINTR, is submitted again, so `done` hears only of real failures. */
#ifndef FC_DEVICE_H
#define FC_DEVICE_H

#include "device/fc_engine.h"
#include "util/fc_clock.h"
#include "util/fc_histogram.h"
#include "util/fc_metric.h"

enum {
    DEVICE_MAX_SECTOR_BYTES = 4096
};

#define DEVICE_METRICS(X)                                                                          \
    X(device_reads, COUNTER, "reads of the device")                                                \
    X(device_read_bytes, COUNTER, "bytes read from the device")                                    \
    X(device_read_errors, COUNTER, "reads that failed or came back short")                         \
    X(device_writes, COUNTER, "writes to the device")                                              \
    X(device_write_bytes, COUNTER, "bytes written to the device")                                  \
    X(device_write_errors, COUNTER, "writes that failed or came back short")

struct device_metrics {
    DEVICE_METRICS(METRIC_FIELD)
};

struct device_part {
    struct device_io io; /* what is left of it */
    struct device_io *whole;
    size_t requests;
    unsigned retries;
};

struct device {
    struct engine *engine;
    const struct clock *clock;
    uint32_t sector_bytes;
    size_t in_flight, reads_in_flight; /* parts that the engine has, and the reads among them */
    struct list queued_writes, queued_reads;
    struct device_part parts[ENGINE_DEPTH];
    struct list free_parts, ready_parts, paused_parts;
    size_t requests, write_requests; /* that the parts in use count as */
    uint64_t resume_ns;              /* for the paused parts */
    struct device_metrics metrics;
    struct histogram read_latency_us; /* from the turn that queued it to the turn that reaped it */
};

/* The device owns the engine from here on. */
void device_init(struct device *device, struct engine *engine, uint32_t sector_bytes,
                 const struct clock *clock);
void device_close(struct device *device);

void device_queue(struct device *device, struct device_io *io);

/* Withdraws a transfer that is still queued, with no call of `done`. False if it has begun,
 * and then `done` is yet to come. */
bool device_cancel(struct device *device, struct device_io *io);

/* Returns true if a transfer was refused outright, and so has had its `done` called. */
bool device_submit(struct device *device);
void device_reap(struct device *device);

/* After device_submit(): how long the loop may wait before it calls that again, or -1 for ever. */
int device_idle_ms(const struct device *device);
bool device_is_idle(const struct device *device);
void device_reset_metrics(struct device *device);

/* The rest block, and are for before and after the loop. Errors are errno values. */

/* Submits, then waits until something completes or can be retried. Returns at once if the device is
 * idle. */
void device_wait(struct device *device);
int device_read(struct device *device, void *buffer, size_t length, uint64_t offset);
int device_write(struct device *device, void *buffer, size_t length, uint64_t offset);
int device_sync(struct device *device);

#endif
