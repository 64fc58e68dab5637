#include "settings.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

static const struct shape trace_shape = {.name = "trace", .smallest = 2000, .largest = 26000};

void die(const char *why) {
    fprintf(stderr, "simulate: %s\n", why);
    exit(EXIT_FAILURE);
}

static _Noreturn void usage(void) {
#define HELP(name, fallback, meaning) "\n  " #name "=" #fallback ": " meaning
    die("usage: simulate " SHAPE_NAMES "|trace [name=value ...]\n"
        "A trace is big-endian 32-bit keys, on standard input." SIMULATE_OPTIONS(HELP));
}

static void set_option(struct settings *settings, const char *argument) {
#define ROW(name, fallback, meaning) {#name "=", &settings->name},
    const struct {
        const char *prefix;
        uint64_t *field;
    } rows[] = {SIMULATE_OPTIONS(ROW)};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        size_t length = strlen(rows[i].prefix);
        if (strncmp(argument, rows[i].prefix, length) == 0 &&
            number_parse_unsigned(text_span(argument + length), rows[i].field))
            return;
    }
    usage();
}

void settings_init(struct settings *settings, int argc, char **argv) {
#define FALLBACK(name, fallback, meaning) .name = (fallback),
    *settings = (struct settings){SIMULATE_OPTIONS(FALLBACK)};
    settings->is_trace = argc > 1 && strcmp(argv[1], trace_shape.name) == 0;
    const struct shape *named = settings->is_trace ? &trace_shape
                                : argc > 1         ? shape_named(argv[1])
                                                   : NULL;
    if (!named)
        usage();
    for (int i = 2; i < argc; i++)
        set_option(settings, argv[i]);

    struct shape *shape = &settings->shape;
    *shape = *named;
    shape->smallest =
        settings->smallest ? (uint32_t)min_u64(settings->smallest, GB) : shape->smallest;
    shape->largest = settings->largest ? (uint32_t)min_u64(settings->largest, GB) : shape->largest;
    uint64_t scale = settings->scale;
    if (scale < 1 || scale > 64 || (scale & (scale - 1)) || shape->smallest > shape->largest ||
        shape->largest > MB)
        die("scale is a power of two up to 64, and smallest and largest ascend up to 1 MB");
    shape->keys /= scale;
    shape->read_after /= scale;
    shape->rank_life /= scale;
    shape->rate /= scale;
    if (!settings->operations)
        settings->operations = shape->operations / scale;
}
