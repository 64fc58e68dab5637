#include "support/packet.h"

void packet_write_header(const struct binary_header *header, char bytes[BINARY_HEADER_BYTES]) {
    memset(bytes, 0, BINARY_HEADER_BYTES);
    binary_store(bytes, 1, BINARY_REQUEST_MAGIC);
    binary_store(bytes + 1, 1, header->opcode);
    binary_store(bytes + 2, 2, header->key_bytes);
    binary_store(bytes + 4, 1, header->extras_bytes);
    binary_store(bytes + 8, 4, header->body_bytes);
    binary_store(bytes + 12, 4, header->opaque);
    binary_store(bytes + 16, 8, header->cas);
}

struct response packet_take_response(struct span *output) {
    const char *bytes = output->bytes;
    assert(output->length >= BINARY_HEADER_BYTES && (uint8_t)bytes[0] == BINARY_RESPONSE_MAGIC);
    struct binary_header header = binary_read_header(bytes);
    size_t key_at = BINARY_HEADER_BYTES + header.extras_bytes, value_at = key_at + header.key_bytes;
    size_t end = (size_t)BINARY_HEADER_BYTES + header.body_bytes;
    assert(value_at <= end && end <= output->length);
    *output = (struct span){bytes + end, output->length - end};
    return (struct response){
        .header = header,
        .status = (enum binary_status)binary_load(bytes + 6, 2),
        .key = {bytes + key_at, header.key_bytes},
        .value = {bytes + value_at, end - value_at},
    };
}
