/* memcached's list of extended options: "modern,idle_timeout=60". It is memcached's -o, which is
 * our log file, so under our own name it is only --extended. */
#ifndef FC_OPTIONS_EXTENDED_H
#define FC_OPTIONS_EXTENDED_H

#include "config/fc_option_table.h"

option_parse_fn as_extended;

/* Whether `text` looks more like a list of extended options than like the name of a file. */
bool extended_resembles(const char *text);

#endif
