/* Tells insight/ of each request that is over, whatever its dialect. */
#ifndef FC_EVENTS_H
#define FC_EVENTS_H

#include "proto/fc_command.h"

/* For watchers alone: a look-up that found its item, or missed. */
void event_publish_lookup(struct server_state *server, const struct msg *msg,
                          enum store_result result, const struct store_view *view);

static inline void event_of_lookup(struct server_state *server, const struct msg *msg,
                                   enum store_result result, const struct store_view *view) {
    if (watch_wants(&server->insight->watch, WATCH_ITEM_GET))
        event_publish_lookup(server, msg, result, view);
}

/* For `stats detail`, which leaves the meta commands out, as memcached's does. */
static inline void event_count_prefix(struct server_state *server, const struct msg *msg,
                                      enum prefix_request request) {
    if (server->counts_prefixes && !msg_has_trait(msg, IS_META))
        prefix_counts_add(&server->insight->prefix_counts, msg->args.key, server->prefix_delimiter,
                          request);
}

static inline void event_of_get(struct server_state *server, const struct msg *msg,
                                enum store_result result, const struct store_view *view) {
    event_count_prefix(server, msg, result == STORE_OK ? PREFIX_HIT : PREFIX_MISS);
    if (result != STORE_OK)
        server->insight->missed_gets++;
    if (result == STORE_TIMED_OUT) /* which says nothing of the cache's size */
        hot_keys_count(&server->insight->hot_keys[INSIGHT_GETS], &msg->request, 1);
    else
        insight_note_get(server->insight, &msg->request, result == STORE_OK ? view : NULL);
    event_of_lookup(server, msg, result, view);
}

/* These take what store_write(), store_add_delta() and store_delete() have returned. */
void event_of_write(struct server_state *server, const struct msg *msg,
                    const struct store_write *write, enum store_result result,
                    const struct store_view *view);
void event_of_delta(struct server_state *server, const struct msg *msg, enum store_result result,
                    const struct store_view *view);
void event_of_delete(struct server_state *server, const struct msg *msg, enum store_result result,
                     const struct store_view *view);

/* For a msg_is_refused(). */
void event_of_refusal(struct server_state *server, const struct msg *msg);

/* A connection has opened, if `reason` is NULL, or else closed. The reason is a literal, and the
 * address is as in fc_conn_info.h. */
void event_of_connection(struct server_state *server, int client, const char *address,
                         const char *reason);

#endif
