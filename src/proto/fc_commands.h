/* The one table of commands, and the functions that it names. */
#ifndef FC_COMMANDS_H
#define FC_COMMANDS_H

#include "proto/fc_msg.h"
#include "proto/fc_service.h"

#define ERROR_UNKNOWN "ERROR"
#define ERROR_BAD_LINE "CLIENT_ERROR bad command line format"
#define ERROR_BAD_EXPTIME "CLIENT_ERROR invalid exptime argument"
#define ERROR_NOT_NUMERIC "CLIENT_ERROR cannot increment or decrement non-numeric value"
#define ERROR_TOO_LARGE "SERVER_ERROR object too large for cache"
#define ERROR_NO_MEMORY "SERVER_ERROR out of memory storing object"

/* What follows the command's name. `count` may be more than were kept. */
struct words {
    struct span at[META_MAX_FLAGS + 2];
    size_t count;
};

enum run_result {
    RUN_DONE,
    RUN_PENDING, /* on the store; run it again once the waiter is woken */
    RUN_NO_ROOM, /* for the reply; run it again once there may be some */
    RUN_CLOSE,
};

enum command_traits {
    TAKES_KEYS = 1 << 0, /* any number of them, on a line that may be long */
    READS_ITEM = 1 << 1,
    CHANGES_KEY = 1 << 2,
    CHANGES_ALL = 1 << 3, /* nothing after it can be looked up ahead of it */
    SHOWS_CAS = 1 << 4,
    TOUCHES = 1 << 5,
    TAKES_CAS = 1 << 6,
    DECREMENTS = 1 << 7,
    IS_META = 1 << 8,
};

/* Fills in the msg, or sets its error. */
typedef void parse_fn(const struct words *words, struct msg *msg);
typedef enum run_result run_fn(struct service *service, struct msg *msg, struct reply *reply);

struct command {
    struct span name;
    parse_fn *parse; /* NULL if there is nothing to parse */
    run_fn *run;
    uint8_t least_words, most_words;
    unsigned traits;
    enum store_mode mode;
};

/* NULL if there is no such command. */
const struct command *command_find(struct span name);

/* Whether running the msg takes the item's bytes, and not just its index entry. */
bool command_needs_item(const struct msg *msg);

/* fc_parse_classic.c */
parse_fn parse_storage, parse_arithmetic, parse_delete, parse_touch, parse_flush_all,
    parse_verbosity, parse_stats;
bool parse_key(struct span word, struct msg *msg);
bool parse_value_length(struct span word, struct msg *msg);

/* fc_parse_meta.c */
parse_fn parse_meta_get, parse_meta_set, parse_meta_delete, parse_meta_arithmetic, parse_meta_debug;

/* fc_classic.c */
run_fn run_get, run_storage, run_arithmetic, run_delete, run_touch, run_flush_all, run_version,
    run_verbosity, run_quit, run_error;

/* fc_meta.c */
run_fn run_meta_get, run_meta_set, run_meta_delete, run_meta_arithmetic, run_meta_debug,
    run_meta_no_op;

/* fc_stats.c */
run_fn run_stats;

#endif
