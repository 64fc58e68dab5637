/* The world behind a listener, a turn at a time. Its clients are on a Unix socket, which delivers
 * at once, so nothing depends on real time. */
#ifndef TEST_NETWORK_H
#define TEST_NETWORK_H

#include "net/fc_net.h"
#include "unit/unit.h"

enum {
    NETWORK_LARGEST_VALUE_BYTES = 500000
};

extern struct net net;

/* Like unit_prepare(), for values up to NETWORK_LARGEST_VALUE_BYTES. */
void network_prepare_large(size_t device_mb);

/* Starts the prepared world. The config's listener is filled in. */
void network_start(struct net_config config);

/* Checks that all memory has come back. */
void network_stop(void);

/* Leaves the device alone. Returns whether anything happened or is about to. */
bool network_turn(void);

/* With the device too, which may be holding its transfers. Each turn takes a millisecond. */
void network_turn_for_ms(int ms);

/* Turns until all is quiet, but for reads that the disk is holding. A loop that spins fails here.
 */
void network_settle(void);

/* Lets time pass in steps, settling after each. */
void network_pass_ms(uint64_t ms);

/* The server's send buffer for each client that it accepts from now on. */
void network_limit_socket_buffers(size_t bytes);

/* A new client, which has sent this. */
int network_dial(const char *request);

/* Sends as much as the server will take without time passing, and returns how much that is. */
size_t network_offer(int fd, struct span bytes);

/* What has arrived, followed by "<closed>" or "<reset>" if the server has hung up. */
const char *network_heard(int fd);

/* Reads until nothing more comes. Valid until the next call. */
struct span network_read_all(int fd);

#endif
