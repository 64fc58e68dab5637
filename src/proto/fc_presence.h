/* Guesses whether a client that has hung up still wants its replies.
 *
 * Over TCP, a client that has timed out and closed its connection looks just like a client that has
 * sent its last request and closed only its sending side, as `nc` does. The difference shows only
 * once a reply is taken or brings a reset, and by then the device has been read. So the guess goes
 * by how long the client had waited, because clients that time out do so after similar waits. */
#ifndef FC_PRESENCE_H
#define FC_PRESENCE_H

#include "util/fc_base.h"

enum client_presence {
    CLIENT_PRESENT, /* has not hung up, or has taken a reply since */
    CLIENT_HUNG_UP, /* hung up too soon for a timeout; gets one device read at a time */
    CLIENT_GAVE_UP, /* has probably timed out; gets one read at a time, after other clients' */
};

enum {
    /* A client that hangs up in under half of the usual wait may just have a shorter timeout. So
     * only one such client gets the benefit of the doubt for every so many that give up. */
    PRESENCE_GIVE_UPS_PER_DOUBT = 8,
    /* The most clients in a row that can get that benefit. */
    PRESENCE_MOST_DOUBTS = 64,
};

/* What has been learned from the clients that gave up. Starts zeroed. */
struct give_ups {
    uint64_t usual_wait_ns; /* a moving average of how long they had waited */
    unsigned credit;        /* rises by one with each of them, and is spent on doubtful clients */
};

/* Judges a client that has hung up after its command had waited for `waited_ns`. */
enum client_presence presence_guess(struct give_ups *give_ups, uint64_t waited_ns);

#endif
