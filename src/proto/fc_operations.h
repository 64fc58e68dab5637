/* What the dialects share: the store's operations on a msg's arguments, with their counting. */
#ifndef FC_OPERATIONS_H
#define FC_OPERATIONS_H

#include "proto/fc_events.h"

/* The level of memcached's protocol that is spoken, which clients parse. */
#define PROTOCOL_VERSION "1.6.0"

/* The protocol's exptime as cache time. */
uint32_t operation_expiry(const struct server_state *server, int64_t exptime);

/* For a retrieval that is over. One that `touches` is counted as a touch. */
void operation_count_get(struct server_state *server, const struct msg *msg,
                         enum store_result result, const struct store_view *view, bool touches);

/* As store_touch(), and counts nothing. */
enum store_result operation_set_expiry(struct server_state *server, struct msg *msg,
                                       uint32_t expiry, struct store_view *found);

/* For a retrieval that has sent its item: counts the hit, and touches if the command TOUCHES. */
static inline void operation_finish_hit(struct server_state *server, struct msg *msg,
                                        struct store_view *found) {
    bool touches = msg->args.command->traits & TOUCHES;
    operation_count_get(server, msg, STORE_OK, found, touches);
    store_count_hit(server->store, found);
    if (touches)
        operation_set_expiry(server, msg, operation_expiry(server, msg->args.exptime), found);
}

enum store_result operation_touch(struct server_state *server, struct msg *msg);

/* The write that the msg's arguments ask for. */
struct store_write operation_plan_write(const struct server_state *server, struct msg *msg);
enum store_result operation_write(struct server_state *server, struct msg *msg,
                                  const struct store_write *write, struct store_view *result);

/* Stores an item that a command makes of its own accord, which is not counted as a set. */
enum store_result operation_create(struct server_state *server, struct msg *msg,
                                   const struct store_write *write, struct store_view *result);

/* Counts a delete's result, unless that is a wait. */
void operation_count_delete(struct server_state *server, const struct msg *msg,
                            enum store_result result, const struct store_view *view);

/* Finds the item that a delete is aimed at, and compares the cas value if the msg has one.
 * Counts a failure. */
enum store_result operation_find_to_delete(struct server_state *server, struct msg *msg,
                                           struct store_view *found);
enum store_result operation_delete(struct server_state *server, struct msg *msg);

/* Counts an increment's or a decrement's result, unless that is a wait. */
void operation_count_delta(struct server_state *server, const struct msg *msg,
                           enum store_result result, const struct store_view *view,
                           bool is_decrement);

/* All that a msg_is_refused() does, but for its reply. */
void operation_refuse(struct server_state *server, struct msg *msg);

/* False if flushes are turned off. */
bool operation_flush(struct server_state *server, int64_t exptime);

void operation_set_verbosity(struct server_state *server, uint64_t level);

/* Whether there is such an account. An empty user is an attempt that could not be parsed. */
bool operation_log_in(struct server_state *server, struct span user, struct span password);

#endif
