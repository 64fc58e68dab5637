/* Runs the classic commands. */
#include "proto/fc_operations.h"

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
    };
    if (result == STORE_PENDING)
        return RUN_PENDING;
    return result == STORE_OK ? answer(msg, reply, success) : answer(msg, reply, failures[result]);
}

static enum run_result get_one(struct service *service, struct msg *msg, struct reply *reply) {
    unsigned traits = msg->args.command->traits;
    struct store_view view;
    enum store_result result = store_get(service->store, &msg->request, &view);
    if (result == STORE_PENDING)
        return RUN_PENDING;
    if (result == STORE_OK && !reply_reserve(reply, REPLY_LINE_BYTES + view.item.value.length))
        return RUN_NO_ROOM;
    operation_count_lookup(service, result, &view, traits & TOUCHES);
    if (result != STORE_OK)
        return RUN_DONE;

    reply_text(reply, "VALUE ");
    reply_span(reply, msg->args.key);
    reply_number(reply, " ", view.item.flags);
    reply_number(reply, " ", view.item.value.length);
    if (traits & SHOWS_CAS)
        reply_number(reply, " ", view.item.cas);
    reply_value(reply, view.item.value);
    store_count_hit(service->store, &msg->request, &view);
    if (traits & TOUCHES)
        store_touch(service->store, &msg->request, service_expiry(service, msg->args.exptime),
                    &view);
    return RUN_DONE;
}

enum run_result run_get(struct service *service, struct msg *msg, struct reply *reply) {
    enum run_result result = msg->args.key.length ? get_one(service, msg, reply) : RUN_DONE;
    if (result == RUN_DONE && !msg->args.has_more_keys)
        reply_line(reply, "END");
    return result;
}

enum run_result run_storage(struct service *service, struct msg *msg, struct reply *reply) {
    struct store_view view;
    return answer_result(msg, reply, operation_write(service, msg, false, &view), "STORED");
}

enum run_result run_arithmetic(struct service *service, struct msg *msg, struct reply *reply) {
    struct store_delta delta = {
        .amount = msg->args.number,
        .is_decrement = msg->args.command->traits & DECREMENTS,
    };
    struct store_view view;
    struct store_sum sum = {0};
    enum store_result result = store_add_delta(service->store, &msg->request, &delta, &view, &sum);
    operation_count_delta(service, result, &view, delta.is_decrement);
    char digits[NUMBER_MAX_DIGITS + 1];
    digits[number_format(digits, sum.number)] = '\0';
    return answer_result(msg, reply, result, digits);
}

enum run_result run_delete(struct service *service, struct msg *msg, struct reply *reply) {
    return answer_result(msg, reply, operation_delete(service, msg), "DELETED");
}

enum run_result run_touch(struct service *service, struct msg *msg, struct reply *reply) {
    struct store_view view;
    uint32_t expiry = service_expiry(service, msg->args.exptime);
    enum store_result result = store_touch(service->store, &msg->request, expiry, &view);
    operation_count_lookup(service, result, &view, true);
    return answer_result(msg, reply, result, "TOUCHED");
}

enum run_result run_flush_all(struct service *service, struct msg *msg, struct reply *reply) {
    service->metrics.cmd_flush++;
    store_flush(service->store, service_expiry(service, msg->args.exptime));
    return answer(msg, reply, "OK");
}

enum run_result run_version(struct service *service, struct msg *msg, struct reply *reply) {
    (void)service;
    return answer(msg, reply, "VERSION " PROTOCOL_VERSION);
}

/* memcached's levels count up from its normal one, so `verbosity 0` must not silence errors. */
enum run_result run_verbosity(struct service *service, struct msg *msg, struct reply *reply) {
    int64_t steps = (int64_t)min_u64(msg->args.number, LOG_MOST);
    log_set_level(service->log, service->base_log_level + steps);
    return answer(msg, reply, "OK");
}

enum run_result run_quit(struct service *service, struct msg *msg, struct reply *reply) {
    (void)service, (void)msg, (void)reply;
    return RUN_CLOSE;
}

enum run_result run_error(struct service *service, struct msg *msg, struct reply *reply) {
    service->metrics.store_too_large += strcmp(msg->args.error, ERROR_TOO_LARGE) == 0;
    service->metrics.store_no_memory += strcmp(msg->args.error, ERROR_NO_MEMORY) == 0;
    struct store_view view;
    if (msg->args.drops_key)
        store_delete(service->store, &msg->request, &view);
    return answer(msg, reply, msg->args.error);
}
