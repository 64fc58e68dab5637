#include "workload.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "util/fc_bytes.h"

/* Each key's value is a slice, chosen by the key, of this many random bytes. */
#define VALUES_BYTES (2 * MB)

void die(const char *why) {
    fprintf(stderr, "load: %s\n", why);
    exit(EXIT_FAILURE);
}

static _Noreturn void usage(void) {
#define HELP(name, fallback, meaning) "  " #name "=" #fallback ": " meaning "\n"
    die("usage: load fill|get|set|aside [name=value ...]\n" WORKLOAD_OPTIONS(HELP));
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
    static const char *const modes[] = {"fill", "get", "set", "aside"};
#define FALLBACK(name, fallback, meaning) .name = (uint64_t)(fallback),
    *workload = (struct workload){WORKLOAD_OPTIONS(FALLBACK)};
    while (argc < 2 || strcmp(argv[1], modes[workload->mode]) != 0)
        if (++workload->mode == COUNT_OF(modes))
            usage();
    for (int i = 2; i < argc; i++)
        set_option(workload, argv[i]);
    if (workload->depth >= MAX_DEPTH || workload->value > VALUES_BYTES / 2 ||
        workload->key_size > 250 || !workload->keys || !workload->conns)
        die("depth, value, key_size, keys or conns is out of range");
    if (workload->mode == MODE_FILL)
        workload->ops = workload->keys;

    workload->random = bytes_mix(workload->seed);
    workload->values = malloc(VALUES_BYTES);
    if (!workload->values)
        die("out of memory");
    for (size_t i = 0; i < VALUES_BYTES; i++)
        workload->values[i] = (char)bytes_mix(i);
}

uint64_t workload_next_key(struct workload *workload) {
    if (workload->mode == MODE_FILL)
        return workload->first + workload->drawn++;
    if (workload->trace) {
        uint32_t key;
        if (fread(&key, sizeof key, 1, stdin) != 1)
            die("the trace ran out");
        return be32toh(key);
    }
    uint64_t bits = bytes_mix(workload->random += 0x9e3779b97f4a7c15);
    if (!workload->zipf)
        return workload->first + scale_hash(bits, workload->keys);
    /* A log-uniform rank is Zipf's law with exponent 1. The product scatters the popular keys. */
    uint64_t rank = (uint64_t)pow((double)workload->keys, (double)(bits >> 11) * 0x1p-53);
    return workload->first + rank * 2654435761 % workload->keys;
}

struct span workload_value(const struct workload *workload, uint64_t key) {
    return (struct span){workload->values + bytes_mix(key + 1) % (VALUES_BYTES / 2),
                         workload->value};
}
