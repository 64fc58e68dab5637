#include "proto/text/fc_text_dump.h"

#include <stdlib.h>

#include "proto/fc_value.h"
#include "util/fc_text.h"

enum {
    /* The longest line has a key that is all escapes. */
    LINE_BYTES = TEXT_URI_BYTES(ITEM_MAX_KEY_BYTES) + 200,
    /* Tools ask for every class that memcached can have, and expect no error. */
    MEMCACHED_CLASS_COUNT = 63,
};

struct dump_format {
    const char *opening, *ending;
    bool (*put)(const struct server_state *server, const struct store_view *view,
                struct reply *reply); /* false if it leaves the key out */
};

struct selection {
    bool classes[CLASS_MAX_COUNT];
    uint64_t most_keys;
};

struct dump {
    struct long_reply long_reply;
    struct store_dump *keys;
    struct selection left;
    bool is_over, has_timed_out;
    struct reply batch; /* the room in `lines` */
    char lines[DUMP_BATCH_BYTES];
};

static uint64_t unix_time(const struct server_state *server, uint32_t cache_time) {
    return clock_clamp(cache_time + server->clock->wall_offset);
}

static bool put_metadata(const struct server_state *server, const struct store_view *view,
                         struct reply *reply) {
    const struct item *item = &view->item;
    char key[TEXT_URI_BYTES(ITEM_MAX_KEY_BYTES)];
    reply_text(reply, "key=");
    reply_span(reply, (struct span){key, text_encode_uri(item->key, key)});
    if (view->expiry == STORE_NEVER_EXPIRES)
        reply_text(reply, " exp=-1");
    else
        reply_number(reply, " exp=", unix_time(server, view->expiry));
    reply_number(reply, " la=", unix_time(server, view->written_at));
    reply_number(reply, " cas=", item->cas);
    reply_text(reply, view->was_read ? " fetch=yes" : " fetch=no");
    reply_number(reply, " cls=", view->class_id + 1);
    reply_number(reply, " size=", item_size(item->key.length, item->value.length));
    reply_text(reply, "\n"); /* with no CR, as in memcached */
    return true;
}

/* Such a key could break a line, or steer the terminal that shows it. The second test finds the
 * control characters above ASCII, as UTF-8 spells them. */
static bool has_blank_or_control(struct span key) {
    const unsigned char *bytes = (const unsigned char *)key.bytes;
    for (size_t i = 0; i < key.length; i++)
        if (bytes[i] <= ' ' || bytes[i] == 0x7f ||
            (i && bytes[i - 1] == 0xc2 && bytes[i] >= 0x80 && bytes[i] <= 0x9f))
            return true;
    return false;
}

static bool put_meta_get(const struct server_state *server, const struct store_view *view,
                         struct reply *reply) {
    (void)server;
    reply_text(reply, "mg ");
    if (!has_blank_or_control(view->item.key)) {
        reply_span(reply, view->item.key);
    } else {
        char key[TEXT_BASE64_BYTES(ITEM_MAX_KEY_BYTES)];
        reply_span(reply, (struct span){key, text_encode_base64(view->item.key, key)});
        reply_text(reply, " b");
    }
    reply_line(reply, "");
    return true;
}

static bool put_item(const struct server_state *server, const struct store_view *view,
                     struct reply *reply) {
    if (has_blank_or_control(view->item.key))
        return false;
    bool expires = view->expiry != STORE_NEVER_EXPIRES;
    reply_text(reply, "ITEM ");
    reply_span(reply, view->item.key);
    reply_number(reply, " [", view->item.value.length);
    reply_number(reply, " b; ", expires ? unix_time(server, view->expiry) : 0);
    reply_line(reply, " s]");
    return true;
}

static enum run_result answer(struct reply *reply, const char *line) {
    reply_line(reply, line);
    return RUN_DONE;
}

static bool is_batch_ready(const struct dump *dump) {
    return dump->is_over || reply_room(&dump->batch) < LINE_BYTES;
}

/* Does one turn's work. STORE_OK, or a wait. */
static enum store_result gather(struct server_state *server, struct dump *dump,
                                const struct dump_format *format) {
    for (int done = 0; done < DUMP_KEYS_PER_TURN && !is_batch_ready(dump); done++) {
        struct store_view view;
        enum store_result result = store_dump_next(dump->keys, &view);
        if (store_must_wait(result))
            return result;
        if (result == STORE_UNFINISHED)
            break;
        if (result == STORE_OK && dump->left.classes[view.class_id])
            dump->left.most_keys -= format->put(server, &view, &dump->batch);
        dump->has_timed_out = result == STORE_TIMED_OUT;
        dump->is_over = result != STORE_OK || dump->left.most_keys == 0;
    }
    return STORE_OK;
}

static enum run_result go_on(struct server_state *server, struct msg *msg,
                             const struct dump_format *format, struct reply *reply) {
    struct dump *dump = CONTAINER_OF(msg->long_reply, struct dump, long_reply);
    enum store_result gathered = gather(server, dump, format);
    if (gathered != STORE_OK)
        return run_wait(gathered);
    if (!is_batch_ready(dump))
        return RUN_UNFINISHED;
    struct span lines = {dump->lines, (size_t)(dump->batch.at - dump->lines)};
    enum run_result secured = value_secure_text(server, msg, lines, reply);
    if (secured != RUN_DONE)
        return secured;
    value_send_text(msg, lines, reply);
    dump->batch.at = dump->lines;
    if (!dump->is_over)
        return RUN_UNFINISHED;
    server->metrics.command_timeouts += dump->has_timed_out;
    return answer(reply, dump->has_timed_out ? ERROR_TIMED_OUT : format->ending);
}

static void close_dump(struct long_reply *long_reply) {
    struct dump *dump = CONTAINER_OF(long_reply, struct dump, long_reply);
    store_dump_close(dump->keys);
    free(dump);
}

bool dump_is_running(const struct msg *msg) {
    return msg->long_reply && msg->long_reply->close == close_dump;
}

/* One class is quick to walk. Several share one walk, so a key that changes class comes once. */
static unsigned class_to_walk(const struct selection *selection) {
    unsigned count = 0, last = STORE_ANY_CLASS;
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++) {
        count += selection->classes[class_id];
        last = selection->classes[class_id] ? class_id : last;
    }
    return count == 1 ? last : STORE_ANY_CLASS;
}

static enum run_result begin(struct server_state *server, struct msg *msg,
                             const struct selection *selection, const struct dump_format *format,
                             struct reply *reply) {
    struct dump *dump = malloc(sizeof *dump);
    struct store_dump *keys =
        dump ? store_dump_open(server->store, msg->request.waiter, class_to_walk(selection)) : NULL;
    if (!keys) {
        free(dump);
        reply_line(reply, "BUSY too many dumps are running; try again when one has ended");
        return RUN_BUSY;
    }
    *dump = (struct dump){
        .long_reply.close = close_dump,
        .keys = keys,
        .left = *selection,
        .batch = {.at = dump->lines, .end = dump->lines + sizeof dump->lines},
    };
    msg->long_reply = &dump->long_reply;
    reply_text(reply, format->opening);
    return go_on(server, msg, format, reply);
}

/* Clients number the classes from 1. */
static bool select_class(const struct store *store, uint64_t number, struct selection *selection) {
    if (number == 0 || number > max_u64(store_classes(store)->count, MEMCACHED_CLASS_COUNT))
        return false;
    selection->classes[number - 1] = true;
    return true;
}

/* `list` is "all", "hash", or numbers between commas. */
static bool select_classes(const struct store *store, struct span list,
                           struct selection *selection) {
    if (text_is(list, "all") || text_is(list, "hash")) {
        memset(selection->classes, true, sizeof selection->classes);
        return true;
    }
    for (bool has_more = true; has_more;) {
        struct span word = list;
        has_more = text_split(list, ',', &word, &list);
        uint64_t number;
        if (word.length &&
            (!number_parse_unsigned(word, &number) || !select_class(store, number, selection)))
            return false;
    }
    return memchr(selection->classes, true, sizeof selection->classes);
}

void parse_class_list(const struct words *words, struct msg *msg) {
    msg->args.value = words->at[0];
}

static enum run_result crawl(struct server_state *server, struct msg *msg, const char *refusal,
                             const struct dump_format *format, struct reply *reply) {
    if (msg->long_reply)
        return go_on(server, msg, format, reply);
    if (server->refuses_dumps)
        return answer(reply, refusal);
    struct selection selection = {.most_keys = UINT64_MAX};
    if (!select_classes(server->store, msg->args.value, &selection))
        return answer(reply, "BADCLASS invalid class id");
    return begin(server, msg, &selection, format, reply);
}

enum run_result dump_metadata(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const struct dump_format format = {.opening = "", .ending = "END", .put = put_metadata};
    return crawl(server, msg, "ERROR metadump not allowed", &format, reply);
}

enum run_result dump_meta_gets(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const struct dump_format format = {
        .opening = "OK\r\n", .ending = "EN", .put = put_meta_get};
    return crawl(server, msg, "ERROR key dump not allowed", &format, reply);
}

/* A class, and a limit on keys, which is none if zero. */
void parse_cachedump(const struct words *words, struct msg *msg) {
    if (words->count < 2)
        msg->args.error = "CLIENT_ERROR bad command line";
    else if (!number_parse_unsigned(words->at[1], &msg->args.number))
        msg->args.error = ERROR_BAD_LINE;
    else
        msg->args.value = words->at[0];
}

enum run_result dump_class(struct server_state *server, struct msg *msg, struct reply *reply) {
    static const struct dump_format format = {.opening = "", .ending = "END", .put = put_item};
    if (msg->long_reply)
        return go_on(server, msg, &format, reply);
    if (server->refuses_dumps)
        return answer(reply, "CLIENT_ERROR stats cachedump not allowed");
    struct selection selection = {.most_keys = msg->args.number ? msg->args.number : UINT64_MAX};
    uint64_t number;
    if (!number_parse_unsigned(msg->args.value, &number))
        return answer(reply, ERROR_BAD_LINE);
    if (number == 0) /* where memcdump starts */
        return answer(reply, format.ending);
    if (!select_class(server->store, number, &selection))
        return answer(reply, "CLIENT_ERROR Illegal slab id");
    return begin(server, msg, &selection, &format, reply);
}
