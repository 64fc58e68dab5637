/* Reads a trace of big-endian 32-bit keys, and numbers the keys from zero as they first appear. */
#ifndef SIMULATE_TRACE_H
#define SIMULATE_TRACE_H

#include <stdio.h>

#include "util/fc_base.h"

struct trace {
    uint32_t *keys;
    uint64_t length;
};

/* Reads at most `most` keys, or all of them if that is zero. False if there is no memory. */
bool trace_read(struct trace *trace, FILE *file, uint64_t most);

#endif
