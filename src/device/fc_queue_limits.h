/* What the kernel says of the request queue behind a block device or a file. */
#ifndef FC_QUEUE_LIMITS_H
#define FC_QUEUE_LIMITS_H

#include "util/fc_base.h"

struct queue_limits {
    uint32_t requests;      /* how many the queue holds; whoever submits one more has to wait */
    uint32_t request_bytes; /* what one request can carry from any memory; a power of two */
    uint32_t sector_bytes;  /* zero where it is not known */
};

/* Where there is no one queue to ask, as with btrfs or an overlay, it assumes a small one. */
struct queue_limits queue_limits_examine(int fd);

#endif
