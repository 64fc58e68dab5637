/* Both real engines, behind a device, on a sparse file. Run 0 is io_uring and run 1 is AIO. */
#include <fcntl.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "device/fc_aio.h"
#include "device/fc_uring.h"
#include "unit/unit.h"

enum {
    BLOCK = DEVICE_MAX_SECTOR_BYTES,
    BLOCKS = 3 * ENGINE_DEPTH,
};

static _Alignas(BLOCK) uint8_t written[BLOCKS][BLOCK], fetched[BLOCKS][BLOCK];
static struct device device;
static int file;
static size_t done_count;

/* False where the kernel refuses the engine, as a container's may. */
static bool start(int run, int access_mode) {
    unit_prepare(8);
    unit_enter_empty_folder();
    file = open("cache", access_mode | O_CREAT, 0600);
    ck_assert_int_ge(file, 0);
    fcntl(file, F_SETFL, O_DIRECT);
    struct engine *engine = run ? aio_engine_create(file, &world.log) : uring_engine_create(file);
    if (!engine) {
        ck_assert(errno == ENOSYS || errno == EPERM || errno == EACCES);
        fprintf(stderr, "skipped: the kernel refuses %s\n", run ? "AIO" : "io_uring");
        return false;
    }
    device_init(&device, engine, BLOCK, &world.clock);
    return true;
}

static void stop(void) {
    device_close(&device);
    ck_assert_int_eq(close(file), 0);
}

static void note_success(struct device_io *io, int error) {
    (void)io;
    EXPECT(error == 0);
    done_count++;
}

/* Waits as the loop does, so a lost edge would leave it waiting until the test times out. */
static void transfer_all(uint8_t (*blocks)[BLOCK], bool is_write) {
    static struct device_io ios[BLOCKS];
    int epoll_fd = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN | EPOLLET};
    ck_assert_int_eq(epoll_ctl(epoll_fd, EPOLL_CTL_ADD, device.engine->event_fd, &event), 0);
    for (size_t i = 0; i < BLOCKS; i++) {
        ios[i] = (struct device_io){.is_write = is_write,
                                    .buffer = blocks[i],
                                    .length = BLOCK,
                                    .offset = i * 8 * MB, /* to well past 4 GB */
                                    .done = note_success};
        device_queue(&device, &ios[i]);
    }
    for (done_count = 0; done_count < BLOCKS; device_reap(&device)) {
        device_submit(&device);
        epoll_wait(epoll_fd, &event, 1, -1);
    }
    close(epoll_fd);
}

TEST_RUNS(transfers_complete_into_epoll_with_their_own_bytes, 2) {
    if (!start(run, O_RDWR))
        return;
    for (size_t i = 0; i < BLOCKS; i++)
        bytes_store(written[i] + i, 4, i + 1);
    transfer_all(written, true);
    ck_assert_int_eq(device_sync(&device), 0);
    transfer_all(fetched, false);
    ck_assert(memcmp(written, fetched, sizeof written) == 0);
    ck_assert(device_is_idle(&device));
    stop();
}

TEST_RUNS(a_read_across_the_end_is_an_error, 2) {
    if (!start(run, O_RDWR))
        return;
    ck_assert_int_eq(device_write(&device, written, BLOCK, 0), 0);
    ck_assert_int_eq(device_read(&device, fetched, 2 * sizeof *fetched, 0), ENODATA);
    ck_assert_int_eq(device_read(&device, fetched, BLOCK, 0), 0);
    stop();
}

TEST_RUNS(the_kernels_error_reaches_the_transfer, 2) {
    if (!start(run, O_RDONLY))
        return;
    ck_assert_int_eq(device_write(&device, written, BLOCK, 0), EBADF);
    ck_assert(device_is_idle(&device));
    stop();
}
