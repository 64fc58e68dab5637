/* memcached's command line, in memcached's meanings. */
#ifndef FC_OPTIONS_MEMCACHED_H
#define FC_OPTIONS_MEMCACHED_H

#include "config/fc_option_table.h"

extern const struct option_table memcached_options;

/* Once the whole line is read, works out the settings that several of its options bear on. */
bool memcached_options_finish(struct options *options, struct error *error);

/* Removes the record by which memcached would load -e's file again, as memcached itself does at a
 * start. What it describes is overwritten, or outdated by the first request. */
void memcached_forget_own_cache(const struct options *options);

#endif
