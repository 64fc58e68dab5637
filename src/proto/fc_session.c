#include "proto/fc_session.h"

#include "proto/binary/fc_binary_framing.h"
#include "proto/fc_auth.h"
#include "proto/text/fc_text_framing.h"

enum {
    MAX_QUEUED_MSGS = 128,
    MSGS_PER_TURN = 512,
};

/* An append of one byte may rewrite a whole slab. */
#define STORED_BYTES_PER_TURN MB

/* Past this much in msgs, over all clients, each gets only the one that it is running. */
#define MSG_LIMIT_BYTES (4 * MB)
#define PARKED_LIMIT_BYTES (2 * MB)

#define MSG_BYTES pool_block_size(sizeof(struct msg))

static struct msg *msg_of(const struct list *link) {
    return CONTAINER_OF(link, struct msg, link);
}

void session_init(struct session *session, struct service *service,
                  void (*wake)(struct store_waiter *waiter)) {
    *session = (struct session){
        .service = service, .last_command_at = service->clock->now, .is_logged_in = !service->auth};
    service->msgs.kept_bytes = MSG_LIMIT_BYTES;
    store_waiter_init(&session->waiter, wake);
    list_init(&session->queue);
    session->unprepared = &session->queue;
}

static void drop_first_msg(struct session *session) {
    struct msg *msg = msg_of(session->queue.next);
    if (session->unprepared == &msg->link)
        session->unprepared = msg->link.next;
    if (msg->stream)
        msg->stream->close(msg->stream);
    store_request_release(&msg->request);
    list_remove(&msg->link);
    pool_put(&session->service->msgs, msg, MSG_BYTES);
    if (--session->queued_count == 0)
        memset(session->changed_keys, 0, sizeof session->changed_keys);
}

static void unpark(struct session *session) {
    session->service->parked_bytes -= session->parked_bytes;
    session->parked_bytes = 0;
}

void session_close(struct session *session) {
    unpark(session);
    store_waiter_cancel(&session->waiter);
    while (!session_is_idle(session))
        drop_first_msg(session);
}

void session_park(struct session *session) {
    unpark(session);
    if (session_is_idle(session))
        return;
    size_t bytes = session->waiter.held_bytes + session->queued_count * MSG_BYTES;
    if (session->service->parked_bytes + bytes <= PARKED_LIMIT_BYTES) {
        session->service->parked_bytes += session->parked_bytes = bytes;
        return;
    }
    const struct msg *first = msg_of(session->queue.next);
    if (first->stream) /* which cannot be started afresh */
        return;
    session->parser = first->parser_before;
    session->parsed_bytes = first->input_offset;
    session_close(session);
}

static bool may_queue_more(const struct session *session) {
    /* What may follow a login depends on how it goes. */
    return session_is_idle(session) ||
           (session->queued_count < MAX_QUEUED_MSGS && session->is_logged_in &&
            session->service->msgs.used_bytes < MSG_LIMIT_BYTES);
}

static struct parser_limits limits_of(const struct session *session) {
    if (!session->is_logged_in)
        return (struct parser_limits){item_size(0, AUTH_MAX_MESSAGE_BYTES), false};
    return (struct parser_limits){(uint32_t)store_max_item_bytes(session->service->store), true};
}

static size_t discard(struct parser *parser, struct span input) {
    if (parser->discards_line) {
        const char *newline = memchr(input.bytes, '\n', input.length);
        parser->discards_line = !newline;
        return newline ? (size_t)(newline + 1 - input.bytes) : input.length;
    }
    size_t count = min_u64(parser->discard_bytes, input.length);
    parser->discard_bytes -= (uint32_t)count;
    return count;
}

/* Takes *used bytes from the front of `input`, and returns true if they ended a msg. */
static bool parse_msg(struct session *session, const struct parser_limits *limits,
                      struct span input, struct msg *msg, size_t *used) {
    struct parser *parser = &session->parser;
    *used = parser->discards_line || parser->discard_bytes ? discard(parser, input) : 0;
    input = (struct span){input.bytes + *used, input.length - *used};
    if (input.length == 0 || input.length < parser->needed_bytes)
        return false;
    if (!session->dialect)
        session->dialect = binary_is_opened_by(input.bytes[0]) ? &binary_dialect : &text_dialect;
    msg->args = (struct msg_arguments){0};
    size_t taken = session->dialect->frame(parser, limits, input, msg);
    *used += taken;
    return taken > 0;
}

/* False if the system has no memory for a msg. */
static bool parse_ahead(struct session *session, struct span input) {
    struct service *service = session->service;
    struct parser_limits limits = limits_of(session);
    while (session->parsed_bytes < input.length && may_queue_more(session)) {
        struct msg *msg = pool_get(&service->msgs, MSG_BYTES);
        if (!msg)
            return false;
        msg->input_offset = session->parsed_bytes;
        msg->parser_before = session->parser;
        struct span rest = {input.bytes + msg->input_offset, input.length - msg->input_offset};
        size_t used;
        bool is_whole = parse_msg(session, &limits, rest, msg, &used);
        session->parsed_bytes += used;
        if (!is_whole) {
            pool_put(&service->msgs, msg, MSG_BYTES);
            break;
        }
        msg->request.fetch = NULL;
        msg->request.waiter = &session->waiter;
        msg->stream = NULL;
        if (msg->args.key.length)
            store_request_init(service->store, &msg->request, msg->args.key, &session->waiter);
        list_init(&msg->link);
        list_append(&session->queue, &msg->link);
        session->queued_count++;
        if (session->unprepared == &session->queue)
            session->unprepared = &msg->link;
    }
    return true;
}

void session_parse(struct session *session, struct span input) {
    parse_ahead(session, input);
}

/* Reading ahead for a key that is about to be changed would be wasted. */
static bool is_changed_earlier(const struct session *session, const struct msg *msg) {
    uint64_t tag = msg->request.hashed.tag;
    if (!(session->changed_keys[tag / 64 % 4] >> (tag % 64) & 1))
        return false;
    for (struct list *link = msg->link.previous; link != &session->queue; link = link->previous) {
        const struct msg *earlier = msg_of(link);
        if (earlier->args.key.length && earlier->request.hashed.tag == tag &&
            msg_has_trait(earlier, CHANGES_KEY))
            return true;
    }
    return false;
}

static void prepare_ahead(struct session *session) {
    for (; session->unprepared != &session->queue;
         session->unprepared = session->unprepared->next) {
        struct msg *msg = msg_of(session->unprepared);
        if (msg_has_trait(msg, CHANGES_ALL))
            return;
        if (!msg->args.key.length)
            continue;
        if (&msg->link != session->queue.next) {
            bool needs_item = msg_needs_item(msg) && !is_changed_earlier(session, msg);
            if (!store_prefetch(session->service->store, &msg->request, needs_item))
                return;
        }
        uint64_t tag = msg->request.hashed.tag;
        session->changed_keys[tag / 64 % 4] |= (uint64_t)msg_has_trait(msg, CHANGES_KEY)
                                               << (tag % 64);
    }
}

void session_look_ahead(struct session *session, struct span input) {
    parse_ahead(session, input);
    prepare_ahead(session);
}

static enum run_result run_msg(struct session *session, struct msg *msg, struct reply *reply) {
    struct service *service = session->service;
    const struct msg_arguments *args = &msg->args;
    if (!reply_reserve(reply, REPLY_LINE_BYTES))
        return RUN_NO_ROOM;
    session->last_command_at = service->clock->now;
    if (!session->is_logged_in)
        return session->dialect->run_before_login(service, msg, reply);
    run_fn *run = msg_is_refused(msg) ? session->dialect->run_refused : args->command->run;
    enum run_result result = run(service, msg, reply);
    if (log_wants(service->log, LOG_REQUESTS) && result == RUN_DONE)
        log_write(service->log, LOG_REQUESTS, "%s %.*s %s",
                  args->command ? args->command->name.bytes : "(unknown)", (int)args->key.length,
                  args->key.length ? args->key.bytes : "", args->error ? args->error : "");
    return result;
}

enum session_status session_run(struct session *session, struct span input, struct reply *reply) {
    unpark(session);
    const struct store *store = session->service->store;
    uint64_t stored_before = store_stored_bytes(store);
    for (int done = 0;
         done < MSGS_PER_TURN && store_stored_bytes(store) - stored_before < STORED_BYTES_PER_TURN;
         done++) {
        if (session_is_idle(session)) {
            bool has_memory = parse_ahead(session, input);
            if (session_is_idle(session))
                return has_memory ? SESSION_NEEDS_INPUT : SESSION_ENDED;
        }
        prepare_ahead(session);
        enum run_result result = run_msg(session, msg_of(session->queue.next), reply);
        switch (result) {
        case RUN_LOGGED_IN:
        case RUN_LOGGED_OUT:
            session->is_logged_in = result == RUN_LOGGED_IN;
            drop_first_msg(session);
            break;
        case RUN_UNFINISHED:
            return SESSION_YIELDED;
        case RUN_DONE:
            drop_first_msg(session);
            break;
        case RUN_PENDING:
            session_look_ahead(session, input);
            return SESSION_WAITING;
        case RUN_NO_ROOM:
            return SESSION_NEEDS_ROOM;
        case RUN_CLOSE:
            return SESSION_ENDED;
        }
    }
    session->service->metrics.conn_yields++;
    return SESSION_YIELDED;
}

size_t session_take_consumed(struct session *session) {
    if (!session_is_idle(session))
        return 0;
    size_t consumed = session->parsed_bytes;
    session->parsed_bytes = 0;
    return consumed;
}

size_t session_needed_bytes(const struct session *session) {
    return max_u64(session->parser.needed_bytes, 1);
}

bool session_is_within_reply(const struct session *session) {
    return !session_is_idle(session) && msg_of(session->queue.next)->parser_before.keys_of;
}

bool session_refuse_value(struct session *session) {
    if (!session->parser.awaits_value)
        return false;
    session->parser.refuses_value = true;
    session->parser.needed_bytes = 0;
    return true;
}
