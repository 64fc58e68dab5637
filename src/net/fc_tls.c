#include "net/fc_tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <string.h>
#include <sys/ioctl.h>

enum {
    RECORD_BYTES = TRANSFER_RECORD_BYTES,
    RECORDS_PER_TURN = 16,
    MESSAGE_HEADER_BYTES = 4,
};

void tls_refuse(int fd) {
    static const uint8_t alert[] = {
        SSL3_RT_ALERT, TLS1_2_VERSION_MAJOR,  TLS1_2_VERSION_MINOR, 0, 2, /* the record's header */
        SSL3_AL_FATAL, SSL_AD_INTERNAL_ERROR,
    };
    send(fd, alert, sizeof alert, MSG_DONTWAIT | MSG_NOSIGNAL);
}

enum tls_step tls_await_hello(int fd, const char **why) {
    uint8_t head[SSL3_RT_HEADER_LENGTH + MESSAGE_HEADER_BYTES] = {0};
    ssize_t length = recv(fd, head, sizeof head, MSG_DONTWAIT | MSG_PEEK);
    int record_bytes = head[3] << 8 | head[4], hello_bytes = head[6] << 16 | head[7] << 8 | head[8];
    int arrived = 0;
    *why = NULL;
    if (length > 0 && head[0] != SSL3_RT_HANDSHAKE)
        *why = "the client does not speak TLS";
    else if (record_bytes > RECORD_BYTES || hello_bytes > RECORD_BYTES)
        *why = "the client's hello is too long";
    else if (length == sizeof head && ioctl(fd, FIONREAD, &arrived) == 0 &&
             arrived >= SSL3_RT_HEADER_LENGTH + record_bytes)
        return TLS_DONE;
    return *why ? TLS_FAILED : TLS_AGAIN;
}

/* What a call that did not succeed means, as the result of a transfer. errno was zero before it. */
static ssize_t result_of(const SSL *session, int returned) {
    switch (SSL_get_error(session, returned)) {
    case SSL_ERROR_WANT_READ:
    case SSL_ERROR_WANT_WRITE:
        return errno == EAGAIN ? -EAGAIN : -EINTR;
    case SSL_ERROR_ZERO_RETURN:
        return 0;
    case SSL_ERROR_SYSCALL:
        return -ECONNRESET;
    default:
        return -EPROTO;
    }
}

uint64_t tls_read_bytes(const SSL *session) {
    return BIO_number_read(SSL_get_rbio(session));
}

uint64_t tls_written_bytes(const SSL *session) {
    return BIO_number_written(SSL_get_wbio(session));
}

/* A hello that answers a request to retry has not been through tls_await_hello(), and OpenSSL sets
 * aside whatever length it announces. */
static bool is_overlong(const SSL *session) {
    return tls_read_bytes(session) > 2 * (uint64_t)RECORD_BYTES ||
           (tls_written_bytes(session) && SSL_get_state(session) == TLS_ST_SR_CLNT_HELLO);
}

/* Before 3.0.14, 3.1.6, 3.2.2 and 3.3.1, OpenSSL will free a buffer that a partly read record still
 * points into (CVE-2024-4741). "RH" is the state in which it awaits a record's header. */
static void free_idle_buffers(SSL *session) {
    if (!SSL_has_pending(session) && strcmp(SSL_rstate_string(session), "RH") == 0)
        SSL_free_buffers(session);
}

enum tls_step tls_shake(const struct tls *tls, int fd, SSL **session, const char **why) {
    if (!*session && (!(*session = SSL_new(tls->context)) || SSL_set_fd(*session, fd) != 1)) {
        *why = tls_take_reason();
        return TLS_FAILED;
    }
    errno = 0;
    int returned = SSL_accept(*session);
    if (returned == 1) {
        ERR_clear_error(); /* of whatever OpenSSL tried and did without */
        return TLS_DONE;
    }
    ssize_t result = result_of(*session, returned);
    if (result == -EAGAIN || result == -EINTR) {
        free_idle_buffers(*session);
        *why = is_overlong(*session) ? "the client's handshake is too long" : NULL;
        return *why ? TLS_FAILED : TLS_AGAIN;
    }
    const char *reason = tls_take_reason();
    long verdict = SSL_get_verify_result(*session);
    if (verdict != X509_V_OK)
        reason = X509_verify_cert_error_string(verdict);
    *why = result == -EPROTO ? reason : NULL;
    return TLS_FAILED;
}

/* Bytes that were moved come first; the next call meets the failure again. */
static void finish(struct transfer *transfer, size_t moved, ssize_t failure) {
    ERR_clear_error();
    transfer->result = moved ? (ssize_t)moved : failure;
    transfer->has_more = failure != -EAGAIN;
}

void tls_receive(SSL *session, struct transfer *transfer) {
    size_t moved = 0, part = 0, at = 0;
    transfer->has_more = true;
    for (int records = 0; transfer->has_more && part < transfer->part_count; records++) {
        const struct iovec *to = &transfer->parts[part];
        bool was_empty = !SSL_has_pending(session);
        uint64_t before = tls_read_bytes(session);
        size_t length;
        errno = 0;
        if (!SSL_read_ex(session, (char *)to->iov_base + at, to->iov_len - at, &length)) {
            finish(transfer, moved, result_of(session, 0));
            return;
        }
        moved += length;
        at = at + length == to->iov_len ? 0 : at + length;
        part += at == 0;
        /* OpenSSL asked the socket for more than a record and got less, so it is dry. */
        transfer->has_more = !was_empty || SSL_has_pending(session) ||
                             tls_read_bytes(session) - before >= RECORD_BYTES;
        if (records == RECORDS_PER_TURN)
            break;
    }
    transfer->result = (ssize_t)moved;
}

/* The record's worth that begins `offset` bytes into the transfer, copied only if it is in pieces.
 */
static struct span record_at(const struct transfer *transfer, size_t offset,
                             char scratch[RECORD_BYTES]) {
    size_t length = 0;
    for (size_t i = 0; i < transfer->part_count && length < RECORD_BYTES; i++) {
        const struct iovec *part = &transfer->parts[i];
        size_t skipped = min_u64(offset, part->iov_len);
        struct span piece = {(const char *)part->iov_base + skipped,
                             min_u64(part->iov_len - skipped, RECORD_BYTES - length)};
        offset -= skipped;
        if (!length && (piece.length == RECORD_BYTES || i + 1 == transfer->part_count))
            return piece;
        memcpy(scratch + length, piece.bytes, piece.length);
        length += piece.length;
    }
    return (struct span){scratch, length};
}

void tls_send(SSL *session, struct transfer *transfer) {
    char scratch[RECORD_BYTES];
    size_t moved = 0;
    for (int records = 0; records < RECORDS_PER_TURN && moved < transfer->offered_bytes;
         records++) {
        struct span record = record_at(transfer, moved, scratch);
        size_t length;
        errno = 0;
        if (!SSL_write_ex(session, record.bytes, record.length, &length)) {
            ssize_t failure = result_of(session, 0);
            finish(transfer, moved, failure ? failure : -EPIPE);
            return;
        }
        moved += length;
    }
    transfer->result = (ssize_t)moved;
    transfer->has_more = true;
}

size_t tls_peek(SSL *session, struct iovec to) {
    size_t length;
    if (SSL_peek_ex(session, to.iov_base, to.iov_len, &length))
        return length;
    ERR_clear_error();
    return 0;
}

size_t tls_held_bytes(const SSL *session) {
    return SSL_has_pending(session) ? RECORD_BYTES : 0;
}

void tls_end(SSL *session) {
    if (SSL_is_init_finished(session))
        SSL_shutdown(session);
    ERR_clear_error();
    SSL_free(session);
}
