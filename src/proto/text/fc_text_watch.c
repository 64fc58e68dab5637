#include "proto/text/fc_text_watch.h"

#include <stdlib.h>

#include "util/fc_text.h"

enum {
    /* The longest line has a key that is all escapes, and may follow a line about lost ones. */
    LINE_BYTES = TEXT_URI_BYTES(ITEM_MAX_KEY_BYTES) + 250,
    /* One watcher keeps up with two busy clients. A crowd of watchers shares as many lines. */
    LINES_PER_TURN = 1024,
    CONNECTION_TYPES = WATCH_BIT(WATCH_CONN_NEW) | WATCH_BIT(WATCH_CONN_CLOSE),
};

struct watching {
    struct long_reply long_reply;
    struct server_state *server;
    struct watcher *watcher;
};

#define LACKING(name, why)                                                                         \
    { name, 0, "ERROR cannot watch " name ": " why }

static const struct kind {
    const char *name;
    unsigned types;
    const char *refusal;
} kinds[] = {
    {"fetchers", WATCH_BIT(WATCH_ITEM_GET), NULL},
    {"mutations", WATCH_BIT(WATCH_ITEM_STORE), NULL},
    {"deletions", WATCH_BIT(WATCH_DELETED), NULL},
    {"connevents", CONNECTION_TYPES, NULL},
    LACKING("evictions", "fatcache evicts items without reading their keys"),
    LACKING("rawcmds", "use fetchers, mutations and deletions"),
    LACKING("sysevents", "see the log"),
    LACKING("proxyreqs", "fatcache is not a proxy"),
    LACKING("proxyevents", "fatcache is not a proxy"),
    LACKING("proxyuser", "fatcache is not a proxy"),
};

void parse_watch(const struct words *words, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    args->number = words->count ? 0 : kinds[0].types;
    for (size_t i = 0; i < min_u64(words->count, COUNT_OF(words->at)) && !args->error; i++) {
        const struct kind *kind = kinds;
        while (kind < kinds + COUNT_OF(kinds) && !text_is(words->at[i], kind->name))
            kind++;
        bool is_known = kind < kinds + COUNT_OF(kinds);
        args->error = is_known ? kind->refusal : ERROR_UNKNOWN;
        args->number |= is_known ? kind->types : 0;
    }
}

static void close_watching(struct long_reply *long_reply) {
    struct watching *watching = CONTAINER_OF(long_reply, struct watching, long_reply);
    watching->server->metrics.log_watchers--;
    watcher_close(watching->watcher);
    free(watching);
}

static enum run_result refuse(struct reply *reply, const char *line) {
    reply_line(reply, line);
    return RUN_DONE;
}

enum run_result text_watch(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct watch *watch = &server->insight->watch;
    unsigned types = (unsigned)msg->args.number;
    if (server->refuses_watch)
        return refuse(reply, "CLIENT_ERROR watch commands not allowed");
    if (server->refuses_dumps && (types & ~CONNECTION_TYPES))
        return refuse(reply, "CLIENT_ERROR watching keys not allowed");
    if (watch->watcher_count == WATCH_MAX_WATCHERS)
        return refuse(reply, "WATCHER_TOO_MANY log watcher limit reached");
    struct watching *watching = malloc(sizeof *watching);
    struct watcher *watcher = watching ? watcher_open(watch, types, msg->request.waiter) : NULL;
    if (!watcher) {
        free(watching);
        return refuse(reply, "WATCHER_FAILED failed to add log watcher");
    }
    *watching =
        (struct watching){.long_reply.close = close_watching, .server = server, .watcher = watcher};
    msg->long_reply = &watching->long_reply;
    server->metrics.log_watchers++;
    reply_line(reply, "OK");
    return RUN_WATCHING;
}

static void put_word(struct reply *reply, const char *prefix, const char *word) {
    reply_text(reply, prefix);
    reply_text(reply, word);
}

static void put_item_event(const struct watch_event *event, struct reply *reply) {
    reply_text(reply, " key=");
    reply->at += text_encode_uri((struct span){event->text, event->text_length}, reply->at);
    if (event->type != WATCH_DELETED)
        put_word(reply, " status=", event->status);
    if (event->type != WATCH_ITEM_GET)
        put_word(reply, " cmd=", event->command);
    if (event->type == WATCH_ITEM_STORE)
        reply_number(reply, " ttl=", event->ttl);
    reply_number(reply, " clsid=", event->class_number);
    if (event->type != WATCH_DELETED)
        reply_number(reply, " cfd=", (uint64_t)event->client);
    reply_number(reply, " size=", event->value_bytes);
}

/* The address is tcp:HOST:PORT or tcp6:[HOST]:PORT, or else that of a Unix socket. */
static void put_connection_event(const struct watch_event *event, struct reply *reply) {
    struct span family = {"", 0}, host = {"", 0}, port = text_span("0");
    text_split((struct span){event->text, event->text_length}, ':', &family, &host);
    const char *colon = memrchr(host.bytes, ':', host.length);
    bool is_six = text_is(family, "tcp6"), is_tcp = colon && (is_six || text_is(family, "tcp"));
    if (is_tcp) {
        port = (struct span){colon + 1, (size_t)(host.bytes + host.length - colon - 1)};
        host = (struct span){host.bytes + is_six, host.length - port.length - (is_six ? 3 : 1)};
    }
    reply_text(reply, " rip=");
    reply_span(reply, is_tcp ? host : text_span("unix"));
    reply_text(reply, " rport=");
    reply_span(reply, port);
    put_word(reply, " transport=", is_tcp ? "tcp" : "local");
    if (event->type == WATCH_CONN_CLOSE)
        put_word(reply, " reason=", event->status);
    reply_number(reply, " cfd=", (uint64_t)event->client);
}

static void put_event(const struct watch_event *event, struct reply *reply) {
    static const char *const names[] = {
        [WATCH_ITEM_GET] = "item_get",     [WATCH_ITEM_STORE] = "item_store",
        [WATCH_DELETED] = "deleted",       [WATCH_CONN_NEW] = "conn_new",
        [WATCH_CONN_CLOSE] = "conn_close",
    };
    /* The leading 1 keeps the zeros of the fraction, and becomes the point. */
    reply_number(reply, "ts=", event->unix_us / 1000000);
    char *point = reply->at;
    reply_number(reply, "", 1000000 + event->unix_us % 1000000);
    *point = '.';
    reply_number(reply, " gid=", event->number);
    put_word(reply, " type=", names[event->type]);
    if (WATCH_BIT(event->type) & CONNECTION_TYPES)
        put_connection_event(event, reply);
    else
        put_item_event(event, reply);
    reply_text(reply, "\n"); /* with no CR, as in memcached */
}

enum run_result text_watch_go_on(struct server_state *server, struct long_reply *long_reply,
                                 struct reply *reply) {
    struct watcher *watcher = CONTAINER_OF(long_reply, struct watching, long_reply)->watcher;
    for (unsigned done = 0; done < LINES_PER_TURN / watcher->watch->watcher_count; done++) {
        if (!reply_reserve(reply, LINE_BYTES))
            return RUN_AWAITS_MEMORY;
        uint64_t lost = watcher_take_lost(watcher);
        server->metrics.log_watcher_skipped += lost;
        if (lost) {
            reply_number(reply, "skipped=", lost);
            reply_text(reply, "\n");
        }
        struct watch_event event;
        if (!watcher_next(watcher, &event))
            return RUN_DONE;
        put_event(&event, reply);
        server->metrics.log_watcher_sent++;
    }
    return RUN_UNFINISHED;
}
