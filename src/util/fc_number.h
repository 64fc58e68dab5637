/* Decimal numbers to and from text. A number out of range is refused: nothing wraps. */
#ifndef FC_NUMBER_H
#define FC_NUMBER_H

#include "util/fc_base.h"

enum {
    NUMBER_MAX_DIGITS = 20
};

/* The whole of `text` must be digits, after an optional sign. "-0" counts as unsigned. */
bool number_parse_unsigned(struct span text, uint64_t *value);

/* The whole of `text` must be digits, after an optional sign. */
bool number_parse_signed(struct span text, int64_t *value);

/* A number with K, M, G or T, or a bare one that counts `bare_unit` bytes. M can also be written
 * MB, Mi or MiB, in either case, and is 2^20 in each spelling. */
bool number_parse_size(struct span text, uint64_t bare_unit, uint64_t *bytes);

/* Writes the digits of `value`, with no NUL, and returns how many there are. */
size_t number_format(char *out, uint64_t value);

#endif
