/* A socket, as `stats conns` sees it. The network keeps them in the list server->conn_infos, and
 * puts new ones at the front, so that a walk from there comes to an end. */
#ifndef FC_CONN_INFO_H
#define FC_CONN_INFO_H

#include "util/fc_list.h"

enum {
    CONN_ADDRESS_BYTES = 128
};

enum conn_state {
    CONN_LISTENING,
    CONN_IDLE,
    CONN_READING_COMMAND,
    CONN_READING_VALUE,
    CONN_RUNNING,
    CONN_AWAITING_DEVICE,
    CONN_SENDING,
    CONN_WATCHING,
    CONN_CLOSING,
};

/* An address reads tcp:127.0.0.1:11211, tcp6:[::1]:11211 or unix:PATH. */
struct conn_facts {
    int fd;
    char address[CONN_ADDRESS_BYTES];        /* the client's, or a listener's own */
    char listen_address[CONN_ADDRESS_BYTES]; /* what the client connected to; else empty */
    enum conn_state state;
    uint32_t last_command_at; /* cache time; when it was opened, if there has been none */
};

struct conn_info {
    struct list link;
    /* Fills in facts that start zeroed. NULL for the bookmark with which a walk keeps its place. */
    void (*describe)(const struct conn_info *info, struct conn_facts *facts);
};

#endif
