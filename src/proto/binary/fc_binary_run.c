#include "proto/binary/fc_binary_run.h"

#include "proto/binary/fc_binary_packet.h"
#include "proto/fc_auth.h"
#include "proto/fc_operations.h"
#include "proto/fc_value.h"
#include "proto/stats/fc_stats.h"
#include "util/fc_text.h"

/* As the exptime of an increment or a decrement: a missing key stays missing. */
#define DO_NOT_CREATE UINT32_MAX

#define MECHANISM "PLAIN"

static enum run_result fail(const struct msg *msg, enum binary_status status, struct reply *reply) {
    binary_respond_text(msg, status, binary_status_text(status), reply);
    return RUN_DONE;
}

static enum run_result succeed(const struct msg *msg, uint64_t cas, struct span value,
                               struct reply *reply) {
    if (!msg->args.noreply) {
        binary_respond(msg, &(struct binary_response){.cas = cas, .value_bytes = value.length},
                       reply);
        reply_span(reply, value);
    }
    return RUN_DONE;
}

static enum run_result acknowledge(const struct msg *msg, struct reply *reply) {
    return succeed(msg, 0, text_span(""), reply);
}

/* For any result but STORE_OK. */
static enum run_result fail_as(const struct msg *msg, enum store_result result,
                               struct reply *reply) {
    static const enum binary_status statuses[] = {
        [STORE_MISS] = BINARY_NOT_FOUND,          [STORE_NOT_STORED] = BINARY_NOT_STORED,
        [STORE_EXISTS] = BINARY_EXISTS,           [STORE_TOO_LARGE] = BINARY_TOO_LARGE,
        [STORE_NOT_NUMERIC] = BINARY_NOT_NUMERIC, [STORE_TIMED_OUT] = BINARY_TEMPORARY_FAILURE,
    };
    return store_must_wait(result) ? run_wait(result) : fail(msg, statuses[result], reply);
}

static struct span shown_key(const struct msg *msg) {
    return msg_has_trait(msg, SHOWS_KEY) ? msg->args.key : text_span("");
}

static void respond_with_item(const struct msg *msg, const struct item *item, size_t value_bytes,
                              struct reply *reply) {
    char flags[4];
    binary_store(flags, sizeof flags, item->flags);
    struct binary_response response = {
        .cas = item->cas,
        .extras = {flags, sizeof flags},
        .key = shown_key(msg),
        .value_bytes = value_bytes,
    };
    binary_respond(msg, &response, reply);
}

static enum run_result answer_miss(const struct msg *msg, struct reply *reply) {
    if (msg->args.noreply)
        return RUN_DONE;
    if (!msg_has_trait(msg, SHOWS_KEY))
        return fail(msg, BINARY_NOT_FOUND, reply);
    binary_respond(msg, &(struct binary_response){.status = BINARY_NOT_FOUND, .key = msg->args.key},
                   reply);
    return RUN_DONE;
}

enum run_result binary_get(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_view view;
    enum store_result result = store_get(server->store, &msg->request, &view);
    if (store_must_wait(result))
        return run_wait(result);
    if (result != STORE_OK) {
        operation_count_get(server, msg, result, &view, msg_has_trait(msg, TOUCHES));
        return answer_miss(msg, reply);
    }
    enum run_result secured = value_secure(server, msg, &view, reply);
    if (secured != RUN_DONE)
        return secured;
    respond_with_item(msg, &view.item, view.item.value.length, reply);
    value_send(msg, &view, reply);
    operation_finish_hit(server, msg, &view);
    return RUN_DONE;
}

/* The response has the item's flags and cas value, so unlike the text command this reads it. */
enum run_result binary_touch(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_view view;
    enum store_result result = store_get(server->store, &msg->request, &view);
    if (result == STORE_MISS)
        operation_count_get(server, msg, result, &view, true);
    if (result != STORE_OK)
        return fail_as(msg, result, reply);
    respond_with_item(msg, &view.item, 0, reply);
    operation_touch(server, msg);
    return RUN_DONE;
}

enum run_result binary_write(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_write write = operation_plan_write(server, msg);
    struct store_view view;
    enum store_result result = operation_write(server, msg, &write, &view);
    if (result == STORE_OK)
        return succeed(msg, view.item.cas, text_span(""), reply);
    if (result == STORE_NOT_STORED && write.mode == STORE_ADD)
        result = STORE_EXISTS;
    else if (result == STORE_NOT_STORED && write.mode == STORE_REPLACE)
        result = STORE_MISS;
    return fail_as(msg, result, reply);
}

enum run_result binary_delete(struct server_state *server, struct msg *msg, struct reply *reply) {
    enum store_result result = operation_delete(server, msg);
    return result == STORE_OK ? acknowledge(msg, reply) : fail_as(msg, result, reply);
}

static enum store_result create_counter(struct server_state *server, struct msg *msg,
                                        struct store_view *view) {
    char digits[NUMBER_MAX_DIGITS];
    struct store_write write = {
        .mode = STORE_SET,
        .value = {digits, number_format(digits, msg->binary.initial)},
        .expiry = operation_expiry(server, msg->args.exptime),
    };
    return operation_create(server, msg, &write, view);
}

enum run_result binary_arithmetic(struct server_state *server, struct msg *msg,
                                  struct reply *reply) {
    struct store_delta delta = {
        .amount = msg->args.number,
        .is_decrement = msg_has_trait(msg, DECREMENTS),
        .compares_cas = msg->args.compares_cas,
        .cas = msg->args.cas,
    };
    struct store_view view;
    struct store_sum sum = {.number = msg->binary.initial};
    enum store_result result = store_add_delta(server->store, &msg->request, &delta, &view, &sum);
    if (result == STORE_MISS && msg->args.exptime != DO_NOT_CREATE)
        result = create_counter(server, msg, &view);
    else
        operation_count_delta(server, msg, result, &view, delta.is_decrement);
    if (result != STORE_OK)
        return fail_as(msg, result, reply);
    char number[8];
    binary_store(number, sizeof number, sum.number);
    return succeed(msg, view.item.cas, (struct span){number, sizeof number}, reply);
}

enum run_result binary_flush(struct server_state *server, struct msg *msg, struct reply *reply) {
    return operation_flush(server, msg->args.exptime) ? acknowledge(msg, reply)
                                                      : fail(msg, BINARY_FORBIDDEN, reply);
}

static void put_stat(const struct msg *msg, struct span name, struct span value,
                     struct reply *reply) {
    binary_respond(msg, &(struct binary_response){.key = name, .value_bytes = value.length}, reply);
    reply_span(reply, value);
}

static void put_detail(const struct msg *msg, struct span lines, struct reply *reply) {
    struct span end = text_span("END\r\n");
    struct binary_response response = {.key = text_span("detailed"),
                                       .value_bytes = lines.length + end.length};
    binary_respond(msg, &response, reply);
    reply_span(reply, lines);
    reply_span(reply, end);
}

static void end_stats(const struct msg *msg, enum stats_ending ending, struct reply *reply) {
    static const enum binary_status failures[] = {
        [STATS_UNKNOWN] = BINARY_NOT_FOUND,
        [STATS_BAD_SWITCH] = BINARY_NOT_FOUND,
        [STATS_LONG_PREFIX] = BINARY_INVALID,
        [STATS_HOT_KEYS_FORBIDDEN] = BINARY_FORBIDDEN,
        [STATS_PREFIXES_FORBIDDEN] = BINARY_FORBIDDEN,
        [STATS_TIMED_OUT] = BINARY_TEMPORARY_FAILURE,
        [STATS_NO_MEMORY] = BINARY_NO_MEMORY,
    };
    if (ending == STATS_LISTED || ending == STATS_WERE_RESET || ending == STATS_WERE_SWITCHED)
        acknowledge(msg, reply);
    else
        fail(msg, failures[ending], reply);
}

enum run_result binary_stat(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const struct stats_format format = {.bytes_per_metric = BINARY_HEADER_BYTES,
                                               .put = put_stat,
                                               .put_detail = put_detail,
                                               .end = end_stats};
    return stats_run(server, msg, msg->binary.name, &format, reply);
}

enum run_result binary_no_op(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server;
    return acknowledge(msg, reply);
}

enum run_result binary_version(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server;
    return succeed(msg, 0, text_span(PROTOCOL_VERSION), reply);
}

enum run_result binary_verbosity(struct server_state *server, struct msg *msg,
                                 struct reply *reply) {
    operation_set_verbosity(server, msg->args.number);
    return acknowledge(msg, reply);
}

enum run_result binary_quit(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server;
    acknowledge(msg, reply);
    return RUN_CLOSE;
}

/* Clients that have a password take "unknown command" to mean that none is needed. */
enum run_result binary_list_mechanisms(struct server_state *server, struct msg *msg,
                                       struct reply *reply) {
    return server->auth ? succeed(msg, 0, text_span(MECHANISM), reply)
                        : fail(msg, BINARY_UNKNOWN, reply);
}

/* PLAIN sends whom to act as, the user and the password, with a NUL between each and the next.
 * Every account may do everything, so the first does not matter. */
enum run_result binary_log_in(struct server_state *server, struct msg *msg, struct reply *reply) {
    if (!server->auth)
        return fail(msg, BINARY_UNKNOWN, reply);
    struct span identity, account, user = {"", 0}, password = {"", 0};
    if (text_is(msg->binary.name, MECHANISM) && !msg_is_refused(msg) &&
        msg->args.value.length <= AUTH_MAX_MESSAGE_BYTES &&
        text_split(msg->args.value, '\0', &identity, &account))
        text_split(account, '\0', &user, &password);
    if (!operation_log_in(server, user, password)) {
        fail(msg, BINARY_FORBIDDEN, reply);
        return RUN_LOGGED_OUT;
    }
    succeed(msg, 0, text_span("Authenticated"), reply);
    return RUN_LOGGED_IN;
}

enum run_result binary_refused(struct server_state *server, struct msg *msg, struct reply *reply) {
    if (msg->args.error) {
        fail(msg, msg->binary.status, reply);
        return msg->binary.is_fatal ? RUN_CLOSE : RUN_DONE;
    }
    if (msg->args.command->run == binary_log_in)
        return binary_log_in(server, msg, reply);
    operation_refuse(server, msg);
    return fail(msg, msg->args.value_fault == VALUE_TOO_LARGE ? BINARY_TOO_LARGE : BINARY_NO_MEMORY,
                reply);
}

enum run_result binary_before_login(struct server_state *server, struct msg *msg,
                                    struct reply *reply) {
    if (msg_has_trait(msg, NEEDS_NO_LOGIN))
        return (msg_is_refused(msg) ? binary_refused : msg->args.command->run)(server, msg, reply);
    fail(msg, BINARY_FORBIDDEN, reply);
    return RUN_CLOSE;
}
