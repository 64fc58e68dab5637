/* memcached's commands for managing a running server. Few of them mean anything here. Each gets the
 * reply that lets a tool finish, and none claims a change that was not made. */
#ifndef FC_TEXT_ADMIN_H
#define FC_TEXT_ADMIN_H

#include "proto/fc_command.h"
#include "proto/fc_line.h"

parse_fn parse_memory_limit, parse_shutdown;

/* For a command that we lack: it is unknown, but a client that said noreply is not told. */
parse_fn parse_lacking;

run_fn admin_memory_limit, admin_shutdown, admin_refresh_certs;

#endif
