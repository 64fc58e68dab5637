/* Runs a turn's receives, or its sends, with one system call where io_uring is to be had, and with
 * one each where it is not. Nothing here waits for a socket, and nothing stays in flight.
 * Multishot receives with provided buffers are no faster, even in a server that only replies. */
#ifndef FC_SOCKET_BATCH_H
#define FC_SOCKET_BATCH_H

#include <sys/socket.h>
#include <sys/uio.h>

#include "util/fc_base.h"

enum {
    BATCH_MAX_TRANSFERS = 64,
    TRANSFER_MAX_PARTS = 16,
    TRANSFER_RECORD_BYTES = 16384, /* the most that TLS puts in one record */
};

struct transfer {
    int fd;
    size_t part_count, offered_bytes;
    struct iovec parts[TRANSFER_MAX_PARTS];
    ssize_t result; /* bytes, or a negated errno value */
    bool has_more;  /* the socket has not shown itself to be dry, or full */
    struct msghdr header;
};

static inline void transfer_begin(struct transfer *transfer, int fd) {
    transfer->fd = fd;
    transfer->part_count = transfer->offered_bytes = 0;
}

/* Skips an empty part. */
static inline void transfer_add(struct transfer *transfer, struct iovec part) {
    transfer->parts[transfer->part_count] = part;
    transfer->part_count += part.iov_len > 0;
    transfer->offered_bytes += part.iov_len;
}

struct batch {
    struct io_uring *ring; /* NULL for plain system calls */
};

/* Falls back, quietly, where the ring is refused, now or later. */
void batch_init(struct batch *batch, bool may_use_uring);
void batch_close(struct batch *batch);

void batch_receive(struct batch *batch, struct transfer *transfers, size_t count);
void batch_send(struct batch *batch, struct transfer *transfers, size_t count);

#endif
