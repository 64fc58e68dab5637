#include "device/fc_queue_limits.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "util/fc_number.h"

enum {
    SEGMENT_BYTES = 4096,
    ASSUMED_REQUESTS = 64, /* a SATA disk's */
    ASSUMED_SEGMENTS = 128,
    MOST_SEGMENTS = 256, /* the kernel builds one request from no more without waiting */
};

/* A partition's queue is its disk's, one folder up. */
static uint64_t read_limit(dev_t device, const char *name, uint64_t otherwise) {
    static const char *const folders[] = {"queue", "../queue"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        char path[96], text[32];
        snprintf(path, sizeof path, "/sys/dev/block/%u:%u/%s/%s", major(device), minor(device),
                 folders[i], name);
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
            continue;
        ssize_t length = read(fd, text, sizeof text);
        close(fd);
        uint64_t value;
        if (length > 1 && number_parse_unsigned((struct span){text, (size_t)length - 1}, &value) &&
            value)
            return min_u64(value, UINT32_MAX);
    }
    return otherwise;
}

struct queue_limits queue_limits_examine(int fd) {
    struct stat status;
    dev_t device = 0;
    if (fstat(fd, &status) == 0)
        device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
    uint64_t segments =
        min_u64(read_limit(device, "max_segments", ASSUMED_SEGMENTS), MOST_SEGMENTS);
    uint64_t bytes =
        min_u64(segments * SEGMENT_BYTES, read_limit(device, "max_sectors_kb", UINT32_MAX) * KB);
    struct queue_limits facts = {
        .requests = (uint32_t)read_limit(device, "nr_requests", ASSUMED_REQUESTS),
        .request_bytes = SEGMENT_BYTES,
        .sector_bytes = (uint32_t)read_limit(device, "logical_block_size", 0),
    };
    while (2 * (uint64_t)facts.request_bytes <= bytes)
        facts.request_bytes *= 2;
    return facts;
}
