#include "proto/fc_session_run.h"

#include "proto/fc_value.h"
#include "proto/text/fc_text_watch.h"
#include "util/fc_text.h"

enum {
    MSGS_PER_TURN = 512
};

/* An append of one byte may rewrite a whole slab. */
#define STORED_BYTES_PER_TURN MB

static bool changes_nothing(const struct msg *msg) {
    return msg_is_retrieval(msg) && !msg_has_trait(msg, TOUCHES) &&
           !(msg_has_trait(msg, IS_META) && meta_has(&msg->meta, 'T'));
}

static void log_request(const struct log *log, const struct msg_arguments *args) {
    struct span parts[] = {args->command ? args->command->name : text_span("(unknown)"), args->key,
                           text_span(args->error ? args->error : "")};
    log_write_parts(log, LOG_REQUESTS, parts, COUNT_OF(parts));
}

static enum run_result run_msg(struct session *session, struct msg *msg, struct reply *reply) {
    struct server_state *server = session->server;
    const struct msg_arguments *args = &msg->args;
    if (session->is_unheard && (msg->long_reply || changes_nothing(msg)))
        return msg->long_reply ? RUN_CLOSE : RUN_DONE;
    if (!reply_reserve(reply, REPLY_LINE_BYTES))
        return RUN_AWAITS_MEMORY;
    session->last_command_at = server->clock->now;
    if (!session->is_logged_in)
        return session->dialect->run_before_login(server, msg, reply);
    if (msg->room && !msg->room->bytes)
        value_refuse(msg, VALUE_NO_MEMORY);
    run_fn *run = msg_is_refused(msg) ? session->dialect->run_refused : args->command->run;
    enum run_result result = run(server, msg, reply);
    if (msg->pinned)
        store_value_close(msg->pinned);
    msg->pinned = NULL;
    if (result == RUN_DONE && args->key.length)
        insight_note_answer(server->insight, msg->began_ns, !args->has_more_keys);
    if (result == RUN_BUSY && session->on_dump_refused)
        session->on_dump_refused(session);

    if (log_wants(server->log, LOG_REQUESTS) && (result == RUN_DONE || result == RUN_BUSY))
        log_request(server->log, args);
    return result;
}

static enum run_result go_on_watching(struct session *session, struct span input,
                                      struct reply *reply) {
    session->parsed_bytes = input.length;
    enum run_result result = text_watch_go_on(session->server, session->watch, reply);
    return result == RUN_DONE ? RUN_NEEDS_INPUT : result;
}

static void begin_watching(struct session *session) {
    struct msg *msg = session_first_msg(session);
    struct long_reply *watch = msg->long_reply;
    msg->long_reply = NULL;
    session_end(session);
    session->parser = (struct parser){0};
    session->watch = watch;
}

/* For an idle session. RUN_UNFINISHED if it has queued some msgs, or may if it is called again. */
static enum run_result queue_more(struct session *session, struct span input, struct reply *reply) {
    if (session->spool && session->is_unheard && !key_spool_touches(session->spool))
        session_close_spool(session);
    if (!session_parse(session, input))
        return RUN_CLOSE;
    if (!session_is_idle(session))
        return RUN_UNFINISHED;
    if (!session->spool)
        return RUN_NEEDS_INPUT;
    if (session_is_spooling(session))
        return RUN_AWAITS_SPACE;
    if (!reply_reserve(reply, REPLY_LINE_BYTES))
        return RUN_AWAITS_MEMORY;
    enum run_result result = key_spool_read(session->spool, session->command_mark_ns);
    return result == RUN_DONE ? RUN_UNFINISHED : result;
}

enum run_result session_run(struct session *session, struct span input, struct reply *reply) {
    if (session->watch)
        return go_on_watching(session, input, reply);
    const struct store *store = session->server->store;
    uint64_t stored_before = store_stored_bytes(store);
    for (int done = 0;
         done < MSGS_PER_TURN && store_stored_bytes(store) - stored_before < STORED_BYTES_PER_TURN;
         done++) {
        if (session_is_idle(session)) {
            enum run_result status = queue_more(session, input, reply);
            if (status != RUN_UNFINISHED)
                return status;
            if (session_is_idle(session))
                continue;
        }
        session_prepare(session);
        struct msg *msg = session_first_msg(session);
        enum run_result result = run_msg(session, msg, reply);
        if (msg->request.has_timed_out && result == RUN_DONE)
            session_note_timeout(session, msg);
        switch (result) {
        case RUN_LOGGED_IN:
        case RUN_LOGGED_OUT:
            session->is_logged_in = result == RUN_LOGGED_IN;
            session_drop_first_msg(session);
            break;
        case RUN_DONE:
        case RUN_BUSY:
            session_drop_first_msg(session);
            break;
        case RUN_AWAITS_DEVICE:
        case RUN_AWAITS_SPACE:
            session_look_ahead(session, input);
            return result;
        case RUN_WATCHING:
            begin_watching(session);
            return go_on_watching(session, input, reply);
        default:
            return result;
        }
    }
    session->server->metrics.conn_yields++;
    return RUN_UNFINISHED;
}
