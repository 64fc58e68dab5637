#include "trace.h"

#include <stdlib.h>

#include "util/fc_bytes.h"

struct numbered_key {
    uint32_t key;
    uint32_t number; /* plus one; zero in a free row */
};

static bool read_keys(struct trace *trace, FILE *file, uint64_t most) {
    for (uint64_t room = MB;; room *= 2) {
        uint32_t *keys = realloc(trace->keys, room * sizeof *keys);
        if (!keys)
            return false;
        trace->keys = keys;
        trace->length +=
            fread(keys + trace->length, sizeof *keys, min_u64(room, most) - trace->length, file);
        if (trace->length < room)
            return true;
    }
}

bool trace_read(struct trace *trace, FILE *file, uint64_t most) {
    *trace = (struct trace){0};
    if (!read_keys(trace, file, most ? most : UINT32_MAX))
        return false;
    uint64_t rows = 2 * trace->length + 1;
    struct numbered_key *table = calloc(rows, sizeof *table);
    if (!table)
        return false;
    uint32_t count = 0;
    for (uint32_t *key = trace->keys; key < trace->keys + trace->length; key++) {
        uint64_t row = scale_hash(bytes_mix(*key), rows);
        while (table[row].number && table[row].key != *key)
            row = (row + 1) % rows;
        if (!table[row].number)
            table[row] = (struct numbered_key){*key, ++count};
        *key = table[row].number - 1;
    }
    free(table);
    return true;
}
