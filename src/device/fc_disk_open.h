/* Opens the block device or file behind a device, and keeps other users off our share of it. */
#ifndef FC_DISK_OPEN_H
#define FC_DISK_OPEN_H

#include "device/fc_cache_file.h"
#include "device/fc_claim.h"
#include "device/fc_label.h"
#include "util/fc_user.h"

#define DISK_TEMPORARY_BYTES GB /* of a temporary file, if no size is asked for */

struct disk_config {
    const char *path;      /* NULL for an unlinked file in the temporary folder */
    uint64_t create_bytes; /* the size to give a file; zero to create and resize none */
    struct user user;      /* whom the start may be acting as */
    uint32_t share_id, share_count;
    uint64_t least_data_bytes;    /* what the share must have room for */
    bool (*is_interrupted)(void); /* may be NULL */
    struct cache_file_rules file_rules;
};

struct disk {
    const char *name; /* for messages */
    int fd;
    /* Locks hang on a descriptor of their own. Transfers in flight hold `fd` after a kill, so a
     * dead instance would pass for a running one. */
    int lock_fd;
    bool is_direct;
    uint32_t sector_bytes;
    struct share share;
    struct device_claim claim; /* on a block device */
};

/* Refuses a device that is missing, too small or mounted, and a share that overlaps a running
 * instance's. Waits for a dead one's last writes, until interrupted. Writes no data, but may
 * resize a file. On failure there is nothing to close. */
bool disk_open(struct disk *disk, const struct disk_config *config, const struct log *log,
               struct error *error);
void disk_close(struct disk *disk);

/* Whether a file at `path`, or a temporary one for NULL, could only be in memory. */
bool disk_would_be_memory(const char *path);

/* Instances on one device take turns at its label. */
void disk_lock_label(const struct disk *disk);
void disk_unlock_label(const struct disk *disk);

#endif
