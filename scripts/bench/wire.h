/* A client's connection to 127.0.0.1, plain or TLS, that never blocks once it is open. Any failure
 * ends the program. */
#ifndef BENCH_WIRE_H
#define BENCH_WIRE_H

#include <openssl/types.h>

#include "util/fc_base.h"

enum {
    STALL_MS = 15000 /* a server that is silent for this long has failed */
};

struct buffer {
    char *bytes;
    size_t start, end, size;
};

struct wire {
    int fd;
    SSL *tls;
    struct buffer in, out;
};

void wire_open(struct wire *wire, uint16_t port, bool uses_tls);

void wire_put(struct wire *wire, const void *bytes, size_t length);

/* The prefix, and then the number with zeros before it up to `width`. */
void wire_put_number(struct wire *wire, const char *prefix, uint64_t number, size_t width);

/* Returns whether all has gone. */
bool wire_send(struct wire *wire);

/* Adds to wire->in. Returns whether there may be more at once. */
bool wire_receive(struct wire *wire);

/* One line of a reply, and the value after it if it is a VALUE line. */
struct answer {
    const char *line;
    uint64_t key; /* the number in a key of the form k123 */
    struct span value;
};

/* False if the next has not all arrived. It stays valid until wire_receive(). */
bool wire_take_answer(struct wire *wire, struct answer *answer);

/* Fixed random bytes: a different slice for each seed. `length` is at most a MB. */
struct span value_for(uint64_t seed, size_t length);

_Noreturn void die(const char *why);

#endif
