/* Runs the commands that a session has queued, in order, and has it queue more. */
#ifndef FC_SESSION_RUN_H
#define FC_SESSION_RUN_H

#include "proto/fc_session.h"

/* Runs commands until one has to wait. If the session is_unheard, retrievals are skipped, and a
 * long reply ends the session. */
enum run_result session_run(struct session *session, struct span input, struct reply *reply);

#endif
