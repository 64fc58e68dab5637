/* What the classic and the meta commands share, as both come on lines of words. */
#ifndef FC_LINE_H
#define FC_LINE_H

#include "proto/fc_msg.h"

#define ERROR_UNKNOWN "ERROR"
#define ERROR_BAD_LINE "CLIENT_ERROR bad command line format"
#define ERROR_BAD_EXPTIME "CLIENT_ERROR invalid exptime argument"
#define ERROR_NOT_NUMERIC "CLIENT_ERROR cannot increment or decrement non-numeric value"
#define ERROR_TOO_LARGE "SERVER_ERROR object too large for cache"
#define ERROR_TIMED_OUT "SERVER_ERROR timed out reading the device"
#define ERROR_NO_MEMORY "SERVER_ERROR out of memory storing object"

/* What follows the command's name. `count` may be more than were kept. */
struct words {
    struct span at[META_MAX_FLAGS + 2];
    size_t count;
};

/* Fills in the msg, or sets its error. */
typedef void parse_fn(const struct words *words, struct msg *msg);

bool line_ends_in_noreply(const struct words *words);

/* A word that is wrong sets the error of `msg`, and gives false. */
bool line_parse_key(struct span word, struct msg *msg);
bool line_parse_value_length(struct span word, struct msg *msg);

#endif
