#include "device/fc_device.h"

#include <errno.h>

void device_init(struct device *device, struct engine *engine, uint32_t sector_bytes,
                 const struct clock *clock) {
    *device = (struct device){.engine = engine, .clock = clock, .sector_bytes = sector_bytes};
    list_init(&device->queued_writes);
    list_init(&device->queued_reads);
}

void device_close(struct device *device) {
    if (device->engine)
        device->engine->destroy(device->engine);
    device->engine = NULL;
}

void device_queue(struct device *device, struct device_io *io) {
    assert(((io->offset | io->length | (uintptr_t)io->buffer) & (device->sector_bytes - 1)) == 0);
    io->queued_ns = device->clock->now_ns;
    list_init(&io->link);
    list_append(io->is_write ? &device->queued_writes : &device->queued_reads, &io->link);
}

bool device_cancel(struct device *device, struct device_io *io) {
    (void)device;
    bool is_queued = list_is_linked(&io->link);
    list_remove(&io->link);
    return is_queued;
}

static void complete(struct device *device, struct device_io *io, int64_t transferred) {
    int error = 0;
    if (transferred < 0)
        error = (int)-transferred;
    else if ((size_t)transferred != io->length)
        error = io->is_write ? EIO : ENODATA;

    struct device_metrics *metrics = &device->metrics;
    if (io->is_write) {
        metrics->device_writes++;
        metrics->device_write_bytes += error ? 0 : io->length;
        metrics->device_write_errors += error != 0;
    } else {
        metrics->device_reads++;
        metrics->device_read_bytes += error ? 0 : io->length;
        metrics->device_read_errors += error != 0;
        histogram_add(&device->read_latency_us,
                      (device->clock->now_ns - io->queued_ns) / NS_PER_US);
    }
    io->done(io, error);
}

static size_t gather(struct list *queue, struct device_io **ios, size_t count, size_t most) {
    for (struct list *link = queue->next; link != queue && count < most; link = link->next)
        ios[count++] = CONTAINER_OF(link, struct device_io, link);
    return count;
}

bool device_submit(struct device *device) {
    bool any_refused = false;
    for (;;) {
        /* Writes go first: there are few of them, and every set waits behind them. */
        struct device_io *ios[ENGINE_DEPTH];
        size_t room = ENGINE_DEPTH - device->in_flight;
        size_t count = gather(&device->queued_writes, ios, 0, room);
        count = gather(&device->queued_reads, ios, count, room);
        if (count == 0)
            return any_refused;

        ssize_t taken = device->engine->submit(device->engine, ios, count);
        if (taken > 0) {
            assert((size_t)taken <= count);
            for (size_t i = 0; i < (size_t)taken; i++) {
                list_remove(&ios[i]->link);
                device->reads_in_flight += !ios[i]->is_write;
            }
            device->in_flight += (size_t)taken;
        } else if (taken == -EAGAIN && device->in_flight) {
            return any_refused; /* the next completion brings another try */
        } else {
            list_remove(&ios[0]->link);
            complete(device, ios[0], taken);
            any_refused = true;
        }
    }
}

static void reap(struct device *device, bool wait) {
    if (!device->in_flight)
        return;
    struct engine_result results[ENGINE_DEPTH];
    size_t count = device->engine->reap(device->engine, results, wait);
    device->in_flight -= count;
    for (size_t i = 0; i < count; i++)
        device->reads_in_flight -= !results[i].io->is_write;
    for (size_t i = 0; i < count; i++)
        complete(device, results[i].io, results[i].transferred);
}

void device_reap(struct device *device) {
    reap(device, false);
}

bool device_is_idle(const struct device *device) {
    return !device->in_flight && list_is_empty(&device->queued_writes) &&
           list_is_empty(&device->queued_reads);
}

void device_reset_metrics(struct device *device) {
    struct device_metrics *metrics = &device->metrics;
    DEVICE_METRICS(METRIC_RESET)
    device->read_latency_us = (struct histogram){0};
}

void device_wait(struct device *device) {
    if (!device_submit(device))
        reap(device, true);
}

struct blocking_io {
    struct device_io io;
    bool is_done;
    int error;
};

static void blocking_done(struct device_io *io, int error) {
    struct blocking_io *blocking = CONTAINER_OF(io, struct blocking_io, io);
    blocking->is_done = true;
    blocking->error = error;
}

static int transfer(struct device *device, bool is_write, void *buffer, size_t length,
                    uint64_t offset) {
    struct blocking_io blocking = {
        .io = {.is_write = is_write, .buffer = buffer, .length = length, .offset = offset},
    };
    blocking.io.done = blocking_done;
    device_queue(device, &blocking.io);
    while (!blocking.is_done)
        device_wait(device);
    return blocking.error;
}

int device_read(struct device *device, void *buffer, size_t length, uint64_t offset) {
    return transfer(device, false, buffer, length, offset);
}

int device_write(struct device *device, void *buffer, size_t length, uint64_t offset) {
    return transfer(device, true, buffer, length, offset);
}

int device_sync(struct device *device) {
    return device->engine->sync(device->engine);
}
