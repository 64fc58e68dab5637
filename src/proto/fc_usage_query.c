#include "proto/fc_usage_query.h"

#include <stdlib.h>

#include "util/fc_text.h"

struct usage_query {
    struct long_reply long_reply;
    struct store_usage_query query;
};

static void close_query(struct long_reply *long_reply) {
    struct usage_query *query = CONTAINER_OF(long_reply, struct usage_query, long_reply);
    store_usage_close(&query->query);
    free(query);
}

static bool open_query(struct store *store, struct msg *msg) {
    struct usage_query *query = malloc(sizeof *query);
    if (!query)
        return false;
    query->long_reply.close = close_query;
    store_usage_open(store, &query->query, msg->request.waiter);
    msg->long_reply = &query->long_reply;
    return true;
}

enum run_result usage_query_run(struct server_state *server, struct msg *msg, struct span under,
                                const char *escape, struct store_usage *usage,
                                enum usage_outcome *outcome) {
    char bytes[ITEM_MAX_KEY_BYTES + 1];
    under = (struct span){bytes, text_unescape(bytes, sizeof bytes, under, escape)};
    *outcome = USAGE_TEXT_TOO_LONG;
    if (under.length > ITEM_MAX_KEY_BYTES)
        return RUN_DONE;
    *outcome = USAGE_OUT_OF_MEMORY;
    /* An estimate goes over the whole sample, so each one of a pipeline has a turn of its own. */
    if (!msg->long_reply)
        return open_query(server->store, msg) ? RUN_UNFINISHED : RUN_DONE;

    struct usage_query *query = CONTAINER_OF(msg->long_reply, struct usage_query, long_reply);
    enum store_result result =
        store_usage_read(server->store, &query->query, under, server->prefix_delimiter, usage);
    if (store_must_wait(result))
        return run_wait(result);
    if (result == STORE_OK)
        *outcome = USAGE_ESTIMATED;
    if (result == STORE_TIMED_OUT) {
        *outcome = USAGE_READ_TIMED_OUT;
        server->metrics.command_timeouts++;
    }
    return RUN_DONE;
}
