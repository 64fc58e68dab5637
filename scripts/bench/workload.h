/* What the load generator asks for: which commands, and which keys. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "command.h"
#include "util/fc_base.h"

enum {
    MAX_DEPTH = 1024
};

/* X(name, default, "meaning") */
#define WORKLOAD_OPTIONS(X)                                                                        \
    X(port, 11211, "on 127.0.0.1")                                                                 \
    X(tls, 0, "1 to speak TLS")                                                                    \
    X(conns, 32, "connections")                                                                    \
    X(depth, 1, "requests in flight on each")                                                      \
    X(readers, 0,                                                                                  \
      "with mode=set, more connections that get, one key at a time, and alone are timed")          \
    X(sets, 0, "with mode=aside, the percentage of requests that are sets")                        \
    X(keys, 1e5, "how many")                                                                       \
    X(first, 0, "the first key's number")                                                          \
    X(key_size, 20, "bytes")                                                                       \
    X(value, 100, "bytes")                                                                         \
    X(multiget, 1, "keys in a get")                                                                \
    X(zipf, 0, "1 to draw keys by Zipf's law, and not uniformly")                                  \
    X(trace, 0, "1 to take keys from standard input, as big-endian 32-bit numbers")                \
    X(seconds, 600, "the longest that it runs")                                                    \
    X(ops, 4e9, "the most requests that it sends")                                                 \
    X(seed, 1, "for the random keys")

enum mode {
    MODE_FILL, /* sets every key once, in order */
    MODE_GET,
    MODE_SET,
    MODE_ASIDE,  /* gets, and sets what it missed */
    MODE_DELETE, /* deletes every key once, scattered */
};

struct workload {
#define FIELD(name, fallback, meaning) uint64_t name;
    WORKLOAD_OPTIONS(FIELD)
#undef FIELD
    enum mode mode;
    uint64_t random, drawn;
};

/* Arguments are the mode, then name=value. Exits with the usage if they are wrong. */
void workload_init(struct workload *workload, int argc, char **argv);
uint64_t workload_next_key(struct workload *workload);
enum command workload_next_command(struct workload *workload);

#endif
