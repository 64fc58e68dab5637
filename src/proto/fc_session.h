/* One client's conversation: its input goes in, and its replies come out, strictly in order.
 *
 * It parses well ahead of the command that it is running, and has the store prepare for those
 * msgs. That is how the reads of a multiget or a pipeline overlap.
 *
 * `input` is always the client's bytes from the first that session_take_consumed() has not yet
 * given back. It may grow at any time, and may move only while the session is idle. */
#ifndef FC_SESSION_H
#define FC_SESSION_H

#include "proto/fc_dialect.h"

enum session_status {
    SESSION_NEEDS_INPUT,
    SESSION_WAITING, /* on the store, which will call `wake` */
    SESSION_NEEDS_ROOM,
    SESSION_YIELDED, /* it has had its share of this turn, and has more to do */
    SESSION_ENDED,
};

struct session {
    struct service *service;
    struct store_waiter waiter;
    const struct dialect *dialect; /* NULL until the first byte */
    struct parser parser;
    size_t parsed_bytes;
    struct list queue;
    struct list *unprepared; /* the first msg that the store has not prepared for */
    uint32_t queued_count;
    uint64_t changed_keys[4]; /* a filter of the keys that prepared msgs will change */
    size_t parked_bytes;
    uint32_t last_command_at; /* cache time */
    bool is_logged_in;
};

void session_init(struct session *session, struct service *service,
                  void (*wake)(struct store_waiter *waiter));

/* Safe at any point, also with reads in flight. */
void session_close(struct session *session);

/* Optional. Parsing for every client before running any lets their index look-ups overlap. */
void session_parse(struct session *session, struct span input);

/* Optional. While it is waiting, starts the reads for requests that have arrived since. */
void session_look_ahead(struct session *session, struct span input);

enum session_status session_run(struct session *session, struct span input, struct reply *reply);

static inline bool session_is_idle(const struct session *session) {
    return session->queued_count == 0;
}

/* How many bytes at the front of the input it has finished with. None unless it is idle. */
size_t session_take_consumed(struct session *session);

/* After SESSION_NEEDS_INPUT: how long the input must be for it to get further. */
size_t session_needed_bytes(const struct session *session);

/* After SESSION_WAITING: whether the client can do nothing with the replies so far. */
bool session_is_within_reply(const struct session *session);

/* After SESSION_NEEDS_ROOM, if room may be long in coming: gives up its read-ahead, unless little
 * is held that way. */
void session_park(struct session *session);

/* After SESSION_NEEDS_INPUT: refuses a value that has partly arrived, so that its bytes need not
 * be kept. False if it is not waiting for one. */
bool session_refuse_value(struct session *session);

#endif
