/* Runs the classic commands. */
#ifndef FC_TEXT_RUN_H
#define FC_TEXT_RUN_H

#include "proto/fc_command.h"

run_fn text_get, text_store, text_arithmetic, text_delete, text_touch, text_flush_all,
    text_flush_prefix, text_stats, text_version, text_verbosity, text_quit;

run_fn text_refused, text_before_login;

#endif
