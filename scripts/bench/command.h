/* The requests that both load generators send. */
#ifndef BENCH_COMMAND_H
#define BENCH_COMMAND_H

enum command {
    COMMAND_GET,
    COMMAND_SET,
    COMMAND_DELETE
};

/* The request, up to the key's number. */
static inline const char *command_start(enum command command) {
    static const char *const starts[] = {"get k", "set k", "delete k"};
    return starts[command];
}

#endif
