/* The arguments of the meta commands. */
#ifndef FC_META_ARGUMENTS_H
#define FC_META_ARGUMENTS_H

#include "proto/fc_line.h"

parse_fn parse_meta_get, parse_meta_set, parse_meta_delete, parse_meta_arithmetic, parse_meta_debug;

#endif
