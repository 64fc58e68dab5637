#include "device/fc_probe.h"
#include "unit/unit.h"

enum {
    BLOCK = 4096,
    GOOD_OFFSET = LABEL_BYTES,
    BAD_OFFSET = GOOD_OFFSET + BLOCK,
};

static _Alignas(BLOCK) uint8_t buffer[BLOCK];
static struct probe probe;
static const struct device_metrics *const metrics = &world.device.metrics;

static void start(void) {
    unit_prepare(8);
    memset(world.fake.bytes, 'x', world.fake.size);
    memset(buffer, 'y', sizeof buffer);
    probe_init(&probe, &world.device, &world.log);
    ck_assert_int_eq(device_read(&world.device, buffer, BLOCK, GOOD_OFFSET), 0);
}

static void pass_seconds(unsigned seconds) {
    while (seconds--) {
        world_pass_seconds(&world, 1);
        probe_run(&probe);
        device_submit(&world.device);
        device_reap(&world.device);
        device_submit(&world.device);
    }
}

static void fail_a_write(void) {
    world.fake.write_error = EIO;
    ck_assert_int_eq(device_write(&world.device, buffer, BLOCK, BAD_OFFSET), EIO);
}

TEST(a_device_that_works_is_never_probed) {
    start();
    pass_seconds(100);
    ck_assert(metrics->device_probes == 0 && probe_run(&probe) == -1);
}

TEST(one_failed_read_and_no_traffic_are_enough_to_find_a_dead_device_and_its_return) {
    start();
    world.fake.read_error_per_mille = 1000;
    ck_assert_int_ne(device_read(&world.device, buffer, BLOCK, BAD_OFFSET), 0);
    ck_assert_int_eq(probe_run(&probe), PROBE_INTERVAL_MS);
    pass_seconds(2);
    ck_assert(metrics->device_failing);
    pass_seconds(3600);
    ck_assert(metrics->device_failing && metrics->device_probes == 3602);
    ck_assert(metrics->device_reads == 2 && metrics->device_read_errors == 1);
    world.fake.read_error_per_mille = 0;
    pass_seconds(10);
    ck_assert(!metrics->device_failing && metrics->device_probes == 3603);
    ck_assert(world_logged(&world, "can be read again"));
}

TEST(reads_that_work_do_not_clear_a_device_that_cannot_be_written) {
    start();
    fail_a_write();
    pass_seconds(100);
    ck_assert_int_eq(device_read(&world.device, buffer, BLOCK, GOOD_OFFSET), 0);
    pass_seconds(100);
    ck_assert(metrics->device_failing && metrics->device_write_errors == 1);
    world.fake.write_error = 0;
    pass_seconds(1);
    ck_assert(!metrics->device_failing && world_logged(&world, "can be written again"));
    for (size_t at = 0; at < world.fake.size; at++)
        EXPECT(world.fake.bytes[at] == (at / BLOCK == BAD_OFFSET / BLOCK ? 0 : 'x'));
}

static void ignore_end(struct device_io *io, int error) {
    (void)io, (void)error;
}

static const struct {
    const char *name;
    unsigned seconds_before_write;
    uint64_t probes;
} races[] = {
    {"a write that is in flight keeps the probe away", 0, 0},
    {"a probe that is in flight holds the write back", 1, 1},
};

TEST_RUNS(a_probe_never_lands_on_top_of_a_later_write, COUNT_OF(races)) {
    start();
    fail_a_write();
    world.fake.write_error = 0;
    world.fake.holds_writes = true;
    pass_seconds(races[run].seconds_before_write);
    struct device_io write = {.is_write = true,
                              .buffer = buffer,
                              .length = BLOCK,
                              .offset = BAD_OFFSET,
                              .done = ignore_end};
    device_queue(&world.device, &write);
    pass_seconds(3);
    ck_assert_msg(world.fake.pending_count == 1, "%s", races[run].name);
    world.fake.holds_writes = false;
    pass_seconds(3);
    ck_assert(device_is_idle(&world.device) && metrics->device_probes == races[run].probes);
    ck_assert_mem_eq(world.fake.bytes + BAD_OFFSET, buffer, BLOCK);
}

TEST(a_probe_that_hangs_stays_alone_and_shows_as_a_hang) {
    start();
    world.fake.read_error_per_mille = 1000;
    ck_assert_int_ne(device_read(&world.device, buffer, BLOCK, BAD_OFFSET), 0);
    world.fake.holds_reads = true;
    pass_seconds(10);
    ck_assert(world.fake.pending_count == 1 && metrics->device_hung);
    probe_close(&probe);
    ck_assert(device_is_idle(&world.device));
}
