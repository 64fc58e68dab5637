/* The size of a regular file that serves as the device: creating it, growing it, and taking over
 * one that memcached has left. */
#ifndef FC_CACHE_FILE_H
#define FC_CACHE_FILE_H

#include "util/fc_log.h"

struct cache_file {
    int fd; /* without O_DIRECT */
    const char *name;
    uint64_t bytes, wanted_bytes; /* the second is zero if no size was asked for */
    bool is_in_use;               /* by a running instance */
    bool keeps_cache;             /* over a restart */
    bool is_shared;               /* by -s, so that another size would move the shares */
    bool takes_over;              /* see disk_config */
    bool is_memory;               /* and so must shrink with -m, though that loses the cache */
};

/* Gives the file the size that is wanted, where that loses nothing which is to be kept, and warns
 * where it would. Updates file->bytes. A file that cannot grow stays as it was. */
bool cache_file_resize(struct cache_file *file, const struct log *log, struct error *error);

/* Whether the file begins with fatcache's label. `fd` must not have O_DIRECT. */
bool cache_file_is_ours(int fd);

#endif
