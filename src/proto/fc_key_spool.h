/* The rest of a long `get` line, moved from the client's input to the store. A line is needed until
 * the last of its reply is written, which a slow client or a slow disk may put off for ever. */
#ifndef FC_KEY_SPOOL_H
#define FC_KEY_SPOOL_H

#include "proto/fc_command.h"

struct key_spool;

/* Opens a spool for the keys that follow `last`, which is a key of a get line in `input`. NULL
 * unless that line ends the input, and the store has room for a spool. The input must stay in place
 * until the spool is filled. */
struct key_spool *key_spool_open(struct server_state *server, const struct msg *last,
                                 struct span input);

/* Takes NULL too. */
void key_spool_close(struct key_spool *spool);

/* Moves the keys to the store. If that leaves the spool unfilled, the waiter is woken to go on. */
void key_spool_fill(struct key_spool *spool);
bool key_spool_is_filled(const struct key_spool *spool);

/* Gives the next key, if that is at hand. If the rest cannot be had, it gives one msg that ends the
 * reply: with an error if they are lost, and as misses if their read has timed out. */
bool key_spool_next(struct key_spool *spool, struct msg_arguments *args);

/* Takes back the last key that was given, so that it is given again. */
void key_spool_put_back(struct key_spool *spool, struct span key);

/* Reads more keys, which overwrites those that it has given. RUN_DONE, or a wait. The
 * mark is that of its command's requests. */
enum run_result key_spool_read(struct key_spool *spool, uint64_t wait_mark_ns);

/* Whether it has given all of its keys. */
bool key_spool_is_spent(const struct key_spool *spool);

/* Whether its command sets expiry times, and so matters even if no one reads the reply. */
bool key_spool_touches(const struct key_spool *spool);

/* Gives back the memory of the keys that have been read from the device. */
void key_spool_let_go(struct key_spool *spool);

#endif
