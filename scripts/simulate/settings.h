/* The simulator's command line. */
#ifndef SIMULATE_SETTINGS_H
#define SIMULATE_SETTINGS_H

#include "../bench/shape.h"

/* X(name, default, "meaning") */
#define SIMULATE_OPTIONS(X)                                                                        \
    X(device_mb, 256, "the size of the device")                                                    \
    X(memory_mb, 16, "as -m")                                                                      \
    X(index_kb, 8192, "as -i")                                                                     \
    X(slab_kb, 256, "as -I")                                                                       \
    X(fifo, 0, "1 for --eviction=fifo")                                                            \
    X(write_kb, 0, "as --max-write-rate, in KB a second")                                          \
    X(operations, 0, "how many; by default the workload's own number, or all of the trace")        \
    X(smallest, 0, "the smallest value, in bytes; by default the workload's own")                  \
    X(largest, 0, "the largest value")                                                             \
    X(scale, 1, "divides the keys, the operations and each size of the cache, for a quicker run")  \
    X(seed, 1, "for the workload")

struct settings {
#define FIELD(name, fallback, meaning) uint64_t name;
    SIMULATE_OPTIONS(FIELD)
#undef FIELD
    bool is_trace;
    struct shape shape; /* scaled; for a trace, it gives only the values' sizes */
};

/* The arguments are the workload and then name=value. Exits with the usage if they are wrong. */
void settings_init(struct settings *settings, int argc, char **argv);

_Noreturn void die(const char *why);

#endif
