#include "wire.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/fc_bytes.h"

enum {
    READ_BYTES = 65536
};

void die(const char *why) {
    fprintf(stderr, "%s: %s\n", program_invocation_short_name, why);
    exit(EXIT_FAILURE);
}

struct span value_for(uint64_t seed, size_t length) {
    static char bytes[2 * MB];
    static bool is_filled;
    for (size_t i = 0; !is_filled && i < sizeof bytes; i++)
        bytes[i] = (char)bytes_mix(i);
    is_filled = true;
    return (struct span){bytes + bytes_mix(seed + 1) % MB, length};
}

/* The server is the benchmark's own, so its certificate is not checked. */
static SSL *shake_hands(int fd) {
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *tls = context ? SSL_new(context) : NULL;
    SSL_CTX_free(context);
    if (!tls || !SSL_set_fd(tls, fd) || SSL_connect(tls) != 1)
        die("the TLS handshake failed");
    SSL_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_set_read_ahead(tls, 1);
    return tls;
}

void wire_open(struct wire *wire, uint16_t port, bool uses_tls) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    signal(SIGPIPE, SIG_IGN);
    *wire = (struct wire){.fd = socket(AF_INET, SOCK_STREAM, 0)};
    if (wire->fd < 0 || connect(wire->fd, (struct sockaddr *)&address, sizeof address) < 0)
        die("cannot connect");
    setsockopt(wire->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    wire->tls = uses_tls ? shake_hands(wire->fd) : NULL;
    fcntl(wire->fd, F_SETFL, O_NONBLOCK);
}

static char *reserve(struct buffer *buffer, size_t bytes) {
    if (buffer->start && (buffer->start == buffer->end || buffer->end + bytes > buffer->size)) {
        memmove(buffer->bytes, buffer->bytes + buffer->start, buffer->end - buffer->start);
        buffer->end -= buffer->start;
        buffer->start = 0;
    }
    if (buffer->end + bytes > buffer->size) {
        buffer->size = 2 * (buffer->end + bytes);
        buffer->bytes = realloc(buffer->bytes, buffer->size);
    }
    if (!buffer->bytes)
        die("out of memory");
    return buffer->bytes + buffer->end;
}

void wire_put(struct wire *wire, const void *bytes, size_t length) {
    memcpy(reserve(&wire->out, length), bytes, length);
    wire->out.end += length;
}

void wire_put_number(struct wire *wire, const char *prefix, uint64_t number, size_t width) {
    char text[256], *end = text + sizeof text, *digit = end;
    for (; number || digit == end || digit > end - width; number /= 10)
        *--digit = (char)('0' + number % 10);
    wire_put(wire, prefix, strlen(prefix));
    wire_put(wire, digit, (size_t)(end - digit));
}

/* How many bytes a read or a write has moved: zero if it would have had to wait. */
static size_t moved(const struct wire *wire, ssize_t result) {
    if (result > 0)
        return (size_t)result;
    int cause = wire->tls ? SSL_get_error(wire->tls, (int)result) : SSL_ERROR_NONE;
    if (wire->tls ? cause != SSL_ERROR_WANT_READ && cause != SSL_ERROR_WANT_WRITE
                  : result == 0 || errno != EAGAIN)
        die("the server closed a connection");
    return 0;
}

bool wire_send(struct wire *wire) {
    struct buffer *out = &wire->out;
    for (size_t count = 1; count && out->start < out->end; out->start += count) {
        const char *bytes = out->bytes + out->start;
        size_t length = out->end - out->start;
        count = moved(wire, wire->tls ? SSL_write(wire->tls, bytes, (int)length)
                                      : send(wire->fd, bytes, length, 0));
    }
    return out->start == out->end;
}

bool wire_receive(struct wire *wire) {
    char *room = reserve(&wire->in, READ_BYTES);
    size_t count = moved(wire, wire->tls ? SSL_read(wire->tls, room, READ_BYTES)
                                         : read(wire->fd, room, READ_BYTES));
    wire->in.end += count;
    return wire->tls ? count > 0 : count == READ_BYTES;
}

static uint64_t read_number(const char **text) {
    uint64_t number = 0;
    while (**text > ' ')
        number = number * 10 + (uint64_t)(*(*text)++ - '0');
    return number;
}

bool wire_take_answer(struct wire *wire, struct answer *answer) {
    struct buffer *in = &wire->in;
    const char *line = in->bytes + in->start, *end = in->bytes + in->end;
    const char *next = memchr(line, '\n', (size_t)(end - line));
    if (!next++)
        return false;
    *answer = (struct answer){.line = line};
    if (line[0] == 'V') {
        const char *field = line + strlen("VALUE k");
        answer->key = read_number(&field);
        field += strlen(" 0 ");
        answer->value = (struct span){next, read_number(&field)};
        if (answer->value.length + 2 > (size_t)(end - next))
            return false;
        next += answer->value.length + 2;
    }
    in->start = (size_t)(next - in->bytes);
    return true;
}
