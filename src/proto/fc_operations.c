#include "proto/fc_operations.h"

#include "proto/fc_auth.h"
#include "proto/fc_value.h"

/* An exptime beyond this is a Unix time. */
#define LONGEST_RELATIVE_SECONDS ((int64_t)30 * 24 * 60 * 60)

/* Clients that keep an exptime in 32 unsigned bits send -1 as 4294967295. */
static bool is_negative(int64_t exptime) {
    return exptime < 0 ||
           (exptime <= UINT32_MAX && UINT32_MAX - exptime < LONGEST_RELATIVE_SECONDS);
}

uint32_t operation_expiry(const struct server_state *server, int64_t exptime) {
    const uint32_t long_ago = 1;
    if (exptime == 0)
        return STORE_NEVER_EXPIRES;
    if (is_negative(exptime))
        return long_ago;
    int64_t seconds = (int64_t)min_u64((uint64_t)exptime, (uint64_t)UINT32_MAX * 2);
    return clock_clamp(seconds <= LONGEST_RELATIVE_SECONDS ? server->clock->now + seconds
                                                           : seconds - server->clock->wall_offset);
}

static void count_lookup(struct server_state *server, enum store_result result,
                         const struct store_view *view, bool is_touch) {
    struct server_metrics *metrics = &server->metrics;
    (*(is_touch ? &metrics->cmd_touch : &metrics->cmd_get))++;
    if (result == STORE_OK) {
        struct class_hits *hits = &server->class_hits[view->class_id];
        (*(is_touch ? &hits->touch_hits : &hits->get_hits))++;
        return;
    }
    (*(is_touch ? &metrics->touch_misses : &metrics->get_misses))++;
    metrics->get_expired += view->miss == STORE_EXPIRED;
    metrics->get_flushed += view->miss == STORE_FLUSHED;
}

void operation_count_get(struct server_state *server, const struct msg *msg,
                         enum store_result result, const struct store_view *view, bool touches) {
    count_lookup(server, result, view, touches);
    event_of_get(server, msg, result, view);
}

enum store_result operation_set_expiry(struct server_state *server, struct msg *msg,
                                       uint32_t expiry, struct store_view *found) {
    insight_note_touch(server->insight, &msg->request, expiry);
    return store_touch(server->store, &msg->request, expiry, found);
}

enum store_result operation_touch(struct server_state *server, struct msg *msg) {
    struct store_view view;
    uint32_t expiry = operation_expiry(server, msg->args.exptime);
    enum store_result result = operation_set_expiry(server, msg, expiry, &view);
    count_lookup(server, result, &view, true);
    event_of_lookup(server, msg, result, &view);
    return result;
}

struct store_write operation_plan_write(const struct server_state *server, struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    struct store_write write = {
        .mode = args->mode,
        .flags = args->flags,
        .expiry = operation_expiry(server, args->exptime),
        .compares_cas = args->compares_cas,
        .cas = args->cas,
    };
    value_give(msg, &write);
    return write;
}

enum store_result operation_create(struct server_state *server, struct msg *msg,
                                   const struct store_write *write, struct store_view *result) {
    enum store_result outcome = store_write(server->store, &msg->request, write, result);
    if (!store_must_wait(outcome))
        event_of_write(server, msg, write, outcome, result);
    return outcome;
}

enum store_result operation_write(struct server_state *server, struct msg *msg,
                                  const struct store_write *write, struct store_view *result) {
    enum store_result outcome = operation_create(server, msg, write, result);
    if (store_must_wait(outcome))
        return outcome;
    struct class_hits *hits = &server->class_hits[result->class_id];
    server->metrics.cmd_set++;
    hits->cmd_set++;
    if (write->compares_cas) {
        hits->cas_hits += outcome == STORE_OK;
        hits->cas_badval += outcome == STORE_EXISTS;
        server->metrics.cas_misses += outcome == STORE_MISS;
    }
    return outcome;
}

void operation_count_delete(struct server_state *server, const struct msg *msg,
                            enum store_result result, const struct store_view *view) {
    if (result == STORE_OK)
        server->class_hits[view->class_id].delete_hits++;
    else if (!store_must_wait(result) && result != STORE_TIMED_OUT)
        server->metrics.delete_misses++;
    event_of_delete(server, msg, result, view);
}

enum store_result operation_find_to_delete(struct server_state *server, struct msg *msg,
                                           struct store_view *found) {
    enum store_result result = store_get(server->store, &msg->request, found);
    if (result == STORE_OK && msg->args.compares_cas && msg->args.cas != found->item.cas)
        result = STORE_EXISTS;
    if (result != STORE_OK)
        operation_count_delete(server, msg, result, found);
    return result;
}

enum store_result operation_delete(struct server_state *server, struct msg *msg) {
    struct store_view view;
    enum store_result result =
        msg->args.compares_cas ? operation_find_to_delete(server, msg, &view) : STORE_OK;
    if (result != STORE_OK)
        return result;
    insight_note_delete(server->insight, &msg->request);
    result = store_delete(server->store, &msg->request, &view);
    operation_count_delete(server, msg, result, &view);
    return result;
}

void operation_count_delta(struct server_state *server, const struct msg *msg,
                           enum store_result result, const struct store_view *view,
                           bool is_decrement) {
    if (result == STORE_OK) {
        struct class_hits *hits = &server->class_hits[view->class_id];
        (*(is_decrement ? &hits->decr_hits : &hits->incr_hits))++;
    } else if (result == STORE_MISS) {
        (*(is_decrement ? &server->metrics.decr_misses : &server->metrics.incr_misses))++;
    }
    if (!store_must_wait(result))
        event_of_delta(server, msg, result, view);
}

void operation_refuse(struct server_state *server, struct msg *msg) {
    server->metrics.store_too_large += msg->args.value_fault == VALUE_TOO_LARGE;
    server->metrics.store_no_memory += msg->args.value_fault == VALUE_NO_MEMORY;
    event_of_refusal(server, msg);
    struct store_view view;
    if (msg->args.drops_key)
        store_delete(server->store, &msg->request, &view);
}

bool operation_flush(struct server_state *server, int64_t exptime) {
    server->metrics.cmd_flush++;
    if (server->refuses_flushes)
        return false;
    uint32_t when = operation_expiry(server, exptime);
    store_flush(server->store, when);
    curve_note_flush(&server->insight->curve, when ? when : server->clock->now);
    return true;
}

/* memcached's levels count up from its normal one, so a verbosity of 0 must not silence errors. */
void operation_set_verbosity(struct server_state *server, uint64_t level) {
    log_set_level(server->log, server->base_log_level + (int64_t)min_u64(level, LOG_MOST));
}

bool operation_log_in(struct server_state *server, struct span user, struct span password) {
    bool is_known = auth_accepts(server->auth, user, password);
    server->metrics.auth_cmds++;
    server->metrics.auth_errors += !is_known;
    if (!is_known)
        log_limited(server->log, server->clock->now, "a login failed");
    return is_known;
}
