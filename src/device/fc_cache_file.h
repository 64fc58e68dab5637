/* The size of a regular file that serves as the device: creating it, growing it, and taking over
 * one that memcached has left. */
#ifndef FC_CACHE_FILE_H
#define FC_CACHE_FILE_H

#include "util/fc_log.h"

/* What may be done to a cache file to give it a size. */
struct cache_file_rules {
    bool keeps_cache; /* the cache is to last over a restart */
    /* A file that is not ours is emptied and resized, as memcached would do, unless it holds a
     * filesystem or the like. */
    bool takes_over;
    /* A size that the filesystem has no room for is lowered with a warning, and not refused. */
    bool takes_what_fits;
    /* The file is a part of memcached's -m. It takes memory only as it fills. If it is larger
     * than kept_bytes it shrinks with -m, though that loses the cache. */
    bool is_memory;
    uint64_t kept_bytes;
};

struct cache_file {
    int fd; /* without O_DIRECT */
    const char *name;
    uint64_t bytes;
    uint64_t wanted_bytes; /* zero if no size was asked for */
    bool is_in_use;        /* by a running instance */
    bool is_shared;        /* by -s, so that another size would move the shares */
    struct cache_file_rules rules;
};

/* Gives the file the size that is wanted, where that loses nothing which is to be kept, and warns
 * where it would. Updates file->bytes. A file that cannot grow stays as it was. */
bool cache_file_resize(struct cache_file *file, const struct log *log, struct error *error);

/* Whether the file begins with fatcache's label. `fd` must not have O_DIRECT. */
bool cache_file_is_ours(int fd);

#endif
