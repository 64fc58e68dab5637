/* Probes a device that is in doubt, which it is from a failed read until a read works, and from a
 * failed write until a write works. A failing /health takes an instance's traffic away, so without
 * probes nothing would show whether the device is dead or has come back.
 *
 * A probe is an ordinary asynchronous transfer, and there is at most one at a time:
 * - A read probe reads one sector that has been written, as a filesystem answers a read of any
 *   other without asking the disk.
 * - A write probe writes zeros over the range of the write that failed last, which holds nothing.
 *   The device holds other writes back meanwhile, so the zeros cannot land on top of one. */
#ifndef FC_PROBE_H
#define FC_PROBE_H

#include "device/fc_device.h"
#include "util/fc_log.h"

enum {
    PROBE_INTERVAL_MS = 1000 /* from the last failure, of a probe or not, to the next probe */
};

struct probe {
    struct device *device;
    const struct log *log;
    struct device_io io;
    bool is_in_flight;
    bool was_failing;    /* as /health saw the device when the probe began */
    uint64_t read_count; /* of read probes so far */
    uint64_t resumes_ns; /* after there was no memory for a probe */
};

void probe_init(struct probe *probe, struct device *device, const struct log *log);

/* Queues a probe if one is due. Call it each turn, before device_submit(). Returns how many
 * milliseconds may pass before the next call, or -1 for any number. */
int probe_run(struct probe *probe);

/* Waits for a probe that is in flight. */
void probe_close(struct probe *probe);

#endif
