/* Aligned reads and writes, queued during a turn of the loop and submitted together.
 *
 * A transfer's `done` runs from device_submit(), device_reap() or device_wait(), and never from
 * device_queue(). It may queue more.
 *
 * Reads wait here, in the order of fc_read_queue.h, until fc_read_window.h has room for them.
 *
 * The engine is given each transfer in one or more parts, within its limits. A part that comes back
 * short, or with EAGAIN or EINTR, is submitted again, so `done` hears only of real failures. */
#ifndef FC_DEVICE_H
#define FC_DEVICE_H

#include "device/fc_read_queue.h"
#include "device/fc_read_window.h"
#include "util/fc_clock.h"
#include "util/fc_histogram.h"
#include "util/fc_metric.h"

enum {
    DEVICE_MAX_SECTOR_BYTES = 4096,
    /* The device is overloaded from when a client's read has waited DEVICE_LATE_MS or has been
     * given up on, until that has not happened for DEVICE_CALM_MS. */
    DEVICE_LATE_MS = 500,
    DEVICE_CALM_MS = 2000,
    DEVICE_HUNG_MS = 5000, /* with reads or writes in flight, and none of that kind ending */
    /* The device is failing from when so many reads in a row, or writes, have failed, until one of
     * the same kind works. Probes count. */
    DEVICE_FAILURES_IN_A_ROW = 3,
};

#define DEVICE_METRICS(X)                                                                          \
    X(device_reads, COUNTER, "reads of the device")                                                \
    X(device_read_bytes, COUNTER, "bytes read from the device")                                    \
    X(device_read_errors, COUNTER, "reads that failed or came back short")                         \
    X(device_writes, COUNTER, "writes to the device")                                              \
    X(device_write_bytes, COUNTER, "bytes written to the device")                                  \
    X(device_write_errors, COUNTER, "writes that failed or came back short")                       \
    X(device_reads_dropped, COUNTER, "reads not made, as no one was waiting for them any more")    \
    X(device_probes, COUNTER, "reads and writes that tested the device after a failure")           \
    X(device_queue, GAUGE, "reads and writes that are queued or in flight")                        \
    X(device_read_window, GAUGE, "the most reads of clients that the kernel is given at once")     \
    X(device_overloads, COUNTER, "times that the device became overloaded")                        \
    X(device_overloaded, GAUGE, "1 while requests outrun the device")                              \
    X(device_hung, GAUGE, "1 while the device has answered no read, or no write, for 5 seconds")   \
    X(device_failing, GAUGE, "1 if the last three reads, or writes, failed; probes count")

struct device_metrics {
    DEVICE_METRICS(METRIC_FIELD)
    /* From the turn that queued a transfer to the turn that reaped it, or gave up on it. */
    struct histogram read_latency_us, write_latency_us;
};

struct device_part {
    struct device_io io; /* what is left of it */
    struct device_io *whole;
    size_t requests;
    unsigned retries;
};

struct device_failure {
    int error;
    uint64_t offset;
    size_t length;
    uint64_t ended_ns;
};

/* How the transfers of one direction are faring. */
struct device_record {
    size_t open_transfers; /* queued or in flight */
    size_t open_parts;
    uint64_t progressed_ns;
    unsigned failures_in_a_row;         /* up to DEVICE_FAILURES_IN_A_ROW */
    struct device_failure last_failure; /* valid while failures_in_a_row is not zero */
};

static inline bool device_record_is_failing(const struct device_record *record) {
    return record->failures_in_a_row == DEVICE_FAILURES_IN_A_ROW;
}

struct device {
    struct engine *engine;
    const struct clock *clock;
    uint32_t sector_bytes;
    size_t in_flight, reads_in_flight; /* parts that the engine has, and the reads among them */
    struct read_queue read_queue;
    struct read_window read_window;
    struct list queued_writes;
    struct list begun_reads; /* reads that have left read_queue, and wait to be cut into parts */
    struct device_part parts[ENGINE_DEPTH];
    struct list free_parts, ready_parts, paused_parts;
    size_t requests, write_requests; /* places in the kernel's queue that the parts take */
    uint64_t resume_ns;              /* when the paused parts are submitted again */
    struct device_record read_record, write_record;
    uint64_t good_offset;   /* of the last transfer that worked */
    bool has_write_probe;   /* which other writes wait for */
    uint64_t unanswered_ns; /* since when clients have wanted reads and none has ended; or zero */
    uint64_t overloaded_until_ns;
    struct device_metrics metrics; /* the gauges are as of the last device_submit() */
};

/* The device owns the engine from here on. */
void device_init(struct device *device, struct engine *engine, uint32_t sector_bytes,
                 const struct clock *clock);
void device_close(struct device *device);

void device_queue(struct device *device, struct device_io *io);

/* Withdraws a read that is still queued, with no call of `done`. False if it has begun, and then
 * `done` is yet to come. */
bool device_cancel(struct device *device, struct device_io *read);

/* Whether a client's read would begin at once. */
bool device_has_spare_reads(struct device *device);

/* For how long clients have had reads outstanding with none ending. */
uint64_t device_unanswered_ns(const struct device *device);

/* Tells the device that a request was cut short because the device is behind. */
void device_note_overload(struct device *device);

/* Hands queued transfers to the engine. Returns true if a transfer was refused outright, and so has
 * had its `done` called. */
bool device_submit(struct device *device);

/* Calls `done` for each transfer that has ended. Never waits. */
void device_reap(struct device *device);

/* After device_submit(): how long the loop may wait before it calls that again, or -1 for ever. */
int device_idle_ms(const struct device *device);
bool device_is_idle(const struct device *device);
void device_reset_metrics(struct device *device);

/* The functions below block, and are for before and after the loop. Errors are errno values. */

/* Submits, then waits until something completes or can be retried. Returns at once if the device is
 * idle. */
void device_wait(struct device *device);
int device_read(struct device *device, void *buffer, size_t length, uint64_t offset);
int device_write(struct device *device, void *buffer, size_t length, uint64_t offset);
int device_sync(struct device *device);

#endif
