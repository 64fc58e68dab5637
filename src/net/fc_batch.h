/* Runs a turn's receives, or its sends, with one system call where io_uring is to be had, and with
 * one each where it is not. Nothing here waits for a socket, and nothing stays in flight. */
#ifndef FC_BATCH_H
#define FC_BATCH_H

#include <sys/socket.h>
#include <sys/uio.h>

#include "util/fc_base.h"

enum {
    BATCH_MAX_TRANSFERS = 64,
    TRANSFER_MAX_PARTS = 8,
};

struct transfer {
    int fd;
    size_t part_count; /* one, for a receive */
    struct iovec parts[TRANSFER_MAX_PARTS];
    ssize_t result; /* bytes, or a negated errno value */
    struct msghdr header;
};

struct batch {
    struct io_uring *ring; /* NULL for plain system calls */
};

/* Falls back, quietly, where the ring is refused. */
void batch_init(struct batch *batch, bool may_use_uring);
void batch_close(struct batch *batch);

void batch_receive(struct batch *batch, struct transfer *transfers, size_t count);
void batch_send(struct batch *batch, struct transfer *transfers, size_t count);

#endif
