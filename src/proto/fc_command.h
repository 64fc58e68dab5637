/* What a command is, in any dialect. Each dialect has its own table of them. */
#ifndef FC_COMMAND_H
#define FC_COMMAND_H

#include "proto/fc_msg.h"
#include "proto/fc_server_state.h"

enum run_result {
    RUN_DONE,
    RUN_PENDING,    /* on the store; run it again once the waiter is woken */
    RUN_NO_ROOM,    /* for the reply; run it again once there may be some */
    RUN_UNFINISHED, /* its long reply has had its share of this turn; run it again in the next */
    RUN_BUSY,       /* done, but refused because too many dumps are running */
    RUN_LOGGED_IN,  /* done, and the client is now logged in */
    RUN_LOGGED_OUT, /* done, and the client is no longer logged in */
    RUN_WATCHING,   /* done, and no more commands follow: see text/fc_text_watch.h */
    RUN_CLOSE,      /* once the replies so far are sent */
};

enum command_traits {
    TAKES_KEYS = 1 << 0, /* any number of them, on a line that may be long */
    READS_ITEM = 1 << 1,
    CHANGES_KEY = 1 << 2,
    CHANGES_ALL = 1 << 3, /* nothing after it can be looked up ahead of it */
    DROPS_KEY = 1 << 4,   /* if its value is refused, the old one goes too */
    SHOWS_CAS = 1 << 5,
    SHOWS_KEY = 1 << 6,
    TOUCHES = 1 << 7,
    TAKES_CAS = 1 << 8,
    DECREMENTS = 1 << 9,
    IS_META = 1 << 10,
    IS_QUIET = 1 << 11,
    NEEDS_NO_LOGIN = 1 << 12,
    HAS_SUBCOMMANDS = 1 << 13,
};

/* Starts with REPLY_LINE_BYTES of room. */
typedef enum run_result run_fn(struct server_state *server, struct msg *msg, struct reply *reply);

struct command {
    struct span name; /* ends in a NUL too */
    run_fn *run;
    unsigned traits;
    enum store_mode mode;
};

#define COMMAND(name, run, traits, mode)                                                           \
    { {name, sizeof(name) - 1}, run, traits, mode }

static inline bool msg_has_trait(const struct msg *msg, enum command_traits trait) {
    return msg->args.command && (msg->args.command->traits & trait);
}

/* Whether it only fetches an item, so that a miss is a safe answer if the item cannot be had. */
static inline bool msg_is_retrieval(const struct msg *msg) {
    return msg_has_trait(msg, READS_ITEM) && !msg_has_trait(msg, CHANGES_KEY) &&
           !msg_is_refused(msg) && !(msg_has_trait(msg, IS_META) && meta_has(&msg->meta, 'N'));
}

/* Whether running the msg takes the item's bytes, and not just its index entry. */
static inline bool msg_needs_item(const struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    if (msg_is_refused(msg))
        return false;
    if (args->has_value)
        return store_write_needs_item(args->mode, args->compares_cas);
    return (args->command->traits & READS_ITEM) || args->compares_cas || args->invalidates;
}

#endif
