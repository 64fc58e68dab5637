#include "proto/text/fc_text_admin.h"

#include "util/fc_text.h"

void parse_memory_limit(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    if (!number_parse_unsigned(words->at[0], &msg->args.number))
        msg->args.error = ERROR_UNKNOWN;
}

static uint64_t memory_slab_bytes(const struct store *store) {
    struct store_metrics metrics;
    store_read_metrics(store, &metrics);
    return metrics.total_mem_slab * store_classes(store)->slab_bytes;
}

/* The memory is fixed at the start, so a limit holds if that is within it. */
enum run_result admin_memory_limit(struct server_state *server, struct msg *msg,
                                   struct reply *reply) {
    bool holds = msg->args.number >= divide_up(memory_slab_bytes(server->store), MB);
    if (!msg->args.noreply)
        reply_line(reply, holds ? "OK" : "SERVER_ERROR memory is fixed; restart with a lower -m");
    return RUN_DONE;
}

/* `number` becomes nonzero if the words are wrong, which only an allowed shutdown reports. */
void parse_shutdown(const struct words *words, struct msg *msg) {
    msg->args.number = words->count > 1 || (words->count && !text_is(words->at[0], "graceful"));
}

enum run_result admin_shutdown(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct server_control *control = server->control;
    if (!control || !control->shut_down) {
        reply_line(reply, "ERROR: shutdown not enabled");
        return RUN_DONE;
    }
    if (msg->args.number) {
        reply_line(reply, "CLIENT_ERROR invalid shutdown mode");
        return RUN_DONE;
    }
    control->shut_down(control);
    return RUN_CLOSE;
}

/* A reload takes milliseconds, so each waits for a turn of its own; `number` notes that it has. */
enum run_result admin_refresh_certs(struct server_state *server, struct msg *msg,
                                    struct reply *reply) {
    struct server_control *control = server->control;
    if (!control || !control->reload_tls)
        reply_line(reply, ERROR_UNKNOWN);
    else if (msg->args.number++ == 0)
        return RUN_UNFINISHED;
    else if (control->reload_tls(control))
        reply_line(reply, "OK");
    else
        reply_line(reply, "SERVER_ERROR the old certificate is kept; the log says why");
    return RUN_DONE;
}

void parse_lacking(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    msg->args.error = ERROR_UNKNOWN;
}
