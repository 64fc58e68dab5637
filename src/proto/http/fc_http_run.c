#include "proto/http/fc_http_run.h"

#include "proto/fc_auth.h"
#include "proto/fc_operations.h"
#include "proto/fc_usage_query.h"
#include "proto/fc_value.h"
#include "proto/http/fc_prometheus.h"
#include "proto/http/fc_status_page.h"
#include "util/fc_text.h"

#define PLAIN_TEXT "text/plain; charset=utf-8"
#define ALLOW_HEADER "Allow: GET, HEAD, OPTIONS\r\n"

/* The page may load and run nothing but its own files, whatever a key holds. */
#define COMMON_HEADERS                                                                             \
    "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"                               \
    "Content-Security-Policy: default-src 'self'; img-src data:; base-uri 'none'\r\n"

struct response {
    const char *status, *content_type;
    const char *more_headers; /* each with its CRLF */
    struct body body;
};

static const struct route {
    const char *path, *content_type;
    void (*write)(const struct server_state *server, struct body *body);
    /* Set if `write` shows keys, and used in its place for a request that may not see them. */
    void (*write_without_keys)(const struct server_state *server, struct body *body);
} routes[] = {
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", prometheus_write, NULL},
    {"/", "text/html; charset=utf-8", status_page_write_html, NULL},
    {"/status.css", "text/css; charset=utf-8", status_page_write_style, NULL},
    {"/status.js", "text/javascript; charset=utf-8", status_page_write_script, NULL},
    {"/status.json", "application/json", status_page_write_figures,
     status_page_write_figures_without_keys},
};

static void refuse(struct response *response, const char *status, const char *more_headers,
                   const char *advice) {
    response->status = status;
    response->content_type = PLAIN_TEXT;
    response->more_headers = more_headers;
    response->body.length = 0;
    response->body.is_cut = false;
    body_print(&response->body, "%s: %s\n", status, advice);
}

static void refuse_malformed(struct response *response, const char *status) {
    if (strcmp(status, HTTP_BAD_METHOD) == 0)
        refuse(response, status, ALLOW_HEADER, "use GET, HEAD or OPTIONS");
    else if (strcmp(status, HTTP_TOO_LARGE) == 0)
        refuse(response, status, "", "send at most 8 KB, cookies included");
    else
        refuse(response, status, "", "this port takes HTTP/1.1 requests with no body");
}

/* A browser's first request has no credentials, which does not count as a failed login. */
static bool log_in(struct server_state *server, struct msg *msg) {
    struct span credentials = msg->http.credentials, user = {"", 0}, password = {"", 0};
    if (!server->auth || msg->http.is_logged_in)
        return true;
    if (!credentials.length)
        return false;
    char login[TEXT_BASE64_BYTES(AUTH_MAX_LOGIN_BYTES)];
    if (credentials.length <= sizeof login)
        text_split((struct span){login, text_decode_base64(credentials, login)}, ':', &user,
                   &password);
    return msg->http.is_logged_in = operation_log_in(server, user, password);
}

/* HAProxy's check is "OPTIONS /" unless it is told otherwise. */
static bool is_health_check(const struct msg *msg) {
    struct span path = msg->args.value;
    return text_is(path, "/health") ||
           (msg->http.method == HTTP_OPTIONS && (text_is(path, "/") || text_is(path, "*")));
}

static void answer_health(const struct server_state *server, struct response *response) {
    const char *fault = server_fault(server);
    if (fault)
        refuse(response, "503 Service Unavailable", "", fault);
    else
        body_put(&response->body, text_span("ok\n"));
}

/* A web page that has rebound its own name to this machine knows no login. */
static bool may_see_keys(const struct server_state *server, const struct msg *msg) {
    return !server->refuses_dumps && (server->auth || !msg->http.may_be_rebound);
}

static void answer_path(const struct server_state *server, const struct msg *msg,
                        struct response *response) {
    for (const struct route *route = routes; route < routes + COUNT_OF(routes); route++) {
        if (!text_is(msg->args.value, route->path))
            continue;
        if (msg->http.method == HTTP_OPTIONS)
            return;
        response->content_type = route->content_type;
        bool hides_keys = route->write_without_keys && !may_see_keys(server, msg);
        (hides_keys ? route->write_without_keys : route->write)(server, &response->body);
        if (response->body.is_cut)
            refuse(response, "500 Internal Server Error", "", "the response is too large");
        return;
    }
    refuse(response, "404 Not Found", "", "try /, /metrics or /health");
}

/* The value of a parameter of the query, still percent-encoded. It is empty if there is none. */
static struct span parameter_of(struct span query, const char *wanted) {
    for (bool has_more = true; has_more;) {
        struct span pair = query, name, value;
        has_more = text_split(query, '&', &pair, &query);
        if (text_split(pair, '=', &name, &value) && text_is(name, wanted))
            return value;
    }
    return text_span("");
}

/* This is the one path that may wait for the device. */
static enum run_result answer_prefixes(struct server_state *server, struct msg *msg,
                                       struct response *response) {
    static const struct {
        const char *status, *advice;
    } refusals[] = {
        [USAGE_TEXT_TOO_LONG] = {HTTP_BAD_REQUEST, "a prefix has at most 250 bytes"},
        [USAGE_READ_TIMED_OUT] = {"503 Service Unavailable", "timed out reading the device"},
        [USAGE_OUT_OF_MEMORY] = {"503 Service Unavailable", "out of memory"},
    };
    if (msg->http.method == HTTP_OPTIONS)
        return RUN_DONE;
    if (!may_see_keys(server, msg)) {
        refuse(response, "403 Forbidden", "",
               server->refuses_dumps ? "keys are hidden by --disable-dumping"
                                     : "keys are shown only to localhost or to an IP address");
        return RUN_DONE;
    }
    struct store_usage usage;
    enum usage_outcome outcome;
    enum run_result result =
        usage_query_run(server, msg, parameter_of(msg->http.query, "under"), "%", &usage, &outcome);
    if (result != RUN_DONE)
        return result;
    response->content_type = "application/json";
    if (outcome == USAGE_ESTIMATED)
        status_page_write_usage(&usage, &response->body);
    else
        refuse(response, refusals[outcome].status, "", refusals[outcome].advice);
    return RUN_DONE;
}

static enum run_result send_response(struct server_state *server, struct msg *msg,
                                     const struct response *response, struct reply *reply) {
    bool closes = msg->args.error || msg->http.closes;
    struct span body = {response->body.bytes,
                        msg->http.method == HTTP_HEAD ? 0 : response->body.length};
    enum run_result secured = value_secure_text(server, msg, body, reply);
    if (secured != RUN_DONE)
        return secured;
    reply_text(reply, "HTTP/1.1 ");
    reply_line(reply, response->status);
    reply_text(reply, "Content-Type: ");
    reply_line(reply, response->content_type);
    reply_text(reply, response->more_headers);
    reply_text(reply, closes ? "Connection: close\r\n" : "");
    reply_number(reply, COMMON_HEADERS "Content-Length: ", response->body.length);
    reply_text(reply, "\r\n\r\n");
    value_send_text(msg, body, reply);
    return closes ? RUN_CLOSE : RUN_DONE;
}

enum run_result http_run(struct server_state *server, struct msg *msg, struct reply *reply) {
    struct response response; /* an initializer would clear all of the body */
    response.status = "200 OK";
    response.content_type = PLAIN_TEXT;
    response.more_headers = msg->http.method == HTTP_OPTIONS ? ALLOW_HEADER : "";
    response.body.length = 0;
    response.body.is_cut = false;
    enum run_result result = RUN_DONE;
    if (msg->args.error)
        refuse_malformed(&response, msg->args.error);
    else if (is_health_check(msg))
        answer_health(server, &response);
    else if (!log_in(server, msg))
        refuse(&response, "401 Unauthorized",
               "WWW-Authenticate: Basic realm=\"fatcache\", charset=\"UTF-8\"\r\n",
               "log in with an account from the file given to -Y");
    else if (text_is(msg->args.value, "/prefixes.json"))
        result = answer_prefixes(server, msg, &response);
    else
        answer_path(server, msg, &response);
    return result == RUN_DONE ? send_response(server, msg, &response, reply) : result;
}
