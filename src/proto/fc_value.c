#include "proto/fc_value.h"

size_t value_take(struct parser *parser, const struct parser_limits *limits, struct span input,
                  size_t head_bytes, struct span trailer, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    size_t block_bytes = args->value.length + trailer.length;
    if (!args->error && item_size(args->key.length, args->value.length) > limits->item_bytes)
        args->value_fault = VALUE_TOO_LARGE;
    else if (!args->error && parser->refuses_value)
        args->value_fault = VALUE_NO_MEMORY;
    parser->refuses_value = false;
    if (msg_is_refused(msg)) {
        args->drops_key |= args->value_fault && msg_has_trait(msg, DROPS_KEY);
        parser->discard_bytes = (uint32_t)block_bytes;
        return head_bytes;
    }
    if (input.length < head_bytes + block_bytes) {
        parser->awaits_value = true;
        parser->needed_bytes = (uint32_t)(head_bytes + block_bytes);
        return 0;
    }
    args->value.bytes = input.bytes + head_bytes;
    if (memcmp(args->value.bytes + args->value.length, trailer.bytes, trailer.length) != 0)
        args->value_fault = VALUE_BAD_TRAILER;
    return head_bytes + block_bytes;
}
