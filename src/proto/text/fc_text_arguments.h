/* The arguments of the classic commands. */
#ifndef FC_TEXT_ARGUMENTS_H
#define FC_TEXT_ARGUMENTS_H

#include "proto/fc_line.h"

parse_fn parse_storage, parse_arithmetic, parse_delete, parse_touch, parse_flush_all,
    parse_flush_prefix, parse_verbosity, parse_stats;

#endif
