#include "proto/text/fc_text_run.h"

#include "proto/fc_auth.h"
#include "proto/fc_line.h"
#include "proto/fc_operations.h"
#include "proto/fc_value.h"
#include "proto/stats/fc_stats.h"
#include "util/fc_text.h"

static enum run_result answer(const struct msg *msg, struct reply *reply, const char *line) {
    if (!msg->args.noreply)
        reply_line(reply, line);
    return RUN_DONE;
}

static enum run_result answer_result(const struct msg *msg, struct reply *reply,
                                     enum store_result result, const char *success) {
    static const char *const failures[] = {
        [STORE_MISS] = "NOT_FOUND",
        [STORE_NOT_STORED] = "NOT_STORED",
        [STORE_EXISTS] = "EXISTS",
        [STORE_TOO_LARGE] = ERROR_TOO_LARGE,
        [STORE_NOT_NUMERIC] = ERROR_NOT_NUMERIC,
        [STORE_TIMED_OUT] = ERROR_TIMED_OUT,
    };
    if (store_must_wait(result))
        return run_wait(result);
    return result == STORE_OK ? answer(msg, reply, success) : answer(msg, reply, failures[result]);
}

static enum run_result get_one(struct server_state *server, struct msg *msg, struct reply *reply) {
    unsigned traits = msg->args.command->traits;
    struct store_view view;
    enum store_result result = store_get(server->store, &msg->request, &view);
    if (store_must_wait(result))
        return run_wait(result);
    if (result != STORE_OK) {
        operation_count_get(server, msg, result, &view, traits & TOUCHES);
        return RUN_DONE;
    }
    enum run_result secured = value_secure(server, msg, &view, reply);
    if (secured != RUN_DONE)
        return secured;

    reply_text(reply, "VALUE ");
    reply_span(reply, msg->args.key);
    if (view.item.flags)
        reply_number(reply, " ", view.item.flags);
    else /* as most are, and much quicker to write */
        reply_text(reply, " 0");
    reply_number(reply, " ", view.item.value.length);
    if (traits & SHOWS_CAS)
        reply_number(reply, " ", view.item.cas);
    reply_line(reply, "");
    value_send(msg, &view, reply);
    reply_line(reply, "");
    operation_finish_hit(server, msg, &view);
    return RUN_DONE;
}

enum run_result text_get(struct server_state *server, struct msg *msg, struct reply *reply) {
    enum run_result result = msg->args.key.length ? get_one(server, msg, reply) : RUN_DONE;
    if (result == RUN_DONE && !msg->args.has_more_keys)
        reply_line(reply, "END");
    return result;
}

enum run_result text_store(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_write write = operation_plan_write(server, msg);
    struct store_view view;
    return answer_result(msg, reply, operation_write(server, msg, &write, &view), "STORED");
}

enum run_result text_arithmetic(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_delta delta = {
        .amount = msg->args.number,
        .is_decrement = msg->args.command->traits & DECREMENTS,
    };
    struct store_view view;
    struct store_sum sum = {0};
    enum store_result result = store_add_delta(server->store, &msg->request, &delta, &view, &sum);
    operation_count_delta(server, msg, result, &view, delta.is_decrement);
    char digits[NUMBER_MAX_DIGITS + 1];
    digits[number_format(digits, sum.number)] = '\0';
    return answer_result(msg, reply, result, digits);
}

enum run_result text_delete(struct server_state *server, struct msg *msg, struct reply *reply) {
    return answer_result(msg, reply, operation_delete(server, msg), "DELETED");
}

enum run_result text_touch(struct server_state *server, struct msg *msg, struct reply *reply) {
    return answer_result(msg, reply, operation_touch(server, msg), "TOUCHED");
}

enum run_result text_flush_all(struct server_state *server, struct msg *msg, struct reply *reply) {
    bool is_allowed = operation_flush(server, msg->args.exptime);
    return answer(msg, reply, is_allowed ? "OK" : "CLIENT_ERROR flush_all not allowed");
}

enum run_result text_flush_prefix(struct server_state *server, struct msg *msg,
                                  struct reply *reply) {
    server->metrics.cmd_flush_prefix++;
    if (server->refuses_flushes)
        return answer(msg, reply, "CLIENT_ERROR flush_prefix not allowed");
    return answer(msg, reply,
                  store_flush_prefix(server->store, msg->args.value)
                      ? "OK"
                      : "SERVER_ERROR too many prefix flushes are under way; try again later");
}

static void put_stat(const struct msg *msg, struct span name, struct span value,
                     struct reply *reply) {
    (void)msg;
    reply_text(reply, "STAT ");
    reply_span(reply, name);
    reply_text(reply, " ");
    reply_span(reply, value);
    reply_line(reply, "");
}

static void put_detail(const struct msg *msg, struct span lines, struct reply *reply) {
    (void)msg;
    reply_span(reply, lines);
}

static void end_stats(const struct msg *msg, enum stats_ending ending, struct reply *reply) {
    static const char *const lines[] = {
        [STATS_LISTED] = "END",
        [STATS_WERE_RESET] = "RESET",
        [STATS_UNKNOWN] = ERROR_UNKNOWN,
        [STATS_WERE_SWITCHED] = "OK",
        [STATS_BAD_SWITCH] = "CLIENT_ERROR usage: stats detail on|off|dump",
        [STATS_LONG_PREFIX] = "CLIENT_ERROR a prefix has at most 250 bytes",
        [STATS_HOT_KEYS_FORBIDDEN] = "CLIENT_ERROR stats hotkeys not allowed",
        [STATS_PREFIXES_FORBIDDEN] = "CLIENT_ERROR stats by prefix not allowed",
        [STATS_TIMED_OUT] = ERROR_TIMED_OUT,
        [STATS_NO_MEMORY] = "SERVER_ERROR out of memory writing stats",
    };
    answer(msg, reply, lines[ending]);
}

enum run_result text_stats(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const struct stats_format format = {.bytes_per_metric = sizeof "STAT  \r\n" - 1,
                                               .put = put_stat,
                                               .put_detail = put_detail,
                                               .end = end_stats};
    return stats_run(server, msg, msg->args.value, &format, reply);
}

enum run_result text_version(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server;
    return answer(msg, reply, "VERSION " PROTOCOL_VERSION);
}

enum run_result text_verbosity(struct server_state *server, struct msg *msg, struct reply *reply) {
    operation_set_verbosity(server, msg->args.number);
    return answer(msg, reply, "OK");
}

enum run_result text_quit(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server, (void)msg, (void)reply;
    return RUN_CLOSE;
}

enum run_result text_refused(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const char *const lines[] = {
        [VALUE_TOO_LARGE] = ERROR_TOO_LARGE,
        [VALUE_NO_MEMORY] = ERROR_NO_MEMORY,
        [VALUE_BAD_TRAILER] = "CLIENT_ERROR bad data chunk",
    };
    operation_refuse(server, msg);
    return answer(msg, reply, msg->args.error ? msg->args.error : lines[msg->args.value_fault]);
}

/* memcached's text login is a set whose value is "user password". */
enum run_result text_before_login(struct server_state *server, struct msg *msg,
                                  struct reply *reply) {
    const struct msg_arguments *args = &msg->args;
    if (msg_is_refused(msg) || !args->has_value || args->mode != STORE_SET || args->compares_cas ||
        msg_has_trait(msg, IS_META)) {
        if (!args->has_more_keys)
            reply_line(reply, "CLIENT_ERROR unauthenticated");
        return RUN_DONE;
    }
    struct span user = {"", 0}, password = {"", 0};
    if (args->value.length <= AUTH_MAX_LOGIN_BYTES)
        text_split(args->value, ' ', &user, &password);
    bool is_known = operation_log_in(server, user, password);
    reply_line(reply, is_known ? "STORED" : "CLIENT_ERROR authentication failure");
    return is_known ? RUN_LOGGED_IN : RUN_DONE;
}
