/* One client's requests, as a queue of msgs that are parsed from its input. fc_session_run.h runs
 * them.
 *
 * It parses well ahead of the command that it is running, and has the store prepare for those
 * msgs. That is how the reads of a multiget or a pipeline overlap.
 *
 * `input` is always the client's bytes from the first that session_take_consumed() has not yet
 * given back. It may grow at any time, and may move only while session_uses_input() is false. */
#ifndef FC_SESSION_H
#define FC_SESSION_H

#include <sys/uio.h>

#include "proto/fc_dialect.h"
#include "proto/fc_key_spool.h"

/* A longer value is received into the store's own room, once this much of it has arrived. */
#define SESSION_LARGE_BYTES (32 * KB)

/* Msgs that are not in use are kept up to this. */
#define SESSION_IDLE_MSG_BYTES (512 * KB)

struct session {
    struct server_state *server;
    struct store_waiter waiter;
    void (*on_dump_refused)(struct session *session); /* too many dumps run; may be NULL */
    int client;                                       /* what watchers know it by */
    struct long_reply *watch;      /* set once it has sent `watch`; all its input is then ignored */
    const struct dialect *dialect; /* NULL until the first byte */
    struct parser parser;
    struct key_spool *spool; /* while there is one, msgs come from it and not from the input */
    size_t parsed_bytes;
    struct list queue;
    struct list *unprepared; /* the first msg that the store has not prepared for */
    uint32_t queued_count;
    uint32_t finished_count;  /* of all the msgs that it has run; it may wrap */
    uint32_t paid_count;      /* how many msgs it may queue behind the first */
    uint64_t changed_keys[4]; /* a filter of the keys that prepared msgs will change */
    struct store_pin room;    /* for one large value */
    enum {
        ROOM_NONE,
        ROOM_FILLING,
        ROOM_WITH_MSG
    } room_state;
    uint32_t last_command_at;  /* cache time */
    uint64_t command_began_ns; /* the began_ns of the last msg parsed */
    bool is_logged_in;
    enum client_presence presence;
    bool is_unheard; /* the owner sets it once the client has surely gone: see session_run() */
    /* For --request-timeout. A batch is the commands up to where the input next runs out. */
    bool is_within_batch;
    uint64_t batch_began_ns;
    uint64_t late_until_ns; /* nonzero once the batch has had a timeout */
    size_t backlog_bytes;   /* that are yet to be parsed, of those of session_note_backlog() */
    /* The wait_mark_ns of the last key parsed, and at the start of its command, of its batch and of
     * the backlog. */
    uint64_t latest_mark_ns, command_mark_ns, batch_mark_ns, backlog_mark_ns;
};

/* The caller may then set waiter.reserve and waiter.release, which pay for looking ahead too,
 * on_dump_refused, client and dialect. */
void session_init(struct session *session, struct server_state *server,
                  void (*wake)(struct store_waiter *waiter));

/* Drops all commands, and leaves the waiter to the values that are still being sent. */
void session_end(struct session *session);

/* Safe at any point, also with reads in flight. */
void session_close(struct session *session);

/* Queues as many msgs as it may. False if the system has no memory for one. A run does this too,
 * but parsing for every client before running any lets their index look-ups overlap. */
bool session_parse(struct session *session, struct span input);

/* Optional. Doing this next for every client lets the fetches of their items overlap too. */
void session_prefetch(struct session *session);

/* Optional. While it is waiting, starts the reads for requests that have arrived since. */
void session_look_ahead(struct session *session, struct span input);

/* Whether the client has kept sending faster than it is answered. Its requests then pile up
 * unparsed, where no timeout is counting. */
bool session_is_outrun(const struct session *session);

/* Call this when more arrives for a session that is outrun. `arrived_bytes` is the length of the
 * input and of all that has arrived beyond it. Those requests' timeouts then count from now. */
void session_note_backlog(struct session *session, size_t arrived_bytes);

/* Withdraws the reads that the client is no longer due. The session must then be run. */
void session_set_presence(struct session *session, enum client_presence presence);

/* Gives up the items that have been read for queued commands, which are read again when it goes
 * on. Not while it awaits the store. */
void session_drop_reads(struct session *session);

/* Gives up the msgs that were parsed ahead, which are parsed again when it goes on. It keeps the
 * first `kept_count`, and every msg up to the last that has a read. */
void session_unparse(struct session *session, uint32_t kept_count);

/* If the input ends with the get line that is being answered, begins to move that line's keys to
 * the store. The session finishes with the input once session_fill_spool() has done that. */
void session_spool_keys(struct session *session, struct span input);

/* Goes on with that move, if there is one. If the store has no room, the waiter is woken later. */
void session_fill_spool(struct session *session);

/* Whether such a move has begun and not ended. */
bool session_is_spooling(const struct session *session);

static inline bool session_is_idle(const struct session *session) {
    return session->queued_count == 0;
}

/* Whether anything points into the input. */
bool session_uses_input(const struct session *session);

/* How many bytes at the front of the input it has finished with. None while it uses the input. */
size_t session_take_consumed(struct session *session);

/* While it awaits the store: whether the client can do nothing with the replies so far. */
bool session_is_within_reply(const struct session *session);

/* Whether the session is running a key dump, of which there may be only a few at a time. */
bool session_is_dumping(const struct session *session);

/* The next five are for fc_session_run.c. */

/* The session must not be idle. */
static inline struct msg *session_first_msg(const struct session *session) {
    return CONTAINER_OF(session->queue.next, struct msg, link);
}

/* Has the store prepare for the queued msgs, as far ahead as it will. */
void session_prepare(struct session *session);

/* Counts a msg that has timed out, and makes the rest of its batch share its timeout. */
void session_note_timeout(struct session *session, const struct msg *msg);

void session_drop_first_msg(struct session *session);

/* No msg may be queued. */
void session_close_spool(struct session *session);

/* The rest are for after RUN_NEEDS_INPUT. */

struct session_need {
    size_t bytes;    /* how long the input must be for the request to be whole */
    bool is_line;    /* it needs a newline instead */
    bool needs_read; /* it has a value, and will have to read its old item from the device */
};

struct session_need session_need(const struct session *session);

/* An input this long holds any line, or shows it to be too long. */
size_t session_longest_line_bytes(void);

/* If it awaits a large value that has no room yet: the part of the input that is of that value. */
struct span session_large_value(const struct session *session, struct span input);

/* Takes room in the store, and copies that part there; the caller must then cut it out of the
 * input. False if it has to wait for transfer memory. */
bool session_take_room(struct session *session, struct span beginning);

/* Where the client's next bytes go, before any more go to the input. It is empty if there is no
 * such place, and is good until the next call into the store. */
struct iovec session_room(const struct session *session);
size_t session_room_bytes(const struct session *session); /* its length, even if it is lost */
void session_fill_room(struct session *session, size_t bytes);

/* Whether the store has had to take that place back, so that the value must be refused. */
bool session_has_lost_room(const struct session *session);

/* Refuses a value that has partly arrived, so that its bytes need not be kept. False if it is not
 * waiting for one. */
bool session_refuse_value(struct session *session);

#endif
