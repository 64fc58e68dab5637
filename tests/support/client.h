/* A client that talks to a world without sockets. */
#ifndef TEST_CLIENT_H
#define TEST_CLIENT_H

#include "proto/fc_session.h"
#include "support/world.h"

struct client {
    struct world *world;
    struct session session;
    struct reply reply;
    char *input, *output;
    size_t input_length, input_size, output_size;
    enum run_result status;
    bool refuses_room;
};

void client_open(struct client *client, struct world *world);
void client_close(struct client *client);

/* The input may grow past 64 KB only while the session is idle. */
void client_send(struct client *client, struct span bytes);

/* Runs the session once, unless it is waiting to be woken. */
void client_step(struct client *client);

/* Steps, and turns the world, until the session needs input or has ended. */
void client_finish(struct client *client);

/* The output so far, which it then forgets. Valid, and NUL-terminated, until the next step. */
struct span client_take_output(struct client *client);

/* Sends, finishes and takes the output. In both, "|" stands for CRLF. */
PRINTF_LIKE(2) const char *client_ask(struct client *client, const char *format, ...);

/* Items "k<number>" whose values, of this length, depend on the number. */
void client_fill(struct client *client, unsigned first, unsigned count, size_t length);

/* How many of those are there. Aborts on a wrong value. */
unsigned client_count(struct client *client, unsigned first, unsigned count, size_t length);

#endif
