/* The listening sockets. Binding comes early in the start, so that a busy port is refused before
 * anything is touched; listening comes last, so that clients fail over while a cache loads. */
#ifndef FC_LISTENER_H
#define FC_LISTENER_H

#include <sys/types.h>

#include "util/fc_error.h"

enum {
    LISTENER_MAX_SOCKETS = 16 /* a host name may have several addresses */
};

/* Starts zeroed. */
struct listener {
    int fds[LISTENER_MAX_SOCKETS];
    size_t count;
    const char *unix_path; /* a socket file that is ours to remove */
    bool is_public;        /* reachable from other machines */
    char name[320];        /* for messages */
};

/* `hosts` is one name or address, or several with commas between. */
bool listener_bind_tcp(struct listener *listener, const char *hosts, uint16_t port,
                       struct error *error);
bool listener_bind_unix(struct listener *listener, const char *path, mode_t mode,
                        struct error *error);
bool listener_listen(struct listener *listener, struct error *error);

/* Safe to call twice, and after a failure. */
void listener_close(struct listener *listener);

#endif
