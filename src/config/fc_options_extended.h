/* memcached's list of extended options: "modern,idle_timeout=60". It is memcached's -o, which is
 * our log file, so here it is only --extended. */
#ifndef FC_OPTIONS_EXTENDED_H
#define FC_OPTIONS_EXTENDED_H

#include "util/fc_error.h"

/* Values for options of our own. They point into the list, and are NULL where it has none. */
struct extended {
    struct span idle_timeout, device_path, device_size;
};

/* Refuses, by name, an option that nothing here stands for. */
bool extended_parse(const char *list, struct extended *found, struct error *error);

/* Whether this was more likely meant as such a list than as the name of a file. */
bool extended_resembles(const char *text);

#endif
