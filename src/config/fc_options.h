/* The command line: fatcache's own, or memcached's if the program is run under that name. */
#ifndef FC_OPTIONS_H
#define FC_OPTIONS_H

#include <stdio.h>

#include "config/fc_option_values.h"

bool options_parse(struct options *options, int argc, char **argv, struct error *error);

/* Whether the command line gave fatcache's option with this long name, in any spelling. */
bool options_gave(const struct options *options, const char *name);

void options_print_help(const struct options *options, FILE *out);

#endif
