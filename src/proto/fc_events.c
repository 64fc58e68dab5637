#include "proto/fc_events.h"

#include "util/fc_text.h"

static bool is_watched(const struct server_state *server, enum watch_type type) {
    return watch_wants(&server->insight->watch, type);
}

static void publish(struct server_state *server, const struct msg *msg, struct watch_event event) {
    event.client = msg->client;
    watch_publish(&server->insight->watch, &event, msg->args.key);
}

void event_publish_lookup(struct server_state *server, const struct msg *msg,
                          enum store_result result, const struct store_view *view) {
    struct watch_event event = {.type = WATCH_ITEM_GET, .status = "not_found"};
    if (result == STORE_OK) {
        event.status = "found";
        event.class_number = (uint16_t)(view->class_id + 1);
        event.value_bytes = (uint32_t)view->item.value.length;
    } else if (result == STORE_MISS && view->miss != STORE_ABSENT) {
        event.status = view->miss == STORE_EXPIRED ? "expired" : "flushed";
    }
    publish(server, msg, event);
}

static const char *name_of_write(enum store_mode mode, bool compares_cas) {
    static const char *const names[] = {
        [STORE_SET] = "set",       [STORE_ADD] = "add",         [STORE_REPLACE] = "replace",
        [STORE_APPEND] = "append", [STORE_PREPEND] = "prepend",
    };
    return compares_cas && mode == STORE_SET ? "cas" : names[mode];
}

static const char *status_of_write(enum store_result result) {
    switch (result) {
    case STORE_OK:
        return "stored";
    case STORE_MISS:
        return "not_found";
    case STORE_EXISTS:
        return "exists";
    case STORE_TOO_LARGE:
        return "too_large";
    default:
        return "not_stored";
    }
}

static uint32_t ttl_of(const struct server_state *server, uint32_t expiry) {
    return expiry > server->clock->now ? expiry - server->clock->now : 0;
}

void event_of_write(struct server_state *server, const struct msg *msg,
                    const struct store_write *write, enum store_result result,
                    const struct store_view *view) {
    bool is_stored = result == STORE_OK;
    size_t sent_bytes = write->pin ? write->pin->length : write->value.length;
    insight_note_write(server->insight, &msg->request, sent_bytes, is_stored ? view : NULL);
    if (msg->args.has_value)
        event_count_prefix(server, msg, PREFIX_SET);
    if (!is_watched(server, WATCH_ITEM_STORE))
        return;
    publish(server, msg,
            (struct watch_event){
                .type = WATCH_ITEM_STORE,
                .status = status_of_write(result),
                .command = name_of_write(write->mode, write->compares_cas),
                .ttl = ttl_of(server, is_stored ? view->expiry : write->expiry),
                .class_number = (uint16_t)(view->class_id + 1),
                .value_bytes = (uint32_t)(is_stored ? view->item.value.length : sent_bytes),
            });
}

/* memcached shows a delta only as the look-up that it begins with. */
void event_of_delta(struct server_state *server, const struct msg *msg, enum store_result result,
                    const struct store_view *view) {
    insight_note_write(server->insight, &msg->request, 0, result == STORE_OK ? view : NULL);
    bool was_found = result == STORE_EXISTS || result == STORE_NOT_NUMERIC;
    event_of_lookup(server, msg, was_found ? STORE_OK : result, view);
}

void event_of_delete(struct server_state *server, const struct msg *msg, enum store_result result,
                     const struct store_view *view) {
    if (!store_must_wait(result))
        event_count_prefix(server, msg, PREFIX_DELETE);
    if (result != STORE_OK || !is_watched(server, WATCH_DELETED))
        return;
    publish(server, msg,
            (struct watch_event){
                .type = WATCH_DELETED,
                .command = msg_has_trait(msg, IS_META) ? "md" : "delete",
                .class_number = (uint16_t)(view->class_id + 1),
                .value_bytes = (uint32_t)view->item.value.length,
            });
}

void event_of_refusal(struct server_state *server, const struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    if (args->drops_key)
        insight_note_delete(server->insight, &msg->request);
    if (args->value_fault && args->key.length)
        event_count_prefix(server, msg, PREFIX_SET);
    bool lacks_room = args->value_fault == VALUE_TOO_LARGE || args->value_fault == VALUE_NO_MEMORY;
    if (!lacks_room || !args->key.length || !is_watched(server, WATCH_ITEM_STORE))
        return;
    publish(server, msg,
            (struct watch_event){
                .type = WATCH_ITEM_STORE,
                .status = args->value_fault == VALUE_TOO_LARGE ? "too_large" : "no_memory",
                .command = name_of_write(args->mode, args->compares_cas),
                .value_bytes = (uint32_t)args->value.length,
            });
}

void event_of_connection(struct server_state *server, int client, const char *address,
                         const char *reason) {
    struct watch_event event = {
        .type = reason ? WATCH_CONN_CLOSE : WATCH_CONN_NEW, .status = reason, .client = client};
    watch_publish(&server->insight->watch, &event, text_span(address));
}
