/* What a command is, in any dialect. Each dialect has its own table of them. */
#ifndef FC_COMMAND_H
#define FC_COMMAND_H

#include "proto/fc_msg.h"
#include "proto/fc_server_state.h"

/* What came of running a command, or a session's commands. */
enum run_result {
    /* The store's three waits. A reply that has no room waits for transfer memory too, which its
     * own client may have to free by reading. Run the command again once the wait is over. */
    RUN_AWAITS_DEVICE = STORE_AWAITS_DEVICE,
    RUN_AWAITS_SPACE = STORE_AWAITS_SPACE,
    RUN_AWAITS_MEMORY = STORE_AWAITS_MEMORY,

    RUN_UNFINISHED, /* it has had its share of this turn; run it again in the next */
    RUN_CLOSE,      /* close the connection once the replies so far are sent */

    /* Only a session answers this: it has run every command that has arrived whole. */
    RUN_NEEDS_INPUT,

    /* Only a command answers these, which all say that it is done. */
    RUN_DONE,
    RUN_BUSY,       /* it was refused because too many dumps are running */
    RUN_LOGGED_IN,  /* the client is now logged in */
    RUN_LOGGED_OUT, /* the client is no longer logged in */
    RUN_WATCHING,   /* no more commands follow: see text/fc_text_watch.h */
};

/* Passes on a result for which store_must_wait() is true. */
static inline enum run_result run_wait(enum store_result result) {
    assert(store_must_wait(result));
    return (enum run_result)result;
}

/* Whether the wait is one that the store ends, by waking the waiter. */
static inline bool run_awaits_store(enum run_result result) {
    return result == RUN_AWAITS_DEVICE || result == RUN_AWAITS_SPACE;
}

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
