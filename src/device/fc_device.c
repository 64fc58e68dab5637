#include "device/fc_device.h"

#include <errno.h>
#include <poll.h>
#include <sys/resource.h>

#include "util/fc_memory.h"

enum {
    LONGEST_PAUSE_LOG2_MS = 6,
    LONGEST_SILENCE_MS = 1000, /* an AIO helper that dies signals no event */
    /* io_uring cancels what it can start no worker for. That may pass, or it may not. */
    MOST_CANCELLATIONS = 8,
};

void device_init(struct device *device, struct engine *engine, uint32_t sector_bytes,
                 const struct clock *clock) {
    *device = (struct device){.engine = engine, .clock = clock, .sector_bytes = sector_bytes};
    list_init(&device->queued_writes);
    list_init(&device->begun_reads);
    read_queue_init(&device->read_queue);
    read_window_init(&device->read_window);
    list_init(&device->free_parts);
    list_init(&device->ready_parts);
    list_init(&device->paused_parts);
    for (size_t i = 0; i < COUNT_OF(device->parts); i++) {
        list_init(&device->parts[i].io.link);
        list_append(&device->free_parts, &device->parts[i].io.link);
    }
}

void device_close(struct device *device) {
    if (device->engine)
        device->engine->destroy(device->engine);
    device->engine = NULL;
}

static struct device_record *record_of(struct device *device, const struct device_io *io) {
    return io->is_write ? &device->write_record : &device->read_record;
}

void device_queue(struct device *device, struct device_io *io) {
    assert(((io->offset | io->length | (uintptr_t)io->buffer) & (device->sector_bytes - 1)) == 0);
    io->progress = (struct device_progress){.queued_ns = device->clock->now_ns};
    list_init(&io->link);
    device->metrics.device_queue++;
    if (io->is_write && io->is_probe) {
        assert(!device->write_record.open_transfers);
        device->has_write_probe = true;
    }
    record_of(device, io)->open_transfers++;
    if (io->client && (!device->unanswered_ns || !device->read_window.in_flight))
        device->unanswered_ns = device->clock->now_ns;
    if (io->is_write)
        list_append(&device->queued_writes, &io->link);
    else
        read_queue_add(&device->read_queue, io);
}

void device_note_overload(struct device *device) {
    device->metrics.device_overloads += !device->metrics.device_overloaded;
    device->metrics.device_overloaded = 1;
    device->overloaded_until_ns = device->clock->now_ns + DEVICE_CALM_MS * NS_PER_MS;
}

static void count_latency(struct device *device, const struct device_io *io) {
    histogram_add(io->is_write ? &device->metrics.write_latency_us
                               : &device->metrics.read_latency_us,
                  (device->clock->now_ns - io->progress.queued_ns) / NS_PER_US);
}

bool device_cancel(struct device *device, struct device_io *read) {
    if (read->is_write || read->progress.has_begun || !list_is_linked(&read->link))
        return false;
    read_queue_remove(&device->read_queue, read);
    device->metrics.device_queue--;
    device->read_record.open_transfers--;
    device->metrics.device_reads_dropped++;
    if (read->client &&
        read_queue_note_given_up(&device->read_queue, read, device->clock->now_ns)) {
        count_latency(device, read);
        device_note_overload(device);
    }
    return true;
}

bool device_has_spare_reads(struct device *device) {
    return !read_queue_has_clients(&device->read_queue) &&
           read_window_has_room(&device->read_window, device->clock->now_ns);
}

uint64_t device_unanswered_ns(const struct device *device) {
    bool is_owing = device->unanswered_ns && device->read_window.in_flight;
    return is_owing ? device->clock->now_ns - device->unanswered_ns : 0;
}

static struct device_part *part_of(struct device_io *io) {
    return CONTAINER_OF(io, struct device_part, io);
}

static uint64_t most_requests(const struct device *device) {
    uint64_t requests = device->engine->limits.requests;
    return requests ? min_u64(requests, ENGINE_DEPTH) : ENGINE_DEPTH;
}

/* Cuts parts off the front of `queue` while the kernel's queue has room for them. Writes may take
 * half of it, so that reads go on while a frozen filesystem holds them all, and no part takes more
 * than half, so that each fits in the end. Returns false if it stops for room that reads hold. */
static bool cut_parts(struct device *device, struct list *queue) {
    const struct engine_limits *limits = &device->engine->limits;
    uint64_t room = most_requests(device);
    uint64_t half = divide_up(room, 2), unit = limits->request_bytes ? limits->request_bytes : GB;
    uint64_t most = min_u64(half * unit, limits->most_bytes ? limits->most_bytes : GB);
    while (!list_is_empty(queue)) {
        struct device_io *whole = LIST_FIRST_OF(queue, struct device_io, link);
        size_t at = whole->progress.cut_bytes, length = min_u64(whole->length - at, most);
        size_t requests = max_u64(1, divide_up(length, unit));
        if (whole->is_write && (device->write_requests + requests > half ||
                                (device->has_write_probe && !whole->is_probe)))
            return true;
        if (device->requests + requests > room)
            return false;
        device->requests += requests;
        device->write_requests += whole->is_write ? requests : 0;
        if (record_of(device, whole)->open_parts++ == 0)
            record_of(device, whole)->progressed_ns = device->clock->now_ns;

        struct device_part *part =
            CONTAINER_OF(device->free_parts.next, struct device_part, io.link);
        list_remove(&part->io.link);
        *part = (struct device_part){
            .io = {.is_write = whole->is_write,
                   .buffer = (char *)whole->buffer + at,
                   .length = length,
                   .offset = whole->offset + at},
            .whole = whole,
            .requests = requests,
        };
        list_init(&part->io.link);
        list_append(&device->ready_parts, &part->io.link);
        /* btrfs reads through the page cache into memory that has never been touched. */
        if (!whole->is_write)
            memory_touch(part->io.buffer, part->io.length);
        whole->progress.open_parts++;
        whole->progress.cut_bytes += length;
        if (whole->progress.cut_bytes == whole->length)
            list_remove(&whole->link);
    }
    return true;
}

/* The margin is at most half of the time, so that some reads are made however slow they are. */
static bool would_end_too_late(const struct device *device, const struct device_io *read) {
    uint64_t margin_ns = min_u64(device->read_window.latency_ns / 2 * 3, read->wanted_for_ns / 2);
    return read->wanted_for_ns &&
           device->clock->now_ns - read->progress.queued_ns + margin_ns > read->wanted_for_ns;
}

/* Takes reads from the queue for as long as the window and the kernel's queue have room. Returns
 * whether it has dropped any. */
static bool begin_reads(struct device *device) {
    struct read_queue *queue = &device->read_queue;
    struct read_window *window = &device->read_window;
    uint64_t now_ns = device->clock->now_ns;
    bool has_dropped = false;
    struct device_io *read;
    while (cut_parts(device, &device->begun_reads) && device->requests < most_requests(device) &&
           read_window_has_room(window, now_ns) &&
           (read = read_queue_next(queue, window->read_ns, now_ns))) {
        if (would_end_too_late(device, read)) {
            has_dropped = device_cancel(device, read);
            read->done(read, ETIME);
            continue;
        }
        read_queue_take(queue, read, now_ns);
        read->progress.has_begun = true;
        read->progress.started_ns = now_ns;
        list_append(&device->begun_reads, &read->link);
        if (read->client)
            read_window_note_start(window, now_ns);
    }
    return has_dropped;
}

static void note_read_ended(struct device *device, const struct device_io *read) {
    uint64_t now_ns = device->clock->now_ns;
    read_window_note_end(&device->read_window, read->progress.started_ns, now_ns);
    device->unanswered_ns = read_queue_has_clients(&device->read_queue) ? now_ns : 0;
    if (now_ns - read->progress.queued_ns >= DEVICE_LATE_MS * NS_PER_MS)
        device_note_overload(device);
}

static bool is_hung(const struct device_record *record, uint64_t now_ns) {
    return record->open_parts && now_ns - record->progressed_ns >= DEVICE_HUNG_MS * NS_PER_MS;
}

static void update_gauges(struct device *device) {
    struct device_metrics *metrics = &device->metrics;
    const struct device_record *reads = &device->read_record, *writes = &device->write_record;
    uint64_t now_ns = device->clock->now_ns;
    if (device_unanswered_ns(device) >= DEVICE_LATE_MS * NS_PER_MS)
        device_note_overload(device);
    metrics->device_overloaded = now_ns < device->overloaded_until_ns;
    metrics->device_hung = is_hung(reads, now_ns) || is_hung(writes, now_ns);
    metrics->device_failing = device_record_is_failing(reads) || device_record_is_failing(writes);
    metrics->device_read_window = device->read_window.limit;
}

static void note_outcome(struct device *device, const struct device_io *io, int error) {
    struct device_record *record = record_of(device, io);
    record->open_transfers--;
    device->has_write_probe &= !(io->is_write && io->is_probe);
    if (!error) {
        record->failures_in_a_row = 0;
        device->good_offset = io->offset;
        return;
    }
    record->failures_in_a_row += !device_record_is_failing(record);
    record->last_failure = (struct device_failure){.error = error,
                                                   .offset = io->offset,
                                                   .length = io->length,
                                                   .ended_ns = device->clock->now_ns};
}

static void count_transfer(struct device *device, const struct device_io *io, int error) {
    struct device_metrics *metrics = &device->metrics;
    metrics->device_queue--;
    if (io->is_probe) {
        metrics->device_probes++;
        return;
    }
    if (io->client)
        note_read_ended(device, io);
    if (io->is_write) {
        metrics->device_writes++;
        metrics->device_write_bytes += error ? 0 : io->length;
        metrics->device_write_errors += error != 0;
    } else {
        metrics->device_reads++;
        metrics->device_read_bytes += error ? 0 : io->length;
        metrics->device_read_errors += error != 0;
    }
    count_latency(device, io);
}

static void finish(struct device *device, struct device_part *part, int error) {
    struct device_io *whole = part->whole;
    struct device_progress *progress = &whole->progress;
    device->requests -= part->requests;
    device->write_requests -= whole->is_write ? part->requests : 0;
    record_of(device, whole)->open_parts--;
    record_of(device, whole)->progressed_ns = device->clock->now_ns;
    list_prepend(&device->free_parts, &part->io.link);
    if (error && !progress->error) {
        progress->error = error;
        list_remove(&whole->link); /* the rest is not worth starting */
    }
    if (--progress->open_parts || list_is_linked(&whole->link))
        return;
    note_outcome(device, whole, progress->error);
    count_transfer(device, whole, progress->error);
    whole->done(whole, progress->error);
}

/* The first retry is at once. Later ones wait for another part to end or for a pause that doubles,
 * so a kernel that keeps saying "again" is never spun on and never given up on. */
static void retry(struct device *device, struct device_part *part) {
    if (part->retries++ == 0) {
        list_append(&device->ready_parts, &part->io.link);
        return;
    }
    uint64_t pause_ns = NS_PER_MS << min_u64(part->retries - 2, LONGEST_PAUSE_LOG2_MS);
    uint64_t resume_ns = device->clock->now_ns + pause_ns;
    if (list_is_empty(&device->paused_parts) || resume_ns < device->resume_ns)
        device->resume_ns = resume_ns;
    list_append(&device->paused_parts, &part->io.link);
}

static void resume(struct device *device) {
    list_splice(&device->ready_parts, &device->paused_parts);
}

static bool passes_size_limit(const struct device_io *io) {
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && io->offset + io->length > limit.rlim_cur;
}

/* The kernel trims a write to the limit on file size, and may then find it misaligned. Short of
 * that, only a full filesystem takes less than a sector and names no error. */
static int cause_of(const struct device_io *io, int64_t transferred) {
    if (io->is_write && (transferred >= 0 || transferred == -EINVAL) && passes_size_limit(io))
        return EFBIG;
    if (transferred < 0)
        return (int)-transferred;
    return io->is_write ? ENOSPC : ENODATA;
}

/* Returns whether the part has ended. After a short transfer the rest is asked for, which either
 * works or brings the kernel's reason. */
static bool settle(struct device *device, struct device_part *part, int64_t transferred) {
    struct device_io *io = &part->io;
    if (transferred == -EAGAIN || transferred == -EINTR ||
        (transferred == -ECANCELED && part->retries < MOST_CANCELLATIONS)) {
        retry(device, part);
        return false;
    }
    bool is_whole = transferred == (int64_t)io->length;
    if (is_whole || transferred < (int64_t)device->sector_bytes) {
        finish(device, part, is_whole ? 0 : cause_of(io, transferred));
        return true;
    }
    size_t bytes = (size_t)transferred / device->sector_bytes * device->sector_bytes;
    io->buffer = (char *)io->buffer + bytes;
    io->offset += bytes;
    io->length -= bytes;
    list_append(&device->ready_parts, &io->link);
    return false;
}

bool device_submit(struct device *device) {
    if (device->clock->now_ns >= device->resume_ns)
        resume(device);
    for (bool any_refused = false;;) {
        /* Writes go first: there are few of them, and every set waits behind them. */
        if (cut_parts(device, &device->queued_writes))
            any_refused |= begin_reads(device);
        struct device_io *ios[ENGINE_DEPTH];
        size_t count = 0;
        LIST_FOR_EACH (link, &device->ready_parts)
            ios[count++] = CONTAINER_OF(link, struct device_io, link);
        if (count == 0) {
            update_gauges(device);
            return any_refused;
        }

        /* An engine may use the link of a part that it has taken. */
        for (size_t i = 0; i < count; i++)
            list_remove(&ios[i]->link);
        ssize_t result = device->engine->submit(device->engine, ios, count);
        size_t taken = result > 0 ? (size_t)result : 0;
        assert(result != 0 && taken <= count);
        device->in_flight += taken;
        for (size_t i = 0; i < taken; i++)
            device->reads_in_flight += !ios[i]->is_write;
        for (size_t i = max_u64(taken, 1); i < count; i++)
            list_append(&device->ready_parts, &ios[i]->link);
        if (!taken)
            any_refused |= settle(device, part_of(ios[0]), result);
    }
}

static void reap(struct device *device, bool wait) {
    if (!device->in_flight)
        return;
    struct engine_result results[ENGINE_DEPTH];
    size_t count = device->engine->reap(device->engine, results, wait);
    device->in_flight -= count;
    bool any_ended = false;
    for (size_t i = 0; i < count; i++) {
        device->reads_in_flight -= !results[i].io->is_write;
        any_ended |= settle(device, part_of(results[i].io), results[i].transferred);
    }
    if (any_ended)
        resume(device);
}

void device_reap(struct device *device) {
    reap(device, false);
}

int device_idle_ms(const struct device *device) {
    if (list_is_empty(&device->paused_parts))
        return device->in_flight ? LONGEST_SILENCE_MS : -1;
    uint64_t now_ns = device->clock->now_ns;
    return (int)divide_up(max_u64(device->resume_ns, now_ns) - now_ns, NS_PER_MS);
}

bool device_is_idle(const struct device *device) {
    return device->metrics.device_queue == 0;
}

void device_reset_metrics(struct device *device) {
    struct device_metrics *metrics = &device->metrics;
    DEVICE_METRICS(METRIC_RESET)
    device->metrics.read_latency_us = device->metrics.write_latency_us = (struct histogram){0};
}

void device_wait(struct device *device) {
    if (device_submit(device))
        return;
    if (device->in_flight || list_is_empty(&device->paused_parts)) {
        reap(device, true);
        return;
    }
    poll(NULL, 0, device_idle_ms(device)); /* outside the loop, no one moves the clock on */
    resume(device);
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
