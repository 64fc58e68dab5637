/* A socket, as `stats conns` sees it. The network keeps them in the list service->peers, and puts
 * new ones at the front, so that a walk from there comes to an end. */
#ifndef FC_PEER_H
#define FC_PEER_H

#include "util/fc_list.h"

enum {
    PEER_ADDRESS_BYTES = 128
};

enum peer_state {
    PEER_LISTENING,
    PEER_IDLE,
    PEER_READING_COMMAND,
    PEER_READING_VALUE,
    PEER_RUNNING,
    PEER_AWAITING_DEVICE,
    PEER_SENDING,
    PEER_WATCHING,
    PEER_CLOSING,
};

/* An address reads tcp:127.0.0.1:11211, tcp6:[::1]:11211 or unix:PATH. */
struct peer_facts {
    int fd;
    char address[PEER_ADDRESS_BYTES];        /* the client's, or a listener's own */
    char listen_address[PEER_ADDRESS_BYTES]; /* what the client connected to; else empty */
    enum peer_state state;
    uint32_t last_command_at; /* cache time; when it was opened, if there has been none */
};

struct peer {
    struct list link;
    /* Fills in facts that start zeroed. NULL for the bookmark with which a walk keeps its place. */
    void (*describe)(const struct peer *peer, struct peer_facts *facts);
};

#endif
