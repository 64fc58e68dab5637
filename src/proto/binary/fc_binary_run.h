/* Runs the binary commands. A quiet get hides its miss, and any other quiet command its success. */
#ifndef FC_BINARY_RUN_H
#define FC_BINARY_RUN_H

#include "proto/fc_command.h"

run_fn binary_get, binary_touch, binary_write, binary_delete, binary_arithmetic, binary_flush,
    binary_stat, binary_no_op, binary_version, binary_verbosity, binary_quit,
    binary_list_mechanisms, binary_log_in;

run_fn binary_refused, binary_before_login;

#endif
