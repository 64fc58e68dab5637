/* Whether a client that has hung up is still there. One that has closed its connection cannot be
 * told from one that has only closed its sending side, until a reply is taken or brings a reset. So
 * the guess goes by how long it had waited: those that time out do so after much the same time. */
#ifndef FC_PRESENCE_H
#define FC_PRESENCE_H

#include "util/fc_base.h"

enum client_presence {
    CLIENT_PRESENT,
    CLIENT_HUNG_UP, /* sooner than clients time out. It gets one read at a time */
    CLIENT_GAVE_UP, /* as one does that has timed out. Its reads also come last */
};

enum {
    /* A client that hangs up in under half of the usual time may still have a shorter timeout. So
     * only one is taken to be there for every so many that give up, or a burst of the second
     * figure. */
    PRESENCE_GIVE_UPS_PER_DOUBT = 8,
    PRESENCE_MOST_DOUBTS = 64,
};

/* Starts zeroed. */
struct give_ups {
    uint64_t usual_wait_ns;
    unsigned credit;
};

/* For a client that has hung up while a command of its own had been waiting for so long. */
enum client_presence presence_guess(struct give_ups *give_ups, uint64_t waited_ns);

#endif
