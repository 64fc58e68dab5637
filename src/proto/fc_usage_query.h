/* A command's wait for the store's estimate of the space by prefix, in any dialect. */
#ifndef FC_USAGE_QUERY_H
#define FC_USAGE_QUERY_H

#include "proto/fc_command.h"

enum usage_outcome {
    USAGE_ESTIMATED,
    USAGE_TEXT_TOO_LONG, /* for a key to begin with */
    USAGE_READ_TIMED_OUT,
    USAGE_OUT_OF_MEMORY,
};

/* Estimates the space of the keys that begin with `under`, in which `escape` and two hexadecimal
 * digits stand for a byte. It keeps its state in msg->long_reply. Return any result but RUN_DONE
 * from the command. After RUN_DONE *outcome is set, and *usage too if that is USAGE_ESTIMATED. */
enum run_result usage_query_run(struct server_state *server, struct msg *msg, struct span under,
                                const char *escape, struct store_usage *usage,
                                enum usage_outcome *outcome);

#endif
