#include "net/fc_listener.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "net/fc_address.h"
#include "util/fc_number.h"
#include "util/fc_path.h"
#include "util/fc_text.h"

enum {
    SOCKET_TYPE = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
    LONGEST_BACKLOG = 65535, /* the kernel caps it at net.core.somaxconn */
    /* A client that has vanished is noticed within three minutes. */
    KEEPALIVE_IDLE_SECONDS = 120,
    KEEPALIVE_INTERVAL_SECONDS = 15,
};

static void set_option(int fd, int level, int name, int value) {
    setsockopt(fd, level, name, &value, sizeof value);
}

static bool is_loopback(const struct sockaddr *address) {
    if (address->sa_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 == 127;
    const struct in6_addr *ip = &((const struct sockaddr_in6 *)address)->sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(ip) || (IN6_IS_ADDR_V4MAPPED(ip) && ip->s6_addr[12] == 127);
}

static bool fail(const char *name, int cause, struct error *error) {
    const char *fix = "check -l, -p, --unix-socket and --http";
    if (cause == EADDRINUSE)
        fix = "stop what listens there, or choose another with -p, --unix-socket or --http";
    else if (cause == EACCES)
        fix = "start as root (with -u), or choose another with -p, --unix-socket or --http";
    else if (cause == EADDRNOTAVAIL)
        fix = "listen on an address of this machine";
    else if (cause == E2BIG)
        fix = "listen on fewer addresses";
    return error_set(error, "cannot listen on %s: %s; %s", name, path_strerror(cause), fix);
}

static void add_name(struct listener *listener, const char *name, const char *remark) {
    size_t length = strlen(listener->name);
    snprintf(listener->name + length, sizeof listener->name - length, "%s%s%s", length ? ", " : "",
             name, remark);
}

/* Returns zero or an errno value. Accepted sockets inherit the options. */
static int bind_address(struct listener *listener, const struct addrinfo *address,
                        struct socket_kind kind, bool is_alone) {
    if (listener->count == LISTENER_MAX_SOCKETS)
        return E2BIG;
    int fd = socket(address->ai_family, SOCKET_TYPE, 0);
    if (fd < 0)
        return errno;
    /* In a list, :: leaves IPv4 to the others. */
    if (address->ai_family == AF_INET6 && !is_alone)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, LISTENER_UNANSWERED_SECONDS * 1000);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    if (bind(fd, address->ai_addr, address->ai_addrlen) < 0) {
        int cause = errno;
        close(fd);
        return cause;
    }
    kind.is_loopback = is_loopback(address->ai_addr);
    listener->sockets[listener->count++] = (struct listening_socket){fd, kind};
    listener->is_public |= !kind.is_loopback;
    return 0;
}

static const struct listening_socket *socket_at(const struct listener *listener,
                                                const struct addrinfo *address) {
    for (size_t i = 0; i < listener->count; i++) {
        struct sockaddr_storage bound;
        socklen_t length = sizeof bound;
        if (getsockname(listener->sockets[i].fd, (struct sockaddr *)&bound, &length) == 0 &&
            length == address->ai_addrlen && memcmp(&bound, address->ai_addr, length) == 0)
            return &listener->sockets[i];
    }
    return NULL;
}

/* An address may be named twice, but not for two kinds of client. */
static int bind_once(struct listener *listener, const struct addrinfo *address,
                     struct socket_kind kind, bool is_alone) {
    const struct listening_socket *bound = socket_at(listener, address);
    if (!bound)
        return bind_address(listener, address, kind, is_alone);
    return bound->kind.protocol == kind.protocol && bound->kind.is_tls == kind.is_tls ? 0
                                                                                      : EADDRINUSE;
}

static bool bind_endpoint(struct listener *listener, const struct endpoint *endpoint,
                          struct socket_kind kind, bool is_alone, struct error *error) {
    const char *host = endpoint->host;
    char server[8], name[sizeof endpoint->host + sizeof "[]:65535"];
    snprintf(server, sizeof server, "%u", endpoint->port);
    snprintf(name, sizeof name, strchr(host, ':') ? "[%s]:%s" : "%s:%s", host, server);
    add_name(listener, name,
             kind.protocol == SOCKET_HTTP        ? " (HTTP)"
             : kind.is_tls && endpoint->is_plain ? " (no TLS)"
                                                 : "");
    kind.is_tls &= !endpoint->is_plain;

    bool is_any = strcmp(host, "*") == 0;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV | AI_PASSIVE};
    struct addrinfo *found;
    int failure = getaddrinfo(is_any ? NULL : host, server, &hints, &found);
    if (failure)
        return error_set(error, "cannot resolve %s: %s; listen on an address or a host name", host,
                         gai_strerror(failure));

    /* A name may have addresses of a family that this machine does not run. */
    int cause = 0;
    bool is_fatal = false, has_address = false;
    for (const struct addrinfo *address = found; address && !is_fatal; address = address->ai_next) {
        cause = bind_once(listener, address, kind, is_alone && !is_any);
        is_fatal = cause && cause != EAFNOSUPPORT && cause != EADDRNOTAVAIL && cause != E2BIG;
        has_address |= !cause;
    }
    freeaddrinfo(found);
    return (has_address && !is_fatal) || fail(name, cause, error);
}

bool listener_bind_tcp(struct listener *listener, const char *endpoints, uint16_t port,
                       struct socket_kind kind, struct error *error) {
    for (const char *rest = endpoints; rest;) {
        struct endpoint endpoint;
        if (!address_next_endpoint(&rest, &endpoint))
            return fail(endpoints, EINVAL, error);
        if (!endpoint.port)
            endpoint.port = port;
        if (!bind_endpoint(listener, &endpoint, kind, !strchr(endpoints, ','), error))
            return false;
    }
    return true;
}

/* Removes a socket file that a killed process has left, and nothing else. */
static void remove_if_stale(const struct sockaddr_un *address) {
    struct stat status;
    if (lstat(address->sun_path, &status) < 0 || !S_ISSOCK(status.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (probe < 0)
        return;
    if (connect(probe, (const struct sockaddr *)address, sizeof *address) < 0 &&
        errno == ECONNREFUSED)
        path_unlink(address->sun_path);
    close(probe);
}

bool listener_bind_http(struct listener *listener, const char *endpoints, bool is_tls,
                        struct error *error) {
    struct socket_kind kind = {.protocol = SOCKET_HTTP, .is_tls = is_tls};
    size_t mark_length = strncmp(endpoints, "notls:", strlen("notls:")) ? 0 : strlen("notls:");
    uint64_t port;
    if (number_parse_unsigned(text_span(endpoints + mark_length), &port) && port &&
        port <= UINT16_MAX)
        return listener_bind_tcp(listener, mark_length ? "notls:127.0.0.1" : "127.0.0.1",
                                 (uint16_t)port, kind, error);
    struct endpoint endpoint;
    for (const char *rest = endpoints; rest;)
        if (!address_next_endpoint(&rest, &endpoint) || !endpoint.port)
            return error_set(
                error,
                "--http cannot be '%s'; give a port from 1 to 65535, as in --http=9180 "
                "for this machine or --http=0.0.0.0:9180 for all",
                endpoints);
    return listener_bind_tcp(listener, endpoints, 0, kind, error);
}

bool listener_bind_unix(struct listener *listener, const char *path, mode_t mode,
                        struct socket_kind kind, struct error *error) {
    add_name(listener, path, "");
    if (listener->count == LISTENER_MAX_SOCKETS)
        return fail(path, E2BIG, error);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path)
        return fail(path, ENAMETOOLONG, error);
    memcpy(address.sun_path, path, strlen(path));
    int cause = path_check_folders(path);
    if (cause)
        return fail(path, cause, error);
    remove_if_stale(&address);

    int fd = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (fd < 0)
        return fail(path, errno, error);
    listener->sockets[listener->count++] = (struct listening_socket){fd, kind};
    mode_t old_mask = umask(~mode & 0777);
    int result = bind(fd, (const struct sockaddr *)&address, sizeof address);
    umask(old_mask);
    if (result < 0)
        return fail(path, errno, error);
    listener->unix_path = path;
    return true;
}

int listener_backlog(const struct listener *listener) {
    return listener->backlog ? listener->backlog : LONGEST_BACKLOG;
}

bool listener_listen(struct listener *listener, struct error *error) {
    for (size_t i = 0; i < listener->count; i++)
        if (listen(listener->sockets[i].fd, listener_backlog(listener)) < 0)
            return fail(listener->name, errno, error);
    return true;
}

void listener_close(struct listener *listener) {
    while (listener->count)
        close(listener->sockets[--listener->count].fd);
    if (listener->unix_path)
        path_unlink(listener->unix_path);
    listener->unix_path = NULL;
}
