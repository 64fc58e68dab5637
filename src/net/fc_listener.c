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

enum {
    SOCKET_TYPE = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
    BACKLOG = 65535, /* the kernel caps it at net.core.somaxconn */
    /* A client that has vanished is noticed within three minutes. */
    KEEPALIVE_IDLE_SECONDS = 120,
    KEEPALIVE_INTERVAL_SECONDS = 15,
    UNANSWERED_SECONDS = 160, /* for probes and for replies alike */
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

static bool fail(const struct listener *listener, int cause, struct error *error) {
    const char *fix = "check -a, -p and --unix-socket";
    if (cause == EADDRINUSE)
        fix = "stop what listens there, or choose another with -p or --unix-socket";
    else if (cause == EACCES)
        fix = "start as root (with -u), or choose another with -p or --unix-socket";
    else if (cause == EADDRNOTAVAIL)
        fix = "give -a an address of this machine";
    else if (cause == E2BIG)
        fix = "give -a fewer addresses";
    return error_set(error, "cannot listen on %s: %s; %s", listener->name, strerror(cause), fix);
}

/* Returns zero or an errno value. Accepted sockets inherit the options. */
static int bind_address(struct listener *listener, const struct addrinfo *address, bool is_alone) {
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
    set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, UNANSWERED_SECONDS * 1000);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    if (bind(fd, address->ai_addr, address->ai_addrlen) < 0) {
        int cause = errno;
        close(fd);
        return cause;
    }
    listener->fds[listener->count++] = fd;
    listener->is_public |= !is_loopback(address->ai_addr);
    return 0;
}

static bool is_bound(const struct listener *listener, const struct addrinfo *address) {
    for (size_t i = 0; i < listener->count; i++) {
        struct sockaddr_storage bound;
        socklen_t length = sizeof bound;
        if (getsockname(listener->fds[i], (struct sockaddr *)&bound, &length) == 0 &&
            length == address->ai_addrlen && memcmp(&bound, address->ai_addr, length) == 0)
            return true;
    }
    return false;
}

static bool bind_host(struct listener *listener, const char *host, uint16_t port, bool is_alone,
                      struct error *error) {
    snprintf(listener->name, sizeof listener->name, strchr(host, ':') ? "[%s]:%u" : "%s:%u", host,
             port);
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    int failure = getaddrinfo(host, service, &hints, &found);
    if (failure)
        return error_set(error, "cannot resolve %s: %s; give -a an address or a host name", host,
                         gai_strerror(failure));

    /* A name may have addresses of a family that this machine does not run. */
    int cause = 0;
    bool is_fatal = false, has_address = false;
    for (const struct addrinfo *address = found; address && !is_fatal; address = address->ai_next) {
        cause = is_bound(listener, address) ? 0 : bind_address(listener, address, is_alone);
        is_fatal = cause && cause != EAFNOSUPPORT && cause != EADDRNOTAVAIL && cause != E2BIG;
        has_address |= !cause;
    }
    freeaddrinfo(found);
    return (has_address && !is_fatal) || fail(listener, cause, error);
}

bool listener_bind_tcp(struct listener *listener, const char *hosts, uint16_t port,
                       struct error *error) {
    for (const char *rest = hosts;; rest++) {
        char host[256];
        size_t length = strcspn(rest, ",");
        snprintf(host, sizeof host, "%.*s", (int)length, rest);
        if (!bind_host(listener, host, port, !strchr(hosts, ','), error))
            return false;
        rest += length;
        if (!*rest)
            break;
    }
    if (strchr(hosts, ','))
        snprintf(listener->name, sizeof listener->name, "%s, port %u", hosts, port);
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
        unlink(address->sun_path);
    close(probe);
}

bool listener_bind_unix(struct listener *listener, const char *path, mode_t mode,
                        struct error *error) {
    snprintf(listener->name, sizeof listener->name, "%s", path);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path)
        return fail(listener, ENAMETOOLONG, error);
    memcpy(address.sun_path, path, strlen(path));
    remove_if_stale(&address);

    int fd = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (fd < 0)
        return fail(listener, errno, error);
    listener->fds[listener->count++] = fd;
    mode_t old_mask = umask(~mode & 0777);
    int result = bind(fd, (const struct sockaddr *)&address, sizeof address);
    umask(old_mask);
    if (result < 0)
        return fail(listener, errno, error);
    listener->unix_path = path;
    return true;
}

bool listener_listen(struct listener *listener, struct error *error) {
    for (size_t i = 0; i < listener->count; i++)
        if (listen(listener->fds[i], BACKLOG) < 0)
            return fail(listener, errno, error);
    return true;
}

void listener_close(struct listener *listener) {
    while (listener->count)
        close(listener->fds[--listener->count]);
    if (listener->unix_path)
        unlink(listener->unix_path);
    listener->unix_path = NULL;
}
