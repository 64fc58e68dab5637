#include "proto/fc_session.h"

#include "proto/binary/fc_binary_framing.h"
#include "proto/fc_auth.h"
#include "proto/fc_operations.h"
#include "proto/text/fc_text_dump.h"
#include "proto/text/fc_text_framing.h"

enum {
    MAX_QUEUED_MSGS = 128,
    MSGS_PER_PAYMENT = 16,
};

/* A batch that never ends is given a new try after this long. */
#define LATE_BATCH_NS (250 * NS_PER_MS)

/* A client that is still adding to a batch after this long is unlikely to end it. */
#define ENDLESS_BATCH_NS (50 * NS_PER_MS)

#define MSG_BYTES pool_block_size(sizeof(struct msg))

static struct msg *msg_of(const struct list *link) {
    return CONTAINER_OF(link, struct msg, link);
}

void session_init(struct session *session, struct server_state *server,
                  void (*wake)(struct store_waiter *waiter)) {
    *session = (struct session){
        .server = server, .last_command_at = server->clock->now, .is_logged_in = !server->auth};
    server->msgs.kept_bytes = SESSION_IDLE_MSG_BYTES;
    store_waiter_init(&session->waiter, wake);
    list_init(&session->queue);
    session->unprepared = &session->queue;
}

static void release_room(struct session *session) {
    if (session->room_state != ROOM_NONE)
        store_pin_release(&session->room);
    session->room_state = ROOM_NONE;
}

void session_close_spool(struct session *session) {
    key_spool_close(session->spool);
    session->spool = NULL;
}

/* Gives back what was paid for msgs beyond those that are queued. */
static void refund_msgs(struct session *session) {
    uint32_t needed_count = session_is_idle(session)
                                ? 0
                                : (uint32_t)align_up(session->queued_count - 1, MSGS_PER_PAYMENT);
    struct store_waiter *waiter = &session->waiter;
    if (session->paid_count > needed_count && waiter->release)
        waiter->release(waiter, STORE_FOR_PARSE_AHEAD,
                        (session->paid_count - needed_count) * MSG_BYTES);
    session->paid_count = needed_count;
}

static void drop_msg(struct session *session, struct msg *msg) {
    if (session->unprepared == &msg->link)
        session->unprepared = msg->link.next;
    if (msg->long_reply)
        msg->long_reply->close(msg->long_reply);
    if (msg->room)
        release_room(session);
    store_request_release(&msg->request);
    list_remove(&msg->link);
    pool_put(&session->server->msgs, msg, MSG_BYTES);
    if (--session->queued_count)
        return;
    if (session->spool && key_spool_is_spent(session->spool))
        session_close_spool(session);
    memset(session->changed_keys, 0, sizeof session->changed_keys);
    refund_msgs(session);
}

void session_drop_first_msg(struct session *session) {
    session->finished_count++;
    drop_msg(session, session_first_msg(session));
}

void session_end(struct session *session) {
    while (!session_is_idle(session))
        session_drop_first_msg(session);
    release_room(session);
    session_close_spool(session);
    if (session->watch)
        session->watch->close(session->watch);
    session->watch = NULL;
}

void session_close(struct session *session) {
    store_waiter_cancel(&session->waiter);
    session_end(session);
}

static bool may_queue_more(struct session *session) {
    /* What may follow a login depends on how it goes. */
    if (session->watch || session->queued_count >= (session->is_logged_in ? MAX_QUEUED_MSGS : 1))
        return false;
    if (session->queued_count <= session->paid_count)
        return true;
    struct store_waiter *waiter = &session->waiter;
    if (waiter->reserve &&
        !waiter->reserve(waiter, STORE_FOR_PARSE_AHEAD, MSGS_PER_PAYMENT * MSG_BYTES))
        return false;
    session->paid_count += MSGS_PER_PAYMENT;
    return true;
}

static struct parser_limits limits_of(const struct session *session) {
    if (!session->is_logged_in)
        return (struct parser_limits){item_size(0, AUTH_MAX_MESSAGE_BYTES), false};
    return (struct parser_limits){(uint32_t)store_max_item_bytes(session->server->store), true};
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
    msg->start = (struct msg_start){.offset = (uint32_t)(session->parsed_bytes + *used),
                                    .key_bytes_left = parser->key_bytes_left,
                                    .line_bytes_left = parser->line_bytes_left};
    size_t taken = session->dialect->frame(parser, limits, input, msg);
    if (parser->awaits_value)
        parser->value_needs_read = msg->args.key.length && msg_needs_item(msg) &&
                                   store_needs_read(session->server->store, msg->args.key);
    *used += taken;
    return taken > 0;
}

/* A command's timeout counts from when it is parsed, so that a long pipeline on a sound disk loses
 * nothing. But once a command has timed out, the rest of its batch count from the batch's start. */
static void share_timeout(struct session *session, struct msg *msg) {
    uint64_t *mark_ns = &msg->request.wait_mark_ns;
    session->latest_mark_ns = *mark_ns;
    if (!session->is_within_batch) {
        session->batch_mark_ns = *mark_ns;
        session->batch_began_ns = session->server->clock->now_ns;
    }
    session->is_within_batch = true;
    if (session->backlog_bytes)
        *mark_ns = session->backlog_mark_ns;
    if (msg->args.follows_keys)
        *mark_ns = session->command_mark_ns;
    if (session->server->clock->now_ns < session->late_until_ns)
        *mark_ns = min_u64(*mark_ns, session->batch_mark_ns);
    session->command_mark_ns = *mark_ns;
}

bool session_is_outrun(const struct session *session) {
    return session->is_within_batch && !session->backlog_bytes &&
           session->server->clock->now_ns - session->batch_began_ns >= ENDLESS_BATCH_NS;
}

void session_note_backlog(struct session *session, size_t arrived_bytes) {
    session->backlog_bytes = arrived_bytes - session->parsed_bytes;
    session->backlog_mark_ns = session->latest_mark_ns;
}

void session_note_timeout(struct session *session, const struct msg *msg) {
    struct server_state *server = session->server;
    server->metrics.get_timeouts += msg_is_retrieval(msg);
    server->metrics.command_timeouts += !msg_is_retrieval(msg);
    if (server->clock->now_ns < session->late_until_ns)
        return;
    if (session->is_within_batch)
        session->late_until_ns = server->clock->now_ns + LATE_BATCH_NS;
    LIST_FOR_EACH (link, &session->queue) {
        struct store_request *request = &msg_of(link)->request;
        request->wait_mark_ns = min_u64(request->wait_mark_ns, session->batch_mark_ns);
    }
}

static void enqueue(struct session *session, struct msg *msg) {
    msg->long_reply = NULL;
    msg->pinned = NULL;
    msg->room = NULL;
    msg->client = session->client;
    if (!msg->args.follows_keys)
        session->command_began_ns = session->server->clock->now_ns;
    msg->began_ns = session->command_began_ns;
    session->parser.diverted_bytes = 0;
    if (session->room_state == ROOM_FILLING) {
        session->room_state = ROOM_WITH_MSG;
        msg->room = &session->room;
    }
    if (msg->args.key.length) {
        store_request_init(session->server->store, &msg->request, msg->args.key, &session->waiter);
        share_timeout(session, msg);
    } else {
        msg->request = (struct store_request){.waiter = &session->waiter};
    }
    list_init(&msg->link);
    list_append(&session->queue, &msg->link);
    session->queued_count++;
    if (session->unprepared == &session->queue)
        session->unprepared = &msg->link;
}

/* As session_parse(), from the spool. */
static bool parse_spooled(struct session *session) {
    struct pool *msgs = &session->server->msgs;
    while (may_queue_more(session)) {
        struct msg *msg = pool_get(msgs, MSG_BYTES);
        if (!msg)
            return false;
        if (!key_spool_next(session->spool, &msg->args)) {
            pool_put(msgs, msg, MSG_BYTES);
            break;
        }
        enqueue(session, msg);
    }
    return true;
}

bool session_parse(struct session *session, struct span input) {
    if (session->spool)
        return parse_spooled(session);
    struct server_state *server = session->server;
    struct parser_limits limits = limits_of(session);
    while (session->parsed_bytes < input.length && may_queue_more(session)) {
        struct msg *msg = pool_get(&server->msgs, MSG_BYTES);
        if (!msg)
            return false;
        struct span rest = {input.bytes + session->parsed_bytes,
                            input.length - session->parsed_bytes};
        size_t used;
        bool is_whole = parse_msg(session, &limits, rest, msg, &used);
        session->parsed_bytes += used;
        session->backlog_bytes -= min_u64(used, session->backlog_bytes);
        if (!is_whole) {
            pool_put(&server->msgs, msg, MSG_BYTES);
            break;
        }
        enqueue(session, msg);
    }
    if (session->parsed_bytes == input.length) {
        session->is_within_batch = false;
        session->late_until_ns = 0;
    }
    return true;
}

void session_prefetch(struct session *session) {
    if (session_is_idle(session))
        return;
    struct msg *first = session_first_msg(session);
    if (first->args.key.length)
        store_prefetch(session->server->store, &first->request, false);
}

/* Any command that sets a time which has passed is a delete. */
static bool changes_key(const struct session *session, const struct msg *msg) {
    if (msg_has_trait(msg, CHANGES_KEY) || !msg->args.exptime)
        return msg_has_trait(msg, CHANGES_KEY);
    const struct server_state *server = session->server;
    return operation_expiry(server, msg->args.exptime) <= server->clock->now;
}

/* Reading ahead for a key that is about to be changed would be wasted. */
static bool is_changed_earlier(const struct session *session, const struct msg *msg) {
    uint64_t tag = msg->request.hashed.tag;
    if (!(session->changed_keys[tag / 64 % 4] >> (tag % 64) & 1))
        return false;
    for (struct list *link = msg->link.previous; link != &session->queue; link = link->previous) {
        const struct msg *earlier = msg_of(link);
        if (earlier->args.key.length && earlier->request.hashed.tag == tag &&
            changes_key(session, earlier))
            return true;
    }
    return false;
}

void session_prepare(struct session *session) {
    for (; session->unprepared != &session->queue;
         session->unprepared = session->unprepared->next) {
        struct msg *msg = msg_of(session->unprepared);
        if (msg_has_trait(msg, CHANGES_ALL))
            return;
        if (!msg->args.key.length)
            continue;
        if (&msg->link != session->queue.next) {
            bool needs_item = session->presence == CLIENT_PRESENT && msg_needs_item(msg) &&
                              !is_changed_earlier(session, msg);
            if (!store_prefetch(session->server->store, &msg->request, needs_item))
                return;
        }
        uint64_t tag = msg->request.hashed.tag;
        session->changed_keys[tag / 64 % 4] |= (uint64_t)changes_key(session, msg) << (tag % 64);
    }
}

void session_look_ahead(struct session *session, struct span input) {
    session_parse(session, input);
    session_prepare(session);
}

void session_set_presence(struct session *session, enum client_presence presence) {
    session->presence = presence;
    session->waiter.is_last = presence == CLIENT_GAVE_UP;
    session->unprepared = session->queue.next;
    if (presence == CLIENT_PRESENT)
        return;
    LIST_FOR_EACH (link, &session->queue)
        if (link != session->queue.next || presence == CLIENT_GAVE_UP)
            store_request_withdraw(&msg_of(link)->request, false);
}

/* Giving memory up. */

static bool can_parse_again(const struct session *session, const struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    if (session->spool)
        return args->key.length && args->key.bytes != msg->own_key;
    /* Only the first msg has been run, or has a value that is not in the input. */
    return &msg->link != session->queue.next ||
           (args->key.length && !msg->room && !args->value_fault && !msg->request.has_ticket);
}

/* Drops the last msg, and moves back to where it began. */
static void unparse(struct session *session, struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    session->command_mark_ns = msg->request.wait_mark_ns;
    session->command_began_ns = msg->began_ns;
    if (session->spool) {
        key_spool_put_back(session->spool, args->key);
    } else {
        if (session->backlog_bytes)
            session->backlog_bytes += session->parsed_bytes - msg->start.offset;
        session->parsed_bytes = msg->start.offset;
        session->is_within_batch = true;
        session->parser = (struct parser){.keys_of = args->follows_keys ? args->command : NULL,
                                          .keys_exptime = args->exptime,
                                          .key_bytes_left = msg->start.key_bytes_left,
                                          .line_bytes_left = msg->start.line_bytes_left};
    }
    drop_msg(session, msg);
}

void session_unparse(struct session *session, uint32_t kept_count) {
    while (session->queued_count > kept_count) {
        struct msg *last = msg_of(session->queue.previous);
        if (store_request_has_read(&last->request) || !can_parse_again(session, last))
            break;
        unparse(session, last);
    }
    refund_msgs(session);
}

void session_drop_reads(struct session *session) {
    session->unprepared = session->queue.next;
    LIST_FOR_EACH (link, &session->queue)
        store_request_withdraw(&msg_of(link)->request, true);
    if (session->spool)
        key_spool_let_go(session->spool);
}

static bool has_only_keys_of_gets(const struct session *session) {
    LIST_FOR_EACH (link, &session->queue)
        if (!msg_has_trait(msg_of(link), TAKES_KEYS) || !msg_of(link)->args.key.length)
            return false;
    return !session_is_idle(session);
}

void session_spool_keys(struct session *session, struct span input) {
    if (session->spool)
        return;
    if (session_is_idle(session))
        session_parse(session, input);
    session_unparse(session, 1);
    if (!has_only_keys_of_gets(session))
        return;
    const struct msg *last = msg_of(session->queue.previous);
    session->spool = key_spool_open(session->server, last, input);
    if (!session->spool)
        return;
    LIST_FOR_EACH (link, &session->queue) {
        struct msg *msg = msg_of(link);
        msg->args.key.bytes = memcpy(msg->own_key, msg->args.key.bytes, msg->args.key.length);
        msg->request.key = msg->args.key;
    }
    session->backlog_bytes -= min_u64(input.length - session->parsed_bytes, session->backlog_bytes);
    session->parsed_bytes = input.length;
    session->parser.keys_of = NULL;
}

bool session_is_spooling(const struct session *session) {
    return session->spool && !key_spool_is_filled(session->spool);
}

void session_fill_spool(struct session *session) {
    if (!session_is_spooling(session))
        return;
    key_spool_fill(session->spool);
    /* An idle session waits for the spool, which may have found room before the store's wake. */
    if (session_is_idle(session) && !session_is_spooling(session))
        session->waiter.wake(&session->waiter);
}

/* What the owner asks between runs. */

bool session_uses_input(const struct session *session) {
    return session->spool ? session_is_spooling(session) : !session_is_idle(session);
}

size_t session_take_consumed(struct session *session) {
    if (session_uses_input(session))
        return 0;
    size_t consumed = session->parsed_bytes;
    session->parsed_bytes = 0;
    return consumed;
}

bool session_is_within_reply(const struct session *session) {
    return !session_is_idle(session) && session_first_msg(session)->args.follows_keys;
}

bool session_is_dumping(const struct session *session) {
    return !session_is_idle(session) && dump_is_running(session_first_msg(session));
}

size_t session_room_bytes(const struct session *session) {
    const struct parser *parser = &session->parser;
    return session->room_state == ROOM_FILLING ? parser->value_bytes - parser->diverted_bytes : 0;
}

struct session_need session_need(const struct session *session) {
    const struct parser *parser = &session->parser;
    return (struct session_need){.bytes = parser->needed_bytes - session_room_bytes(session),
                                 .is_line = !parser->awaits_value,
                                 .needs_read = parser->awaits_value && parser->value_needs_read};
}

size_t session_longest_line_bytes(void) {
    return TEXT_MAX_KEYS_LINE_BYTES + 1;
}

struct span session_large_value(const struct session *session, struct span input) {
    const struct parser *parser = &session->parser;
    if (!parser->awaits_value || parser->value_bytes <= SESSION_LARGE_BYTES ||
        session->room_state != ROOM_NONE)
        return (struct span){input.bytes, 0};
    return (struct span){input.bytes + parser->head_bytes,
                         min_u64(input.length - parser->head_bytes, parser->value_bytes)};
}

bool session_take_room(struct session *session, struct span beginning) {
    const struct parser *parser = &session->parser;
    if (store_pin_room(session->server->store, &session->waiter, parser->key_bytes,
                       parser->value_bytes, &session->room) != STORE_OK)
        return false;
    session->room_state = ROOM_FILLING;
    if (session->room.bytes)
        memcpy(session->room.bytes, beginning.bytes, beginning.length);
    session_fill_room(session, beginning.length);
    return true;
}

struct iovec session_room(const struct session *session) {
    if (session->room_state != ROOM_FILLING || !session->room.bytes)
        return (struct iovec){0};
    return (struct iovec){session->room.bytes + session->parser.diverted_bytes,
                          session_room_bytes(session)};
}

void session_fill_room(struct session *session, size_t bytes) {
    session->backlog_bytes -= min_u64(bytes, session->backlog_bytes);
    session->parser.diverted_bytes += (uint32_t)bytes;
    session->parser.needed_bytes -= (uint32_t)bytes;
}

bool session_has_lost_room(const struct session *session) {
    return session->room_state == ROOM_FILLING && !session->room.bytes;
}

bool session_refuse_value(struct session *session) {
    if (!session->parser.awaits_value)
        return false;
    release_room(session);
    session->parser.refuses_value = true;
    session->parser.needed_bytes = 0;
    return true;
}
