#include "proto/binary/fc_binary_framing.h"

#include "proto/binary/fc_binary_commands.h"
#include "proto/binary/fc_binary_run.h"
#include "proto/fc_value.h"

bool binary_is_opened_by(char first_byte) {
    return (uint8_t)first_byte == BINARY_REQUEST_MAGIC;
}

static size_t await(struct parser *parser, size_t bytes) {
    parser->needed_bytes = (uint32_t)bytes;
    return 0;
}

/* A packet is judged by its header alone, so nothing waits for the body of a bad one. */
static size_t frame(struct parser *parser, const struct parser_limits *limits, struct span input,
                    struct msg *msg) {
    parser->awaits_value = false;
    parser->needed_bytes = 0;
    if (!binary_is_opened_by(input.bytes[0])) {
        binary_command_hang_up(msg);
        parser->discard_bytes = UINT32_MAX;
        return 1;
    }
    if (input.length < BINARY_HEADER_BYTES)
        return await(parser, BINARY_HEADER_BYTES);

    struct binary_header header = binary_read_header(input.bytes);
    if (!binary_command_begin(&header, msg)) {
        parser->discard_bytes = msg->binary.is_fatal ? UINT32_MAX : header.body_bytes;
        return BINARY_HEADER_BYTES;
    }
    size_t head_bytes = (size_t)BINARY_HEADER_BYTES + header.extras_bytes + header.key_bytes;
    if (input.length < head_bytes)
        return await(parser, head_bytes);
    binary_command_parse(&header, input.bytes + BINARY_HEADER_BYTES, msg);
    if (!msg->args.has_value)
        return head_bytes;
    return value_take(parser, limits, input, head_bytes, (struct span){"", 0}, msg);
}

const struct dialect binary_dialect = {
    .frame = frame, .run_refused = binary_refused, .run_before_login = binary_before_login};
