/* The one way in for a request's value, and the one way out for an item's or for a long text, in
 * every dialect. */
#ifndef FC_VALUE_H
#define FC_VALUE_H

#include "proto/fc_command.h"

/* For a dialect's framing, once the first `head_bytes` of `input` are parsed into a msg that
 * has_value. `trailer` must follow the value. Returns the bytes that the request takes: none if it
 * has yet to arrive in full, and only the head if the value is refused and will be discarded. */
size_t value_take(struct parser *parser, const struct parser_limits *limits, struct span input,
                  size_t head_bytes, struct span trailer, struct msg *msg);

static inline void value_refuse(struct msg *msg, enum value_fault fault) {
    msg->args.value_fault = fault;
    msg->args.drops_key |= msg_has_trait(msg, DROPS_KEY);
}

/* Makes the value that was taken the one that `write` stores. */
static inline void value_give(struct msg *msg, struct store_write *write) {
    write->value = msg->args.value;
    write->pin = msg->room;
}

/* Makes sure that the value which store_get() has just found can be sent, with REPLY_LINE_BYTES
 * round it. Call it before changing or writing anything, and return any result but RUN_DONE. The
 * command may still have to wait with the value unsent, and then starts afresh. */
enum run_result value_secure(struct server_state *server, struct msg *msg,
                             const struct store_view *found, struct reply *reply);

/* As value_secure(), for a text of any length, which need last only until it is added to the reply.
 */
enum run_result value_secure_text(struct server_state *server, struct msg *msg, struct span text,
                                  struct reply *reply);

static inline void value_send_text(struct msg *msg, struct span text, struct reply *reply) {
    if (msg->pinned)
        reply->add_pinned(reply, msg->pinned);
    else
        reply_span(reply, text);
    msg->pinned = NULL;
}

/* Adds the secured value to the reply. *found may have been through store_amend() since. */
static inline void value_send(struct msg *msg, const struct store_view *found,
                              struct reply *reply) {
    value_send_text(msg, found->item.value, reply);
}

#endif
