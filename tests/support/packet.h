/* The binary protocol, from the client's side. */
#ifndef TEST_PACKET_H
#define TEST_PACKET_H

#include "proto/binary/fc_binary_packet.h"

enum {
    OPCODE_GET = 0x00,
    OPCODE_SET = 0x01,
    OPCODE_NOOP = 0x0a,
    OPCODE_VERSION = 0x0b,
    OPCODE_GETKQ = 0x0d,
    OPCODE_APPEND = 0x0e,
    OPCODE_STAT = 0x10,
    OPCODE_LIST_MECHANISMS = 0x20,
    OPCODE_LOG_IN = 0x21,
    OPCODE_LAST = 0x24,
};

struct response {
    struct binary_header header;
    enum binary_status status;
    struct span key, value;
};

void packet_write_header(const struct binary_header *header, char bytes[BINARY_HEADER_BYTES]);

/* Takes a response off the front of `output`, and asserts that it is whole and well formed. */
struct response packet_take_response(struct span *output);

#endif
