#include "device/fc_probe.h"

#include <errno.h>

#include "util/fc_memory.h"

#define INTERVAL_NS (PROBE_INTERVAL_MS * NS_PER_MS)

void probe_init(struct probe *probe, struct device *device, const struct log *log) {
    *probe = (struct probe){.device = device, .log = log};
}

static void on_done(struct device_io *io, int error) {
    struct probe *probe = CONTAINER_OF(io, struct probe, io);
    memory_unmap(io->buffer, io->length);
    probe->is_in_flight = false;
    if (!error && probe->was_failing)
        log_write(probe->log, LOG_NOTICE, "a probe shows that the device can be %s again",
                  io->is_write ? "written" : "read");
}

/* A device that has become shorter is asked for what it lacked. Otherwise the label takes turns
 * with the last place that worked, so that one bad sector does not pass for a dead device. */
static uint64_t choose_read_offset(struct probe *probe) {
    const struct device *device = probe->device;
    const struct device_failure *failure = &device->read_record.last_failure;
    if (failure->error == ENODATA)
        return failure->offset + failure->length - device->sector_bytes;
    return probe->read_count++ % 2 ? 0 : device->good_offset;
}

/* The zeros of a write probe are never touched, so they take no memory. */
static void begin(struct probe *probe, bool is_write) {
    struct device *device = probe->device;
    const struct device_record *record = is_write ? &device->write_record : &device->read_record;
    size_t length = is_write ? record->last_failure.length : device->sector_bytes;
    probe->io = (struct device_io){
        .is_write = is_write,
        .is_probe = true,
        .buffer = memory_map(length),
        .length = length,
        .offset = is_write ? record->last_failure.offset : choose_read_offset(probe),
        .done = on_done,
    };
    if (!probe->io.buffer) {
        probe->resumes_ns = device->clock->now_ns + INTERVAL_NS;
        return;
    }
    probe->is_in_flight = true;
    probe->was_failing = device_record_is_failing(record);
    device_queue(device, &probe->io);
}

/* UINT64_MAX if no probe is needed. Transfers that are under way will tell as much as a probe. */
static uint64_t due_ns(const struct device_record *record) {
    bool is_needed = record->failures_in_a_row && !record->open_transfers;
    return is_needed ? record->last_failure.ended_ns + INTERVAL_NS : UINT64_MAX;
}

int probe_run(struct probe *probe) {
    const struct device *device = probe->device;
    uint64_t read_ns = due_ns(&device->read_record), write_ns = due_ns(&device->write_record);
    uint64_t next_ns = max_u64(min_u64(read_ns, write_ns), probe->resumes_ns);
    bool is_in_doubt =
        device->read_record.failures_in_a_row || device->write_record.failures_in_a_row;
    if (probe->is_in_flight || next_ns == UINT64_MAX)
        return is_in_doubt ? PROBE_INTERVAL_MS : -1;
    if (device->clock->now_ns < next_ns)
        return (int)divide_up(next_ns - device->clock->now_ns, NS_PER_MS);
    begin(probe, write_ns < read_ns);
    return PROBE_INTERVAL_MS;
}

void probe_close(struct probe *probe) {
    while (probe->is_in_flight)
        device_wait(probe->device);
}
