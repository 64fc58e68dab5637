/* `watch`, after which a connection carries only lines about events, in memcached's format. */
#ifndef FC_TEXT_WATCH_H
#define FC_TEXT_WATCH_H

#include "proto/fc_command.h"
#include "proto/fc_line.h"

parse_fn parse_watch;

/* On RUN_WATCHING, the session takes msg->long_reply over, and keeps it until the client leaves. */
run_fn text_watch;

/* Writes the lines that are new. After RUN_DONE, the waiter is woken when there are more. */
enum run_result text_watch_go_on(struct server_state *server, struct long_reply *long_reply,
                                 struct reply *reply);

#endif
