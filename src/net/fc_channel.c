#include "net/fc_channel.h"

#include <errno.h>
#include <linux/sockios.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static size_t queued_bytes(int fd, unsigned long queue) {
    int bytes = 0;
    return ioctl(fd, queue, &bytes) == 0 && bytes > 0 ? (size_t)bytes : 0;
}

uint64_t channel_received_bytes(const struct channel *channel) {
    return channel->tls ? tls_read_bytes(channel->tls) : channel->received_bytes;
}

uint64_t channel_sent_bytes(const struct channel *channel) {
    return channel->tls ? tls_written_bytes(channel->tls) : channel->sent_bytes;
}

struct channel_flow channel_flow(const struct channel *channel) {
    size_t untaken = queued_bytes(channel->fd, SIOCOUTQ);
    return (struct channel_flow){.taken_bytes =
                                     (int64_t)channel_sent_bytes(channel) - (int64_t)untaken,
                                 .untaken_bytes = untaken};
}

size_t channel_arrived_bytes(const struct channel *channel) {
    return queued_bytes(channel->fd, SIOCINQ) + (channel->tls ? tls_held_bytes(channel->tls) : 0);
}

size_t channel_peek(struct channel *channel, struct iovec to) {
    if (channel->tls)
        return tls_peek(channel->tls, to);
    ssize_t length = recv(channel->fd, to.iov_base, to.iov_len, MSG_DONTWAIT | MSG_PEEK);
    return length < 0 ? 0 : (size_t)length;
}

bool channel_has_timed_out(struct channel *channel) {
    int error = 0;
    getsockopt(channel->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error == ETIMEDOUT;
}

void channel_tell(struct channel *channel, const char *text) {
    struct transfer transfer = {.fd = channel->fd};
    transfer_add(&transfer, (struct iovec){(char *)text, strlen(text)});
    if (channel->tls)
        tls_send(channel->tls, &transfer);
    else
        batch_send(&(struct batch){0}, &transfer, 1);
}

void channel_abandon(struct channel *channel) {
    struct linger none = {.l_onoff = 1, .l_linger = 0};
    setsockopt(channel->fd, SOL_SOCKET, SO_LINGER, &none, sizeof none);
}

/* Closing with unread input resets the connection, which drops replies still on their way. */
static void discard_input(int fd) {
    int family = AF_UNSPEC;
    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &family, &(socklen_t){sizeof family});
    if (family != AF_UNIX) {
        /* The second call passes the mark of any urgent data. */
        if (recv(fd, NULL, INT32_MAX, MSG_DONTWAIT | MSG_TRUNC) > 0)
            recv(fd, NULL, INT32_MAX, MSG_DONTWAIT | MSG_TRUNC);
        return;
    }
    /* Nothing more can arrive after this, so the loop ends with the sender's buffer. */
    shutdown(fd, SHUT_RDWR);
    char scratch[32 * KB];
    while (recv(fd, scratch, sizeof scratch, MSG_DONTWAIT) > 0)
        continue;
}

void channel_close(struct channel *channel) {
    if (channel->tls)
        tls_end(channel->tls);
    discard_input(channel->fd);
    close(channel->fd);
}
