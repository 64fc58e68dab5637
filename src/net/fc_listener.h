/* The listening sockets. Binding comes early in the start, so that a busy port is refused before
 * anything is touched; listening comes last, so that clients fail over while a cache loads. */
#ifndef FC_LISTENER_H
#define FC_LISTENER_H

#include <sys/types.h>

#include "util/fc_error.h"

enum {
    LISTENER_MAX_SOCKETS = 16, /* a host name may have several addresses */
    /* The kernel ends a TCP connection whose client has for this long taken none of the reply that
     * waits for it, or has answered no keepalive probe. */
    LISTENER_UNANSWERED_SECONDS = 160,
};

enum socket_protocol {
    SOCKET_MEMCACHE,
    SOCKET_HTTP,
};

/* What the clients of a socket speak. */
struct socket_kind {
    enum socket_protocol protocol;
    bool is_tls;
    bool is_loopback; /* binding sets it, from the address */
};

struct listening_socket {
    int fd;
    struct socket_kind kind;
};

/* Starts zeroed. Each call to bind adds sockets. */
struct listener {
    struct listening_socket sockets[LISTENER_MAX_SOCKETS];
    size_t count;
    int backlog;           /* the caller may set it; zero for as long as the kernel allows */
    const char *unix_path; /* a socket file that is ours to remove */
    bool is_public;        /* reachable from other machines */
    char name[1024];       /* all of its addresses, for messages */
};

/* `endpoints` is a list for address_next_endpoint(). `port` is for the entries that name none. */
bool listener_bind_tcp(struct listener *listener, const char *endpoints, uint16_t port,
                       struct socket_kind kind, struct error *error);
bool listener_bind_unix(struct listener *listener, const char *path, mode_t mode,
                        struct socket_kind kind, struct error *error);
/* `endpoints` is --http: a port on loopback, or a list as above in which each entry has a port. */
bool listener_bind_http(struct listener *listener, const char *endpoints, bool is_tls,
                        struct error *error);
int listener_backlog(const struct listener *listener);
bool listener_listen(struct listener *listener, struct error *error);

/* Safe to call twice, and after a failure. */
void listener_close(struct listener *listener);

#endif
