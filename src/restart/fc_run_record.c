#include "restart/fc_run_record.h"

#include <fcntl.h>
#include <unistd.h>

#include "util/fc_bytes.h"

enum {
    AT_ID = 0,
    AT_CLOCK_BASE = 8,
    AT_BOOT_ID = 16,
};

static void read_boot_id(char boot_id[RUN_BOOT_ID_BYTES]) {
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (fd < 0 || read(fd, boot_id, RUN_BOOT_ID_BYTES) != RUN_BOOT_ID_BYTES)
        memset(boot_id, 0, RUN_BOOT_ID_BYTES);
    if (fd >= 0)
        close(fd);
}

struct run run_describe(uint64_t id, const struct clock *clock) {
    struct run run = {.id = id, .clock_base_ns = clock->base_ns};
    read_boot_id(run.boot_id);
    return run;
}

void run_encode(uint8_t payload[LABEL_PAYLOAD_BYTES], const struct run *run) {
    bytes_store(payload + AT_ID, 8, run->id);
    bytes_store(payload + AT_CLOCK_BASE, 8, run->clock_base_ns);
    memcpy(payload + AT_BOOT_ID, run->boot_id, RUN_BOOT_ID_BYTES);
}

struct run run_decode(const uint8_t payload[LABEL_PAYLOAD_BYTES]) {
    struct run run = {.id = bytes_load(payload + AT_ID, 8),
                      .clock_base_ns = bytes_load(payload + AT_CLOCK_BASE, 8)};
    memcpy(run.boot_id, payload + AT_BOOT_ID, RUN_BOOT_ID_BYTES);
    return run;
}

bool run_is_of_this_boot(const struct run *run) {
    char boot_id[RUN_BOOT_ID_BYTES];
    read_boot_id(boot_id);
    return memcmp(boot_id, run->boot_id, sizeof boot_id) == 0;
}

/* By whichever of the two clocks has gone further, so that no item's life grows. */
void run_resume_clock(const struct run *run, int64_t wall_offset, struct clock *clock) {
    int64_t by_monotonic_ns = (int64_t)(run->clock_base_ns - clock->base_ns);
    int64_t by_wall_ns = (clock->wall_offset - wall_offset) * (int64_t)NS_PER_SECOND;
    clock_shift(clock, by_monotonic_ns > by_wall_ns ? by_monotonic_ns : by_wall_ns);
}
