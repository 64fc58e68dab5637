/* A way of framing requests and replies. A connection's listener, or else its first byte, chooses
 * one for good. */
#ifndef FC_DIALECT_H
#define FC_DIALECT_H

#include "proto/fc_command.h"

struct dialect {
    /* Parses one msg off the front of `input`, which is not empty, into a msg whose `args` are
     * zero. The msgs do not depend on where the input was split. Returns the bytes that it took.
     * If that is none, the next call's input must begin with the same bytes, and can make no
     * headway until it has parser->needed_bytes. */
    size_t (*frame)(struct parser *parser, const struct parser_limits *limits, struct span input,
                    struct msg *msg);

    run_fn *run_refused;      /* for a msg_is_refused() */
    run_fn *run_before_login; /* for every msg, until one answers RUN_LOGGED_IN */
};

#endif
