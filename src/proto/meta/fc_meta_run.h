/* Runs the meta commands. */
#ifndef FC_META_RUN_H
#define FC_META_RUN_H

#include "proto/fc_command.h"

run_fn meta_get, meta_set, meta_delete, meta_arithmetic, meta_debug, meta_no_op;

#endif
