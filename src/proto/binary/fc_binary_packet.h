/* The binary protocol's numbers, and its responses. Integers are big-endian. */
#ifndef FC_BINARY_PACKET_H
#define FC_BINARY_PACKET_H

#include <endian.h>

#include "proto/fc_msg.h"
#include "proto/fc_reply.h"

enum {
    BINARY_REQUEST_MAGIC = 0x80,
    BINARY_RESPONSE_MAGIC = 0x81,
    BINARY_HEADER_BYTES = 24,
};

enum binary_status {
    BINARY_OK = 0x00,
    BINARY_NOT_FOUND = 0x01,
    BINARY_EXISTS = 0x02,
    BINARY_TOO_LARGE = 0x03,
    BINARY_INVALID = 0x04,
    BINARY_NOT_STORED = 0x05,
    BINARY_NOT_NUMERIC = 0x06,
    BINARY_FORBIDDEN = 0x20,
    BINARY_UNKNOWN = 0x81,
    BINARY_NO_MEMORY = 0x82,
    BINARY_TEMPORARY_FAILURE = 0x86,
};

/* The body is the extras, the key and the value, in that order. */
struct binary_header {
    uint8_t opcode, extras_bytes;
    uint16_t key_bytes;
    uint32_t body_bytes, opaque;
    uint64_t cas;
};

struct binary_response {
    enum binary_status status;
    uint64_t cas;
    struct span extras, key;
    size_t value_bytes;
};

/* Integers of 1 to 8 bytes. */
static inline uint64_t binary_load(const char *at, size_t width) {
    uint64_t value = 0;
    memcpy(&value, at, width);
    return be64toh(value) >> (64 - 8 * width);
}

static inline void binary_store(char *at, size_t width, uint64_t value) {
    value = htobe64(value << (64 - 8 * width));
    memcpy(at, &value, width);
}

struct binary_header binary_read_header(const char bytes[BINARY_HEADER_BYTES]);

/* Writes all of a response to the msg but its value, which the caller adds. */
void binary_respond(const struct msg *msg, const struct binary_response *response,
                    struct reply *reply);

/* Writes a whole response whose value is `text`. */
void binary_respond_text(const struct msg *msg, enum binary_status status, const char *text,
                         struct reply *reply);

/* The words that go with a status other than BINARY_OK. */
const char *binary_status_text(enum binary_status status);

#endif
