#include "proto/fc_value.h"

/* Up to here a copy costs less than a pinned value does. */
#define COPIED_BYTES (12 * KB)

size_t value_take(struct parser *parser, const struct parser_limits *limits, struct span input,
                  size_t head_bytes, struct span trailer, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    size_t block_bytes = args->value.length - parser->diverted_bytes + trailer.length;
    if (!args->error && item_size(args->key.length, args->value.length) > limits->item_bytes)
        value_refuse(msg, VALUE_TOO_LARGE);
    else if (!args->error && parser->refuses_value)
        value_refuse(msg, VALUE_NO_MEMORY);
    parser->refuses_value = false;
    if (msg_is_refused(msg)) {
        parser->discard_bytes = (uint32_t)block_bytes;
        return head_bytes;
    }
    if (input.length < head_bytes + block_bytes) {
        parser->awaits_value = true;
        parser->needed_bytes = (uint32_t)(head_bytes + block_bytes);
        parser->head_bytes = (uint32_t)head_bytes;
        parser->key_bytes = (uint32_t)args->key.length;
        parser->value_bytes = (uint32_t)args->value.length;
        return 0;
    }
    args->value.bytes = parser->diverted_bytes ? NULL : input.bytes + head_bytes;
    const char *end = input.bytes + head_bytes + block_bytes;
    if (memcmp(end - trailer.length, trailer.bytes, trailer.length) != 0)
        args->value_fault = VALUE_BAD_TRAILER;
    return head_bytes + block_bytes;
}

/* `found` is NULL for bytes that are no item's value. */
static enum run_result pin(struct server_state *server, struct msg *msg, struct span bytes,
                           const struct store_view *found) {
    enum store_result result =
        found ? store_value_open(server->store, &msg->request, found, &msg->pinned)
              : store_value_copy(server->store, msg->request.waiter, bytes, &msg->pinned);
    if (store_must_wait(result))
        return run_wait(result);
    return result == STORE_OK ? RUN_DONE : RUN_CLOSE;
}

/* No one queues for room to copy into: text in a reply cannot be let go, as a pinned value can. */
static enum run_result secure(struct server_state *server, struct msg *msg, struct span value,
                              const struct store_view *found, struct reply *reply) {
    size_t bytes = REPLY_LINE_BYTES + value.length;
    if (bytes <= REPLY_SMALL_BYTES)
        return reply_reserve(reply, bytes) ? RUN_DONE : RUN_AWAITS_MEMORY;
    if ((!found || value.length <= COPIED_BYTES) &&
        (reply_room(reply) >= bytes || reply->grow_if_spare(reply, bytes)))
        return RUN_DONE;
    return reply->pinned_count < REPLY_MOST_PINNED && reply_reserve(reply, REPLY_LINE_BYTES)
               ? pin(server, msg, value, found)
               : RUN_AWAITS_MEMORY;
}

enum run_result value_secure(struct server_state *server, struct msg *msg,
                             const struct store_view *found, struct reply *reply) {
    return secure(server, msg, found->item.value, found, reply);
}

enum run_result value_secure_text(struct server_state *server, struct msg *msg, struct span text,
                                  struct reply *reply) {
    return secure(server, msg, text, NULL, reply);
}
