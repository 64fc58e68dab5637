#include "proto/http/fc_http_framing.h"

#include <arpa/inet.h>
#include <strings.h>

#include "proto/http/fc_http_run.h"
#include "util/fc_text.h"

static const struct command request = COMMAND("HTTP", http_run, 0, 0);

static bool is_named(struct span text, const char *name) {
    return text.length == strlen(name) && strncasecmp(text.bytes, name, text.length) == 0;
}

/* Takes a line that ends in CRLF or LF. False if it has not all arrived. */
static bool next_line(struct span *rest, struct span *line) {
    if (!text_split(*rest, '\n', line, rest))
        return false;
    line->length -= line->length && line->bytes[line->length - 1] == '\r';
    return true;
}

static bool is_address(int family, struct span host) {
    char text[INET6_ADDRSTRLEN] = "";
    struct in6_addr address;
    if (host.length >= sizeof text || memchr(host.bytes, '\0', host.length))
        return false;
    memcpy(text, host.bytes, host.length);
    return inet_pton(family, text, &address) == 1;
}

/* Whether a browser would have asked DNS for the host of "host[:port]". It asks about no IP
 * address, and about no name that is localhost or ends in .localhost. */
static bool needs_dns(struct span authority) {
    struct span host = authority, rest;
    if (host.length && host.bytes[0] == '[' && text_split(authority, ']', &host, &rest))
        return !is_address(AF_INET6, (struct span){host.bytes + 1, host.length - 1});
    text_split(authority, ':', &host, &rest);
    struct span last_label = host;
    while (text_split(last_label, '.', &rest, &last_label))
        continue;
    return !is_named(last_label, "localhost") && !is_address(AF_INET, host);
}

/* The target is /path?query, or from a proxy http://host/path?query. */
static void parse_target(struct span target, struct msg *msg) {
    struct span scheme, rest, authority;
    msg->http.query = text_span("");
    text_split(target, '?', &target, &msg->http.query);
    msg->args.value = target;
    if (!text_split(target, ':', &scheme, &rest) || rest.length < 2 ||
        !(is_named(scheme, "http") || is_named(scheme, "https")))
        return;
    authority = (struct span){rest.bytes + 2, rest.length - 2};
    msg->args.value = text_split(authority, '/', &authority, &rest)
                          ? (struct span){rest.bytes - 1, rest.length + 1}
                          : text_span("/");
    msg->http.may_be_rebound = needs_dns(authority);
}

/* Returns the status with which to refuse the request, or NULL. */
static const char *parse_request_line(struct span line, struct msg *msg) {
    static const char *const methods[] = {
        [HTTP_GET] = "GET", [HTTP_HEAD] = "HEAD", [HTTP_OPTIONS] = "OPTIONS"};
    struct span method = text_next_word(&line), target = text_next_word(&line);
    struct span version = text_next_word(&line);
    msg->http.closes = text_is(version, "HTTP/1.0");
    if (line.length || !(msg->http.closes || text_is(version, "HTTP/1.1")))
        return HTTP_BAD_REQUEST;
    parse_target(target, msg);
    for (unsigned i = 0; i < COUNT_OF(methods); i++) {
        if (text_is(method, methods[i])) {
            msg->http.method = i;
            return NULL;
        }
    }
    return HTTP_BAD_METHOD;
}

static bool lists(struct span list, const char *wanted) {
    for (struct span item; text_split(list, ',', &item, &list);)
        if (is_named(text_trim(item), wanted))
            return true;
    return is_named(text_trim(list), wanted);
}

/* Returns the status with which to refuse the request, or NULL. */
static const char *parse_header(struct span line, struct msg *msg) {
    struct span name, value;
    if (!text_split(line, ':', &name, &value) || !name.length ||
        text_trim(name).length != name.length)
        return HTTP_BAD_REQUEST;
    value = text_trim(value);
    /* A body would be taken for the next request. */
    if (is_named(name, "transfer-encoding") ||
        (is_named(name, "content-length") && !text_is(value, "0")))
        return HTTP_BAD_REQUEST;
    if (is_named(name, "host"))
        msg->http.may_be_rebound |= needs_dns(value);
    if (is_named(name, "connection"))
        msg->http.closes |= lists(value, "close");
    if (is_named(name, "authorization") && is_named(text_next_word(&value), "basic"))
        msg->http.credentials = text_trim(value);
    return NULL;
}

/* Returns the length of the request up to its end or its first fault, or zero if it needs more. */
static size_t parse_request(struct span input, struct msg *msg) {
    msg->http = (struct http_fields){0};
    bool has_begun = false;
    for (struct span rest = input, line; next_line(&rest, &line);) {
        if (line.length)
            msg->args.error = has_begun ? parse_header(line, msg) : parse_request_line(line, msg);
        if (msg->args.error || (has_begun && !line.length))
            return input.length - rest.length;
        has_begun |= line.length > 0;
    }
    return 0;
}

static size_t frame(struct parser *parser, const struct parser_limits *limits, struct span input,
                    struct msg *msg) {
    (void)limits;
    input.length = min_u64(input.length, HTTP_MAX_REQUEST_BYTES);
    size_t searched = parser->needed_bytes ? parser->needed_bytes - 1 : 0;
    bool is_full = input.length == HTTP_MAX_REQUEST_BYTES;
    bool has_new_line = memchr(input.bytes + searched, '\n', input.length - searched);
    size_t length = has_new_line || is_full ? parse_request(input, msg) : 0;
    if (!length && is_full) {
        msg->args.error = HTTP_TOO_LARGE;
        length = input.length;
    }
    msg->args.command = &request;
    parser->needed_bytes = length ? 0 : (uint32_t)input.length + 1;
    return length;
}

/* A public listener takes any Host, because other machines know the server by name. */
static size_t frame_for_any_host(struct parser *parser, const struct parser_limits *limits,
                                 struct span input, struct msg *msg) {
    size_t length = frame(parser, limits, input, msg);
    msg->http.may_be_rebound = false;
    return length;
}

/* Each request brings its own login, so the session itself is never logged in. */
const struct dialect http_dialect = {
    .frame = frame_for_any_host, .run_refused = http_run, .run_before_login = http_run};
const struct dialect http_loopback_dialect = {
    .frame = frame, .run_refused = http_run, .run_before_login = http_run};
