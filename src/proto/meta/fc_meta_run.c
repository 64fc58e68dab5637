/* Whether an item is stale, and whether a client has won the right to refresh it, are marks in the
 * item. Setting one rewrites the item, atomically like any write, so there is one winner wherever
 * the item lay. */
#include "proto/meta/fc_meta_run.h"

#include "proto/fc_line.h"
#include "proto/fc_operations.h"
#include "proto/fc_value.h"

static uint32_t expiry_of(const struct server_state *server, const struct msg *msg, char letter) {
    return operation_expiry(server, letter == 'N' ? msg->meta.vivify_exptime : msg->args.exptime);
}

/* Flags take effect in the order given: T always sets the expiry, and N does for a new item. */
static uint32_t apply_flag(const struct server_state *server, const struct msg *msg, char letter,
                           bool is_new, uint32_t expiry) {
    return letter == 'T' || (letter == 'N' && is_new) ? expiry_of(server, msg, letter) : expiry;
}

/* The expiry once the flags before `stop` have taken effect; all of them, if that is '\0'. */
static uint32_t expiry_before(const struct server_state *server, const struct msg *msg, char stop,
                              bool is_new, uint32_t expiry) {
    for (const char *letter = msg->meta.letters; *letter && *letter != stop; letter++)
        expiry = apply_flag(server, msg, *letter, is_new, expiry);
    return expiry;
}

static void reply_ttl(struct reply *reply, const char *prefix, uint32_t expiry, uint32_t now) {
    reply_text(reply, prefix);
    if (expiry == STORE_NEVER_EXPIRES)
        reply_text(reply, "-1");
    else
        reply_number(reply, "", expiry > now ? expiry - now : 0);
}

static void reply_item_flag(const struct server_state *server, char letter,
                            const struct store_view *view, struct reply *reply) {
    switch (letter) {
    case 'c':
        reply_number(reply, " c", view->item.cas);
        break;
    case 'f':
        reply_number(reply, " f", view->item.flags);
        break;
    case 'h':
        reply_number(reply, " h", view->was_read);
        break;
    case 'l':
        reply_number(reply, " l", server->clock->now - view->written_at);
        break;
    case 's':
        reply_number(reply, " s", view->item.value.length);
        break;
    case 't':
        reply_ttl(reply, " t", view->expiry, server->clock->now);
        break;
    default:
        break;
    }
}

/* Echoes the key and the opaque, and of the flags about the item those that are in `shown`. */
static void reply_flags(const struct server_state *server, const struct msg *msg, const char *shown,
                        const struct store_view *view, struct reply *reply) {
    const struct meta_flags *meta = &msg->meta;
    for (const char *letter = meta->letters; *letter; letter++) {
        if (*letter == 'O') {
            reply_text(reply, " O");
            reply_span(reply, meta->opaque);
        } else if (*letter == 'k') {
            reply_text(reply, " k");
            reply_span(reply, meta->key_as_sent);
            reply_text(reply, meta_has(meta, 'b') ? " b" : "");
        } else if (view && strchr(shown, *letter)) {
            reply_item_flag(server, *letter, view, reply);
        }
    }
}

/* The reply of a command that returns no value. Quiet mode hides only success. */
static enum run_result answer(const struct server_state *server, const struct msg *msg,
                              enum store_result result, const char *shown,
                              const struct store_view *view, struct reply *reply) {
    static const char *const codes[] = {
        [STORE_OK] = "HD", [STORE_MISS] = "NF", [STORE_NOT_STORED] = "NS", [STORE_EXISTS] = "EX"};
    static const char *const errors[] = {[STORE_TOO_LARGE] = ERROR_TOO_LARGE,
                                         [STORE_NOT_NUMERIC] = ERROR_NOT_NUMERIC,
                                         [STORE_TIMED_OUT] = ERROR_TIMED_OUT};
    if (store_must_wait(result))
        return run_wait(result);
    if (errors[result]) {
        reply_line(reply, errors[result]);
    } else if (result != STORE_OK || !meta_has(&msg->meta, 'q')) {
        reply_text(reply, codes[result]);
        reply_flags(server, msg, shown, view, reply);
        reply_line(reply, "");
    }
    return RUN_DONE;
}

/* The line that mg or ma answers for an item. `marks` ends it. */
static void reply_item_line(const struct server_state *server, const struct msg *msg,
                            bool has_value, const char *shown, const struct store_view *view,
                            const char *marks, struct reply *reply) {
    if (has_value)
        reply_number(reply, "VA ", view->item.value.length);
    else
        reply_text(reply, "HD");
    reply_flags(server, msg, shown, view, reply);
    reply_line(reply, marks);
}

/* For a short value that the command has made itself. */
static void answer_with_own_value(const struct server_state *server, const struct msg *msg,
                                  const char *shown, const struct store_view *view,
                                  const char *marks, struct reply *reply) {
    bool has_value = meta_has(&msg->meta, 'v');
    reply_item_line(server, msg, has_value, shown, view, marks, reply);
    if (has_value) {
        reply_span(reply, view->item.value);
        reply_line(reply, "");
    }
}

static enum store_result vivify(struct server_state *server, struct msg *msg, struct span value,
                                uint8_t marks, struct store_view *view) {
    struct store_write write = {
        .mode = STORE_SET,
        .value = value,
        .expiry = expiry_before(server, msg, '\0', true, STORE_NEVER_EXPIRES),
        .marks = marks,
        .new_cas = msg->meta.new_cas,
    };
    enum store_result result = operation_create(server, msg, &write, view);
    view->expiry = expiry_before(server, msg, 't', true, STORE_NEVER_EXPIRES);
    view->written_at = server->clock->now;
    view->item.value = value;
    return result;
}

static enum run_result get_missing(struct server_state *server, struct msg *msg,
                                   enum store_result outcome, const struct store_view *missed,
                                   struct reply *reply) {
    struct store_view view;
    enum store_result result = meta_has(&msg->meta, 'N')
                                   ? vivify(server, msg, (struct span){"", 0}, ITEM_CLAIMED, &view)
                                   : STORE_MISS;
    if (store_must_wait(result))
        return run_wait(result);
    operation_count_get(server, msg, outcome, missed, false);
    if (result == STORE_OK) {
        answer_with_own_value(server, msg, "cfhlst", &view, " W", reply);
    } else if (!meta_has(&msg->meta, 'q')) {
        reply_text(reply, "EN");
        reply_flags(server, msg, "", NULL, reply);
        reply_line(reply, "");
    }
    return RUN_DONE;
}

static bool wins_refresh(const struct server_state *server, const struct msg *msg,
                         const struct store_view *view) {
    if (view->item.marks & ITEM_CLAIMED)
        return false;
    uint32_t expiry = expiry_before(server, msg, 'R', false, view->expiry);
    return (view->item.marks & ITEM_STALE) ||
           (expiry != STORE_NEVER_EXPIRES &&
            expiry < operation_expiry(server, msg->meta.recache_exptime));
}

static const char *marks_text(uint8_t marks, bool has_won) {
    bool is_stale = marks & ITEM_STALE;
    if (has_won)
        return is_stale ? " X W" : " W";
    if (marks & ITEM_CLAIMED)
        return is_stale ? " Z X" : " Z";
    return "";
}

enum run_result meta_get(struct server_state *server, struct msg *msg, struct reply *reply) {
    const struct meta_flags *meta = &msg->meta;
    struct store_view view;
    enum store_result result = store_get(server->store, &msg->request, &view);
    /* N must not put an empty item in the place of one that is only slow to read. */
    if (store_must_wait(result) || (result == STORE_TIMED_OUT && meta_has(meta, 'N')))
        return answer(server, msg, result, "", NULL, reply);
    if (result != STORE_OK)
        return get_missing(server, msg, result, &view, reply);
    bool client_has_value = msg->args.compares_cas && msg->args.cas == view.item.cas;
    bool has_value = meta_has(meta, 'v') && !client_has_value;
    enum run_result secured = has_value ? value_secure(server, msg, &view, reply) : RUN_DONE;
    if (secured != RUN_DONE)
        return secured;

    struct store_view shown = view;
    bool has_won = wins_refresh(server, msg, &view);
    if (has_won) {
        view.item.marks |= ITEM_CLAIMED;
        result = store_amend(server->store, &msg->request, &view);
        if (store_must_wait(result))
            return run_wait(result);
        shown.item = view.item;
    }
    shown.expiry = expiry_before(server, msg, 't', false, view.expiry);
    reply_item_line(server, msg, has_value, "cfhlst", &shown, marks_text(view.item.marks, has_won),
                    reply);
    if (has_value) {
        value_send(msg, &view, reply);
        reply_line(reply, "");
    }

    operation_count_get(server, msg, STORE_OK, &view, meta_has(meta, 'T'));
    if (!meta_has(meta, 'u'))
        store_count_hit(server->store, &view);
    if (meta_has(meta, 'T'))
        operation_set_expiry(server, msg, expiry_of(server, msg, 'T'), &view);
    return RUN_DONE;
}

enum run_result meta_set(struct server_state *server, struct msg *msg, struct reply *reply) {
    const struct meta_flags *meta = &msg->meta;
    struct store_write write = operation_plan_write(server, msg);
    /* Zero is no item's cas value, and so not an older one. */
    write.accepts_older_cas = meta_has(meta, 'I') && write.cas != 0;
    write.new_cas = meta->new_cas;
    write.creates =
        meta_has(meta, 'N') && (write.mode == STORE_APPEND || write.mode == STORE_PREPEND);
    if (write.creates)
        write.expiry = expiry_of(server, msg, 'N');
    struct store_view view;
    enum store_result result = operation_write(server, msg, &write, &view);
    if (result != STORE_OK)
        view.item = (struct item){.value.length = msg->args.value.length};
    return answer(server, msg, result, "cs", &view, reply);
}

static enum store_result invalidate(struct server_state *server, struct msg *msg) {
    struct store_view view;
    enum store_result result = operation_find_to_delete(server, msg, &view);
    if (result != STORE_OK)
        return result;
    view.item.marks = (view.item.marks | ITEM_STALE) & ~ITEM_CLAIMED;
    view.item.cas = msg->meta.new_cas;
    view.expiry = expiry_before(server, msg, '\0', false, view.expiry);
    return store_amend(server->store, &msg->request, &view);
}

/* Keeps the key, with an empty value. */
static enum store_result empty(struct server_state *server, struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    struct store_write write = {
        .mode = args->compares_cas ? STORE_SET : STORE_REPLACE,
        .value = {"", 0},
        .flags = args->flags,
        .expiry = expiry_of(server, msg, 'T'),
        .marks = meta_has(&msg->meta, 'I') ? ITEM_STALE : 0,
        .compares_cas = args->compares_cas,
        .cas = args->cas,
        .new_cas = msg->meta.new_cas,
    };
    struct store_view view;
    enum store_result result = store_write(server->store, &msg->request, &write, &view);
    if (result == STORE_NOT_STORED)
        result = STORE_MISS;
    /* As without x, an item that is only marked stale does not count as deleted. */
    if (result != STORE_OK || !write.marks)
        operation_count_delete(server, msg, result, &view);
    return result;
}

enum run_result meta_delete(struct server_state *server, struct msg *msg, struct reply *reply) {
    enum store_result result;
    if (meta_has(&msg->meta, 'x'))
        result = empty(server, msg);
    else if (msg->args.invalidates)
        result = invalidate(server, msg);
    else
        result = operation_delete(server, msg);
    return answer(server, msg, result, "", NULL, reply);
}

enum run_result meta_arithmetic(struct server_state *server, struct msg *msg, struct reply *reply) {
    const struct meta_flags *meta = &msg->meta;
    struct store_delta delta = {
        .amount = msg->args.number,
        .is_decrement = meta->mode == 'D' || meta->mode == '-',
        .compares_cas = msg->args.compares_cas,
        .cas = msg->args.cas,
        .new_cas = meta->new_cas,
        .sets_expiry = meta_has(meta, 'T'),
        .expiry = expiry_of(server, msg, 'T'),
    };
    struct store_view view;
    struct store_sum sum = {.number = meta->initial};
    enum store_result found = store_add_delta(server->store, &msg->request, &delta, &view, &sum);
    char digits[NUMBER_MAX_DIGITS];
    struct span value = {digits, number_format(digits, sum.number)};

    bool is_new = found == STORE_MISS && meta_has(meta, 'N');
    enum store_result result = is_new ? vivify(server, msg, value, 0, &view) : found;
    if (!store_must_wait(result))
        operation_count_delta(server, msg, found, &view, delta.is_decrement);
    /* memcached reports an item that it has just made even in quiet mode. */
    if (result != STORE_OK || (meta_has(meta, 'q') && !is_new))
        return answer(server, msg, result, "", NULL, reply);
    if (!is_new)
        view.expiry = expiry_before(server, msg, 't', false, sum.old_expiry);
    view.item.value = value;
    answer_with_own_value(server, msg, "ct", &view, "", reply);
    return RUN_DONE;
}

enum run_result meta_debug(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct store_view view;
    enum store_result result = store_get(server->store, &msg->request, &view);
    if (store_must_wait(result))
        return run_wait(result);
    server->metrics.cmd_meta++;
    if (result != STORE_OK) {
        reply_line(reply, "EN");
        return RUN_DONE;
    }
    reply_text(reply, "ME ");
    reply_span(reply, msg->meta.key_as_sent);
    reply_ttl(reply, " exp=", view.expiry, server->clock->now);
    reply_number(reply, " la=", server->clock->now - view.written_at);
    reply_number(reply, " cas=", view.item.cas);
    reply_text(reply, view.was_read ? " fetch=yes" : " fetch=no");
    reply_number(reply, " cls=", view.class_id + 1);
    reply_number(reply, " size=", item_size(view.item.key.length, view.item.value.length));
    reply_line(reply, "");
    return RUN_DONE;
}

enum run_result meta_no_op(struct server_state *server, struct msg *msg, struct reply *reply) {
    (void)server, (void)msg;
    reply_line(reply, "MN");
    return RUN_DONE;
}
