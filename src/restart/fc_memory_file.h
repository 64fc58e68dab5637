/* The file of memcached's -e, and the FILE.meta beside it. A server that is started on the same
 * line writes to them, so they show whether one has served in our place since the cache was saved.
 * That server has then taken deletes and overwrites which the saved cache lacks. */
#ifndef FC_MEMORY_FILE_H
#define FC_MEMORY_FILE_H

#include "device/fc_disk_open.h"

/* Starts zeroed, which stands for no -e. */
struct memory_file {
    const char *path;
    bool has_meta;            /* memcached has saved its own cache, which it does only on SIGUSR1 */
    bool has_data;            /* the file is not empty, and is not our device */
    bool is_newer_than_cache; /* the file was modified after our cache file was */
    /* Changes whenever the file is written to. It is never zero, and is kept in the label. */
    uint64_t fingerprint;
};

struct memory_file memory_file_examine(const char *path, const struct disk *disk);

/* Whether another server has run since the start that kept `kept_fingerprint`, which is zero if
 * that start had no -e or was an earlier release's. The two files' times then decide. */
bool memory_file_shows_other_run(const struct memory_file *file, uint64_t kept_fingerprint);

/* Keeps memcached, and a fatcache with no ext_path, from loading what they saved in the file, as
 * the first request outdates it. Call it only once our own saved cache is marked as outdated. */
void memory_file_outdate(const struct memory_file *file, const struct log *log);

#endif
