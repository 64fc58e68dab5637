#include "workload.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/fc_bytes.h"
#include "wire.h"

/* A prime, so multiplying by it reorders any smaller number of keys. */
#define SCATTER 2654435761

static _Noreturn void usage(void) {
#define HELP(name, fallback, meaning) "  " #name "=" #fallback ": " meaning "\n"
    die("usage: load fill|get|set|aside|delete [name=value ...]\n" WORKLOAD_OPTIONS(HELP));
}

static void set_option(struct workload *workload, const char *argument) {
#define ROW(name, fallback, meaning) {#name "=", &workload->name},
    const struct {
        const char *prefix;
        uint64_t *field;
    } rows[] = {WORKLOAD_OPTIONS(ROW)};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        size_t length = strlen(rows[i].prefix);
        char *end;
        if (strncmp(argument, rows[i].prefix, length) != 0)
            continue;
        *rows[i].field = strtoull(argument + length, &end, 10);
        if (*end == '\0')
            return;
    }
    usage();
}

void workload_init(struct workload *workload, int argc, char **argv) {
    static const char *const modes[] = {"fill", "get", "set", "aside", "delete"};
#define FALLBACK(name, fallback, meaning) .name = (uint64_t)(fallback),
    *workload = (struct workload){WORKLOAD_OPTIONS(FALLBACK)};
    while (argc < 2 || strcmp(argv[1], modes[workload->mode]) != 0)
        if (++workload->mode == COUNT_OF(modes))
            usage();
    for (int i = 2; i < argc; i++)
        set_option(workload, argv[i]);
    if (workload->depth >= MAX_DEPTH || workload->value > MB || workload->key_size > 250 ||
        !workload->keys || !workload->conns)
        die("depth, value, key_size, keys or conns is out of range");
    if (workload->mode == MODE_FILL || workload->mode == MODE_DELETE)
        workload->ops = workload->keys;

    workload->random = bytes_mix(workload->seed);
}

static uint64_t next_random(struct workload *workload) {
    return bytes_mix(workload->random += 0x9e3779b97f4a7c15);
}

uint64_t workload_next_key(struct workload *workload) {
    if (workload->mode == MODE_FILL)
        return workload->first + workload->drawn++;
    if (workload->mode == MODE_DELETE)
        return workload->first + workload->drawn++ * SCATTER % workload->keys;
    if (workload->trace) {
        uint32_t key;
        if (fread(&key, sizeof key, 1, stdin) != 1)
            die("the trace ran out");
        return be32toh(key);
    }
    uint64_t bits = next_random(workload);
    if (!workload->zipf)
        return workload->first + scale_hash(bits, workload->keys);
    /* A log-uniform rank is Zipf's law with exponent 1. The product scatters the popular keys. */
    uint64_t rank = (uint64_t)pow((double)workload->keys, (double)(bits >> 11) * 0x1p-53);
    return workload->first + rank * SCATTER % workload->keys;
}

enum command workload_next_command(struct workload *workload) {
    if (workload->sets && scale_hash(next_random(workload), 100) < workload->sets)
        return COMMAND_SET;
    if (workload->mode == MODE_DELETE)
        return COMMAND_DELETE;
    return workload->mode == MODE_FILL || workload->mode == MODE_SET ? COMMAND_SET : COMMAND_GET;
}
