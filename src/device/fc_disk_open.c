#include "device/fc_disk_open.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "device/fc_device_path.h"
#include "device/fc_direct_io.h"
#include "util/fc_file.h"
#include "util/fc_path.h"

/* The label lock covers one byte that lies in no share. */
#define LABEL_LOCK_OFFSET (INT64_MAX - 1)

/* A share's shadow lies this far past it, where no share does. */
#define SHADOW_OFFSET ((uint64_t)1 << 62)

enum {
    SHADOW_QUIET_MS = 1000
};

/* Whether another open file has a lock anywhere in the range. */
static bool is_locked(int fd, uint64_t offset, uint64_t bytes) {
    struct flock lock = {
        .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = (off_t)offset, .l_len = (off_t)bytes};
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

void disk_lock_label(const struct disk *disk) {
    file_lock_range(disk->lock_fd, F_OFD_SETLKW, F_WRLCK, LABEL_LOCK_OFFSET, 1);
}

void disk_unlock_label(const struct disk *disk) {
    file_lock_range(disk->lock_fd, F_OFD_SETLK, F_UNLCK, LABEL_LOCK_OFFSET, 1);
}

/* /tmp is often memory, which would defeat the purpose. */
static const char *temporary_folder(void) {
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/var/tmp";
}

static bool is_on_tmpfs(const char *path) {
    struct statfs filesystem;
    return statfs(path, &filesystem) == 0 && filesystem.f_type == TMPFS_MAGIC;
}

bool disk_would_be_memory(const char *path) {
    if (!path)
        return faccessat(AT_FDCWD, temporary_folder(), W_OK, AT_EACCESS) < 0 ||
               is_on_tmpfs(temporary_folder());
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISREG(status.st_mode) && is_on_tmpfs(path);
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    return is_on_tmpfs(dirname(copy));
}

static bool open_memory(struct disk *disk, struct error *error) {
    disk->fd = memfd_create("fatcache", MFD_CLOEXEC);
    disk->lock_fd = disk->fd < 0 ? -1 : fcntl(disk->fd, F_DUPFD_CLOEXEC, 0);
    return disk->lock_fd >= 0 ||
           error_set(error, "cannot create a file in memory: %s; name one with -o ext_path",
                     strerror(errno));
}

static bool open_temporary(struct disk *disk, const struct log *log, struct error *error) {
    const char *folder = temporary_folder();
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/fatcache.XXXXXX", folder);
    disk->fd = mkostemp(path, O_CLOEXEC);
    if (disk->fd < 0)
        return error_set(error, "cannot create a cache file in %s: %s; name a device with -D",
                         folder, strerror(errno));
    disk->lock_fd = open(path, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    unlink(path);
    log_write(log, LOG_NOTICE, "no device was given: the cache is an unlinked temporary file in %s",
              folder);
    return disk->lock_fd >= 0 ||
           error_set(error, "cannot open %s: %s; name a device with -D", path, strerror(errno));
}

static bool open_path(struct disk *disk, const struct disk_config *config, bool *created,
                      struct error *error) {
    struct device_path device = {
        .path = config->path, .may_create = config->create_bytes != 0, .user = &config->user};
    struct opened_path opened;
    bool is_open = device_path_open(&device, &opened, error);
    disk->fd = opened.fd;
    disk->lock_fd = opened.lock_fd;
    *created = opened.was_created;
    return is_open;
}

static bool names_file(const char *sysfs_path, const struct stat *file) {
    char path[PATH_MAX] = "";
    FILE *input = fopen(sysfs_path, "re");
    if (!input)
        return false;
    bool has_path = fgets(path, sizeof path, input) != NULL;
    fclose(input);
    path[strcspn(path, "\n")] = '\0';
    return has_path && file_is_at(file, path);
}

static bool backs_a_claimed_loop_device(const struct stat *file) {
    glob_t found = {0};
    bool claimed = false;
    glob("/sys/block/loop*/loop/backing_file", 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc && !claimed; i++) {
        const char *name = found.gl_pathv[i] + strlen("/sys/block/");
        char node[64];
        snprintf(node, sizeof node, "/dev/%.*s", (int)strcspn(name, "/"), name);
        claimed = names_file(found.gl_pathv[i], file) && claim_exists(node);
    }
    globfree(&found);
    return claimed;
}

/* Only the file's owner may spare each read the check of its access time. */
static bool set_flags(int fd, int flags) {
    return fcntl(fd, F_SETFL, flags | O_NOATIME) == 0 || fcntl(fd, F_SETFL, flags) == 0;
}

static bool size_file(const struct disk *disk, const struct disk_config *config,
                      const struct log *log, uint64_t *bytes, struct error *error) {
    struct cache_file file = {
        .fd = disk->fd,
        .name = disk->name,
        .bytes = *bytes,
        .wanted_bytes =
            config->create_bytes || config->path ? config->create_bytes : DISK_TEMPORARY_BYTES,
        .is_in_use = is_locked(disk->lock_fd, 0, SHADOW_OFFSET),
        .is_shared = config->share_count > 1,
        .rules = config->file_rules,
    };
    bool is_sized = cache_file_resize(&file, log, error);
    *bytes = file.bytes;
    return is_sized;
}

static bool measure(struct disk *disk, const struct stat *status, uint64_t *bytes,
                    struct error *error) {
    int sector_bytes = 512;
    if (S_ISBLK(status->st_mode) &&
        (ioctl(disk->fd, BLKGETSIZE64, bytes) < 0 || ioctl(disk->fd, BLKSSZGET, &sector_bytes) < 0))
        return error_set(error, "cannot measure %s: %s; check that it is a disk", disk->name,
                         strerror(errno));
    disk->sector_bytes = (uint32_t)sector_bytes;
    disk->is_direct = set_flags(disk->fd, O_DIRECT);
    if (disk->is_direct && S_ISREG(status->st_mode)) {
        uint32_t alignment = direct_alignment(disk->fd);
        disk->is_direct = alignment != 0;
        disk->sector_bytes = alignment ? alignment : disk->sector_bytes;
    }
    if (!disk->is_direct) {
        set_flags(disk->fd, 0);
        posix_fadvise(disk->fd, 0, 0, POSIX_FADV_RANDOM); /* a hit reads only its own bytes */
    }
    if (disk->sector_bytes > DEVICE_MAX_SECTOR_BYTES)
        return error_set(error, "%s has sectors of %u bytes; format it with 512 or 4096",
                         disk->name, disk->sector_bytes);
    return true;
}

static bool take_share(struct disk *disk, const struct disk_config *config, bool is_block,
                       uint64_t bytes, struct error *error) {
    if (is_block && !bytes)
        return error_set(error,
                         "%s has a size of zero; check that the drive is attached and working",
                         disk->name);
    struct share *share = &disk->share;
    *share = share_of(bytes, config->share_id, config->share_count);
    if (share_data_bytes(share) < config->least_data_bytes)
        return error_set(error,
                         "%s is too small: share %u/%u of its %" PRIu64 " bytes is under %" PRIu64
                         " MB; use a larger %s or a smaller -I",
                         disk->name, share->id, share->count, bytes,
                         divide_up(config->least_data_bytes + LABEL_BYTES, MB),
                         is_block ? "partition" : "file (--device-size=1G)");
    if (file_lock_range(disk->lock_fd, F_OFD_SETLK, F_WRLCK, share->offset, share->bytes) == 0)
        return true;
    if (errno != EAGAIN && errno != EACCES)
        return error_set(error, "cannot lock %s: %s; put it on a local filesystem", disk->name,
                         strerror(errno));
    return error_set(error,
                     "share %u/%u of %s is in use by another fatcache; stop that one, or give each "
                     "instance its own -s I/N with the same N",
                     share->id, share->count, disk->name);
}

/* A block device and its claim may need root. So may a look at the loop devices over a file. */
static bool claim(struct disk *disk, const struct stat *status, const struct user *user,
                  const struct log *log, struct error *error) {
    user_borrow_root(user);
    bool is_claimed =
        S_ISBLK(status->st_mode)
            ? claim_take(&disk->claim, disk->name, user, log, error)
            : !backs_a_claimed_loop_device(status) ||
                  error_set(error, "%s is mounted or otherwise in use; unmount it", disk->name);
    user_return_root(user);
    return is_claimed;
}

/* Runs under the label lock, as instances that start together would see each other's probes. */
static bool admit(struct disk *disk, const struct disk_config *config, const struct log *log,
                  struct error *error) {
    struct stat status;
    if (fstat(disk->fd, &status) < 0)
        return error_set(error, "cannot examine %s: %s; check -D", disk->name, strerror(errno));
    bool is_block = S_ISBLK(status.st_mode);
    uint64_t bytes = (uint64_t)status.st_size;
    if (!claim(disk, &status, &config->user, log, error) ||
        (!is_block && !size_file(disk, config, log, &bytes, error)) ||
        !measure(disk, &status, &bytes, error) || !take_share(disk, config, is_block, bytes, error))
        return false;
    if (is_block && config->create_bytes && config->create_bytes != bytes)
        log_write(log, LOG_WARN,
                  "%s is a block device and keeps its %" PRIu64 " MB; a size is only for a file",
                  disk->name, bytes / MB);
    if (!disk->is_direct && !config->file_rules.is_memory)
        log_write(
            log, LOG_WARN,
            "the filesystem of %s refuses or ignores O_DIRECT: using buffered I/O, which takes "
            "page cache; use a partition, or ext4 or XFS with their default options",
            disk->name);
    if (S_ISREG(status.st_mode) && direct_is_copy_on_write(disk->fd))
        log_write(log, LOG_WARN,
                  "%s is copy-on-write, so writes need free space and may fail; remove it, and let "
                  "--device-size make one that is not",
                  disk->name);
    return true;
}

/* Writes that a killed instance had in flight could land on top of ours, and one to the label could
 * revive an outdated cache. Each of them keeps the data descriptor open, and with it that
 * descriptor's lock on the share's shadow. */
static bool await_last_writes(const struct disk *disk, const struct disk_config *config,
                              const struct log *log, struct error *error) {
    for (uint64_t ms = 0;
         is_locked(disk->fd, SHADOW_OFFSET + disk->share.offset, disk->share.bytes); ms++) {
        if (ms == SHADOW_QUIET_MS)
            log_write(log, LOG_WARN,
                      "waiting for the transfers that a dead instance has in flight on %s; check "
                      "the device",
                      disk->name);
        if (config->is_interrupted && config->is_interrupted())
            return error_set(error, "stopped while a dead instance still has transfers on %s",
                             disk->name);
        poll(NULL, 0, 1);
    }
    file_lock_range(disk->fd, F_OFD_SETLK, F_RDLCK, SHADOW_OFFSET + disk->share.offset,
                    disk->share.bytes);
    return true;
}

bool disk_open(struct disk *disk, const struct disk_config *config, const struct log *log,
               struct error *error) {
    *disk = (struct disk){
        .name = config->path ? config->path : "the temporary cache file", .fd = -1, .lock_fd = -1};
    bool created = false;
    bool is_open = config->path                   ? open_path(disk, config, &created, error)
                   : config->file_rules.is_memory ? open_memory(disk, error)
                                                  : open_temporary(disk, log, error);
    if (is_open) {
        disk_lock_label(disk);
        is_open = admit(disk, config, log, error);
        /* A file that this start made is removed again, unless another instance has moved in. */
        if (!is_open && created && file_lock_range(disk->lock_fd, F_OFD_SETLK, F_WRLCK, 0, 0) == 0)
            path_unlink(config->path);
        disk_unlock_label(disk);
    }
    is_open = is_open && await_last_writes(disk, config, log, error);
    if (!is_open)
        disk_close(disk);
    return is_open;
}

void disk_close(struct disk *disk) {
    if (disk->fd >= 0)
        close(disk->fd);
    if (disk->lock_fd >= 0)
        close(disk->lock_fd);
    disk->fd = disk->lock_fd = -1;
    claim_release(&disk->claim);
}
