/* What the kernel says of the request queue behind a block device or a file. */
#ifndef FC_KERNEL_QUEUE_H
#define FC_KERNEL_QUEUE_H

#include "util/fc_base.h"

struct kernel_queue {
    uint32_t requests;      /* that it holds; whoever submits one more has to wait */
    uint32_t request_bytes; /* that one is sure to carry, however scattered; a power of two */
    uint32_t sector_bytes;  /* zero where it is not known */
};

/* Where there is no one queue to ask, as with btrfs or an overlay, it assumes a small one. */
struct kernel_queue kernel_queue_examine(int fd);

#endif
