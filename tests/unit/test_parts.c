/* How the device cuts transfers up and tries them again, against an engine that follows a script.
 */
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "unit/unit.h"

enum {
    SECTOR = 512,
    WHOLE = 1 << 30, /* in a script: all that was asked for */
};

static _Alignas(4096) uint8_t buffer[64 * KB];
static struct clock now;
static struct device device;
static int done_count, last_error;

static struct {
    struct engine engine;
    struct device_io *held[ENGINE_DEPTH], last;
    size_t held_count, submissions;
    int refusal;
    int64_t result; /* for everything that it holds */
    bool holds_writes;
} script;

static ssize_t script_submit(struct engine *engine, struct device_io **ios, size_t count) {
    (void)engine;
    script.submissions++;
    if (script.refusal)
        return -script.refusal;
    for (size_t i = 0; i < count; i++)
        script.held[script.held_count++] = ios[i];
    script.last = *ios[count - 1];
    return (ssize_t)count;
}

static size_t script_reap(struct engine *engine, struct engine_result *results, bool wait) {
    (void)engine, (void)wait;
    size_t count = 0, kept = 0;
    for (size_t i = 0; i < script.held_count; i++) {
        struct device_io *io = script.held[i];
        if (io->is_write && script.holds_writes)
            script.held[kept++] = io;
        else
            results[count++] = (struct engine_result){
                io, script.result == WHOLE ? (int64_t)io->length : script.result};
    }
    script.held_count = kept;
    return count;
}

static void note_done(struct device_io *io, int error) {
    (void)io;
    done_count++;
    last_error = error;
}

static void start(struct engine_limits limits) {
    script.engine = (struct engine){.submit = script_submit, .reap = script_reap, .limits = limits};
    device_init(&device, &script.engine, SECTOR, &now);
}

static void queue(struct device_io *io, bool is_write, size_t length) {
    *io = (struct device_io){
        .is_write = is_write, .buffer = buffer, .length = length, .offset = MB, .done = note_done};
    device_queue(&device, io);
}

static void turn(int64_t result) {
    script.result = result;
    device_submit(&device);
    device_reap(&device);
}

TEST_RUNS(a_transfer_that_is_put_off_is_tried_until_it_works_and_never_spun_on, 8) {
    int error = run & 1 ? EAGAIN : EINTR;
    struct device_io io;
    start((struct engine_limits){0});
    queue(&io, run & 2, SECTOR);
    script.refusal = run & 4 ? error : 0;
    for (int ms = 0; ms < 10000; ms++, now.now_ns += NS_PER_MS)
        turn(-error);
    ck_assert_int_eq(done_count, 0);
    ck_assert(script.submissions > 100 && script.submissions < 200);
    device_submit(&device);
    ck_assert(device_idle_ms(&device) > 0 && device_idle_ms(&device) <= 64);

    script.refusal = 0;
    script.result = WHOLE;
    while (!device_is_idle(&device))
        device_wait(&device);
    ck_assert(done_count == 1 && last_error == 0 && device_idle_ms(&device) == -1);
    ck_assert_uint_eq(device.metrics.device_reads + device.metrics.device_writes, 1);
}

TEST(a_transfer_that_is_always_cancelled_fails_in_the_end) {
    start((struct engine_limits){0});
    script.result = -ECANCELED;
    ck_assert_int_eq(device_write(&device, buffer, SECTOR, 0), ECANCELED);
    ck_assert_uint_gt(script.submissions, 2);
}

TEST_RUNS(the_rest_of_a_short_write_is_asked_for, 2) {
    struct device_io io;
    start((struct engine_limits){0});
    queue(&io, true, 4 * KB);
    turn(KB + 100);
    turn(run ? WHOLE : -EDQUOT);
    ck_assert(script.last.offset == MB + KB && script.last.length == 3 * KB);
    ck_assert_ptr_eq(script.last.buffer, buffer + KB);
    ck_assert(done_count == 1 && last_error == (run ? 0 : EDQUOT));
}

TEST(a_write_that_gets_nowhere_names_the_size_limit_or_the_space) {
    struct rlimit usual;
    start((struct engine_limits){0});
    ck_assert_int_eq(getrlimit(RLIMIT_FSIZE, &usual), 0);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){GB + 100, usual.rlim_max}), 0);
    script.result = 100;
    ck_assert_int_eq(device_write(&device, buffer, SECTOR, 0), ENOSPC);
    ck_assert_int_eq(device_write(&device, buffer, SECTOR, GB), EFBIG);
    script.result = -EINVAL;
    ck_assert_int_eq(device_write(&device, buffer, SECTOR, 0), EINVAL);
    ck_assert_int_eq(device_write(&device, buffer, SECTOR, GB), EFBIG);
}

TEST(a_transfer_larger_than_the_queue_goes_in_ascending_parts) {
    struct device_io io;
    start((struct engine_limits){.requests = 4, .request_bytes = 4 * KB});
    queue(&io, true, sizeof buffer);
    for (size_t at = 0; at < sizeof buffer; at += 8 * KB) {
        ck_assert_int_eq(done_count, 0);
        turn(WHOLE);
        ck_assert(script.last.offset == MB + at && script.last.length == 8 * KB);
        ck_assert(script.last.buffer == buffer + at && !device_cancel(&device, &io));
    }
    ck_assert(done_count == 1 && last_error == 0 && device.metrics.device_writes == 1);
}

TEST(a_failed_part_fails_its_transfer_once_and_the_rest_is_not_started) {
    struct device_io io;
    start((struct engine_limits){.requests = 4, .most_bytes = 4 * KB});
    queue(&io, true, sizeof buffer);
    turn(-EIO);
    ck_assert(done_count == 1 && last_error == EIO && device_is_idle(&device));
}

TEST(the_kernels_queue_is_never_filled_and_stuck_writes_leave_room_for_reads) {
    struct device_io writes[20], reads[20];
    start((struct engine_limits){.requests = 8, .request_bytes = 4 * KB});
    script.holds_writes = true;
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        queue(&writes[i], true, 8 * KB);
        queue(&reads[i], false, SECTOR);
    }
    for (int turns = 0; turns < 5; turns++) {
        device_submit(&device);
        ck_assert(script.held_count == 2 + 4 && device.reads_in_flight == 4);
        turn(WHOLE);
    }
    ck_assert_int_eq(done_count, COUNT_OF(reads));
}

TEST(a_file_on_no_single_disk_gets_three_quarters_of_64_requests) {
    int fd = memfd_create("no disk", 0);
    ck_assert_uint_eq(engine_limits_of(fd).requests, 48);
    close(fd);
}

TEST(a_deep_queue_is_given_at_most_240_transfers) {
    static struct device_io ios[1000];
    start((struct engine_limits){.requests = 768});
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        queue(&ios[i], i % 2, SECTOR);
    device_submit(&device);
    ck_assert_uint_le(script.held_count, 240);
}

TEST(instances_divide_the_queue) {
    struct engine engine = {.limits.requests = 192};
    engine_share_queue(&engine, 4);
    ck_assert_uint_eq(engine.limits.requests, 48);
    engine_share_queue(&engine, 1000);
    ck_assert_uint_eq(engine.limits.requests, 16);
}
