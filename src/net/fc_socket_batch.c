#include "net/fc_socket_batch.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>

#ifndef IORING_SETUP_SUBMIT_ALL /* liburing before 2.2 */
#define IORING_SETUP_SUBMIT_ALL (1U << 7)
#endif

enum {
    SEND_FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL
};

void batch_init(struct batch *batch, bool may_use_uring) {
    batch->ring = may_use_uring ? malloc(sizeof *batch->ring) : NULL;
    /* Kernels that know this flag (5.18) also know to fail at once on MSG_DONTWAIT. */
    if (batch->ring &&
        io_uring_queue_init(BATCH_MAX_TRANSFERS, batch->ring, IORING_SETUP_SUBMIT_ALL) < 0) {
        free(batch->ring);
        batch->ring = NULL;
    }
}

void batch_close(struct batch *batch) {
    if (batch->ring)
        io_uring_queue_exit(batch->ring);
    free(batch->ring);
    batch->ring = NULL;
}

static struct msghdr *header_of(struct transfer *transfer) {
    transfer->header =
        (struct msghdr){.msg_iov = transfer->parts, .msg_iovlen = transfer->part_count};
    return &transfer->header;
}

static void run_alone(struct transfer *transfer, bool is_send) {
    const struct iovec *part = &transfer->parts[0];
    ssize_t result;
    if (!is_send && transfer->part_count == 1)
        result = recv(transfer->fd, part->iov_base, part->iov_len, MSG_DONTWAIT);
    else if (!is_send)
        result = recvmsg(transfer->fd, header_of(transfer), MSG_DONTWAIT);
    else if (transfer->part_count == 1)
        result = send(transfer->fd, part->iov_base, part->iov_len, SEND_FLAGS);
    else
        result = sendmsg(transfer->fd, header_of(transfer), SEND_FLAGS);
    transfer->result = result < 0 ? -errno : result;
}

static void prepare(struct io_uring_sqe *sqe, struct transfer *transfer, bool is_send) {
    const struct iovec *part = &transfer->parts[0];
    transfer->result = -EIO; /* which stands if the ring loses it */
    if (!is_send && transfer->part_count == 1)
        io_uring_prep_recv(sqe, transfer->fd, part->iov_base, part->iov_len, MSG_DONTWAIT);
    else if (!is_send)
        io_uring_prep_recvmsg(sqe, transfer->fd, header_of(transfer), MSG_DONTWAIT);
    else if (transfer->part_count == 1)
        io_uring_prep_send(sqe, transfer->fd, part->iov_base, part->iov_len, SEND_FLAGS);
    else
        io_uring_prep_sendmsg(sqe, transfer->fd, header_of(transfer), SEND_FLAGS);
    io_uring_sqe_set_data(sqe, transfer);
}

/* Returns how many of the transfers, from the first, have been run. */
static size_t run_together(struct batch *batch, struct transfer *transfers, size_t count,
                           bool is_send) {
    for (size_t i = 0; i < count; i++)
        prepare(io_uring_get_sqe(batch->ring), &transfers[i], is_send);
    int submitted = io_uring_submit(batch->ring);
    size_t taken = submitted < 0 ? 0 : (size_t)submitted, reaped = 0;
    while (reaped < taken) {
        struct io_uring_cqe *cqe;
        int failure = io_uring_wait_cqe(batch->ring, &cqe);
        if (failure == -EINTR)
            continue;
        if (failure)
            break;
        ((struct transfer *)io_uring_cqe_get_data(cqe))->result = cqe->res;
        io_uring_cqe_seen(batch->ring, cqe);
        reaped++;
    }
    /* Entries that the kernel would not take cannot be withdrawn, other than with the ring. */
    if (reaped < count)
        batch_close(batch);
    return taken;
}

static void run(struct batch *batch, struct transfer *transfers, size_t count, bool is_send) {
    size_t done = batch->ring && count > 1 ? run_together(batch, transfers, count, is_send) : 0;
    for (; done < count; done++)
        run_alone(&transfers[done], is_send);
    for (struct transfer *transfer = transfers; transfer < transfers + count; transfer++)
        transfer->has_more =
            transfer->result == (ssize_t)transfer->offered_bytes || transfer->result == -EINTR;
}

void batch_receive(struct batch *batch, struct transfer *transfers, size_t count) {
    run(batch, transfers, count, false);
}

void batch_send(struct batch *batch, struct transfer *transfers, size_t count) {
    run(batch, transfers, count, true);
}
