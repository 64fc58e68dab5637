/* memcached's command line, in memcached's meanings. */
#ifndef FC_OPTIONS_MEMCACHED_H
#define FC_OPTIONS_MEMCACHED_H

#include "config/fc_option_table.h"

extern const struct option_table memcached_options;

/* Once the whole line is read, works out the settings that several of its options bear on. */
bool memcached_options_finish(struct options *options, struct error *error);

#endif
