#include "proto/binary/fc_binary_packet.h"

/* Where the header's fields lie, in requests and in responses. */
enum {
    MAGIC_AT = 0,
    OPCODE_AT = 1,
    KEY_BYTES_AT = 2,
    EXTRAS_BYTES_AT = 4,
    DATA_TYPE_AT = 5,
    STATUS_AT = 6,
    BODY_BYTES_AT = 8,
    OPAQUE_AT = 12,
    CAS_AT = 16,
};

struct binary_header binary_read_header(const char bytes[BINARY_HEADER_BYTES]) {
    return (struct binary_header){
        .opcode = (uint8_t)bytes[OPCODE_AT],
        .extras_bytes = (uint8_t)bytes[EXTRAS_BYTES_AT],
        .key_bytes = (uint16_t)binary_load(bytes + KEY_BYTES_AT, 2),
        .body_bytes = (uint32_t)binary_load(bytes + BODY_BYTES_AT, 4),
        .opaque = (uint32_t)binary_load(bytes + OPAQUE_AT, 4),
        .cas = binary_load(bytes + CAS_AT, 8),
    };
}

void binary_respond(const struct msg *msg, const struct binary_response *response,
                    struct reply *reply) {
    size_t body_bytes = response->extras.length + response->key.length + response->value_bytes;
    char header[BINARY_HEADER_BYTES];
    binary_store(header + MAGIC_AT, 1, BINARY_RESPONSE_MAGIC);
    binary_store(header + OPCODE_AT, 1, msg->binary.opcode);
    binary_store(header + KEY_BYTES_AT, 2, response->key.length);
    binary_store(header + EXTRAS_BYTES_AT, 1, response->extras.length);
    binary_store(header + DATA_TYPE_AT, 1, 0);
    binary_store(header + STATUS_AT, 2, response->status);
    binary_store(header + BODY_BYTES_AT, 4, body_bytes);
    binary_store(header + OPAQUE_AT, 4, msg->binary.opaque);
    binary_store(header + CAS_AT, 8, response->cas);
    reply_span(reply, (struct span){header, sizeof header});
    if (response->extras.length)
        reply_span(reply, response->extras);
    if (response->key.length)
        reply_span(reply, response->key);
}

void binary_respond_text(const struct msg *msg, enum binary_status status, const char *text,
                         struct reply *reply) {
    binary_respond(msg, &(struct binary_response){.status = status, .value_bytes = strlen(text)},
                   reply);
    reply_text(reply, text);
}

/* Some clients show these to their users, and some match on them. */
const char *binary_status_text(enum binary_status status) {
    static const char *const texts[] = {
        [BINARY_NOT_FOUND] = "Not found",
        [BINARY_EXISTS] = "Data exists for key.",
        [BINARY_TOO_LARGE] = "Too large.",
        [BINARY_INVALID] = "Invalid arguments",
        [BINARY_NOT_STORED] = "Not stored.",
        [BINARY_NOT_NUMERIC] = "Non-numeric server-side value for incr or decr",
        [BINARY_FORBIDDEN] = "Auth failure.",
        [BINARY_UNKNOWN] = "Unknown command",
        [BINARY_NO_MEMORY] = "Out of memory",
        [BINARY_TEMPORARY_FAILURE] = "Timed out reading the device",
    };
    return texts[status];
}
