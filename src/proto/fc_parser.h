/* Bytes to msgs. The msgs that come out do not depend on where the input was split. */
#ifndef FC_PARSER_H
#define FC_PARSER_H

#include "proto/fc_msg.h"

enum {
    PARSER_MAX_LINE_BYTES = 8192,
    PARSER_MAX_KEYS_LINE_BYTES = 8000000, /* for get, gets, gat and gats */
    PARSER_MAX_KEYS = 500000,
};

struct parser_limits {
    uint32_t item_bytes;      /* the largest chunk */
    uint32_t keys_line_bytes; /* at least PARSER_MAX_LINE_BYTES */
};

/* Takes *used bytes from the front of `input`, and returns true if they ended a msg. If they did
 * not, the next call's input must begin with the same unused bytes, and can make no headway until
 * it has parser->needed_bytes. */
bool parser_next(struct parser *parser, const struct parser_limits *limits, struct span input,
                 struct msg *msg, size_t *used);

/* Turns the command whose value is awaited into a refusal, and the value into bytes to discard. */
void parser_refuse_value(struct parser *parser);

#endif
