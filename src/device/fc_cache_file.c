#include "device/fc_cache_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "device/fc_direct_io.h"
#include "device/fc_label.h"
#include "util/fc_memory.h"

enum {
    /* A file that takes what fits leaves one part in this many of the room, for the filesystem's
     * own records and for small files such as a log. */
    SPARE_ROOM_DIVISOR = 64
};

/* The largest that the file could be. UINT64_MAX on a filesystem that tells no size, as a memfd's.
 * Root may use the blocks that are reserved for it, but only for a size that it has asked for. */
static uint64_t room_for(const struct cache_file *file) {
    struct statvfs filesystem;
    struct stat status;
    if (fstatvfs(file->fd, &filesystem) < 0 || !filesystem.f_blocks || fstat(file->fd, &status) < 0)
        return UINT64_MAX;
    bool uses_reserve = geteuid() == 0 && !file->rules.takes_what_fits;
    return (uint64_t)(uses_reserve ? filesystem.f_bfree : filesystem.f_bavail) *
               filesystem.f_frsize +
           (uint64_t)status.st_blocks * S_BLKSIZE;
}

static const char *size_option(const struct cache_file *file) {
    return file->rules.takes_over ? "its size" : "--device-size";
}

/* Checks the room before anything is allocated, because an allocation that fails first fills the
 * filesystem for everyone else. May lower file->wanted_bytes, but not below `kept_bytes`. */
static bool fit(struct cache_file *file, uint64_t kept_bytes, const struct log *log,
                struct error *error) {
    uint64_t room = room_for(file), spare = room / SPARE_ROOM_DIVISOR;
    uint64_t bytes = file->rules.takes_what_fits ? (room - spare) / MB * MB : room;
    if (file->wanted_bytes <= bytes)
        return true;
    /* Free space comes and goes, and the file should not grow by a little at each start. */
    if (bytes < kept_bytes + spare)
        bytes = kept_bytes;
    if (!file->rules.takes_what_fits || !bytes)
        return error_set(error,
                         "cannot give %s %" PRIu64 " MB, as its filesystem has room for %" PRIu64
                         " MB; free some space or lower %s",
                         file->name, file->wanted_bytes / MB, room / MB, size_option(file));
    log_write(log, LOG_WARN,
              "%s gets %" PRIu64 " MB in place of %" PRIu64
              " MB, as no more fits on its filesystem; free some space or lower %s",
              file->name, bytes / MB, file->wanted_bytes / MB, size_option(file));
    file->wanted_bytes = bytes;
    return true;
}

/* Returns zero or an errno value. posix_fallocate() will not do: where the filesystem cannot
 * preallocate, it writes to every block, and the port would stay shut until a probe killed us. */
static int extend(const struct cache_file *file, uint64_t from_bytes, const struct log *log) {
    if (!file->rules.is_memory) {
        if (fallocate(file->fd, 0, (off_t)from_bytes, (off_t)(file->wanted_bytes - from_bytes)) ==
            0)
            return 0;
        if (errno != EOPNOTSUPP && errno != ENOSYS)
            return errno;
        log_write(log, LOG_NOTICE,
                  "the filesystem of %s cannot preallocate, so the file takes its space as it "
                  "fills; keep %" PRIu64 " MB free for it",
                  file->name, file->wanted_bytes / MB);
    }
    return ftruncate(file->fd, (off_t)file->wanted_bytes) < 0 ? errno : 0;
}

/* Makes the file as long as is wanted and fits, keeping its first `kept_bytes`. */
static bool allocate(struct cache_file *file, uint64_t kept_bytes, const struct log *log,
                     struct error *error) {
    if (!fit(file, kept_bytes, log, error))
        return false;
    if (file->wanted_bytes == kept_bytes)
        return true;
    int failure =
        kept_bytes < file->bytes && ftruncate(file->fd, (off_t)kept_bytes) < 0 ? errno : 0;
    if (!failure && !kept_bytes)
        direct_forbid_copy_on_write(file->fd);
    if (!failure)
        failure = extend(file, kept_bytes, log);
    if (!failure) {
        file->bytes = file->wanted_bytes;
        return true;
    }
    /* Gives back whatever part was allocated. */
    bool is_restored = ftruncate(file->fd, (off_t)kept_bytes) == 0;
    return error_set(error, "cannot give %s %" PRIu64 " MB: %s; %s or lower %s", file->name,
                     file->wanted_bytes / MB, strerror(failure),
                     is_restored ? "free some space" : "remove it, free some space",
                     size_option(file));
}

/* What cannot be read is treated as precious. */
static enum label_owner read_owner(int fd, bool *is_precious) {
    uint8_t *label = memory_map(LABEL_BYTES);
    bool is_read = label && pread(fd, label, LABEL_BYTES, 0) >= 0;
    enum label_owner owner = is_read ? label_owner_of(label) : LABEL_FOREIGN;
    *is_precious = !is_read || label_has_signature(label);
    memory_unmap(label, LABEL_BYTES);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return owner;
}

bool cache_file_is_ours(int fd) {
    bool is_precious;
    return read_owner(fd, &is_precious) == LABEL_OURS;
}

/* NULL if the file may be given the size that is wanted. */
static const char *why_size_stays(const struct cache_file *file, enum label_owner owner) {
    if (file->is_in_use)
        return "another instance is using it; stop them all to change its size";
    if (owner != LABEL_OURS)
        return "it is not yet fatcache's; remove it to have it made with the size asked for";
    bool outgrows_memory = file->rules.is_memory && file->bytes > file->rules.kept_bytes;
    bool may_shrink = file->rules.takes_over && (!file->rules.keeps_cache || outgrows_memory);
    if (file->wanted_bytes < file->bytes && !may_shrink)
        return "a file is never made smaller; remove it to start empty with the size asked for";
    if (file->is_shared && file->rules.keeps_cache)
        return "a larger file would move the shares of -s; remove it to start empty with the size "
               "asked for";
    return NULL;
}

bool cache_file_resize(struct cache_file *file, const struct log *log, struct error *error) {
    uint64_t old_mb = file->bytes / MB;
    if (!file->wanted_bytes || (file->wanted_bytes == file->bytes && !file->rules.takes_over))
        return true;
    if (!file->bytes)
        return allocate(file, 0, log, error);

    bool is_precious;
    enum label_owner owner = read_owner(file->fd, &is_precious);
    if (file->rules.takes_over && owner != LABEL_OURS && !is_precious && !file->is_in_use) {
        log_write(log, LOG_NOTICE, "taking over %s, and discarding the %" PRIu64 " MB that it held",
                  file->name, old_mb);
        return allocate(file, 0, log, error);
    }
    if (file->wanted_bytes == file->bytes)
        return true;
    const char *why = why_size_stays(file, owner);
    if (why) {
        log_write(log, LOG_WARN, "%s exists and keeps its %" PRIu64 " MB, as %s", file->name,
                  old_mb, why);
        return true;
    }
    if (!allocate(file, file->wanted_bytes > file->bytes ? file->bytes : 0, log, error))
        return false;
    if (file->bytes / MB != old_mb)
        log_write(log, LOG_NOTICE, "resized %s from %" PRIu64 " MB to %" PRIu64 " MB", file->name,
                  old_mb, file->bytes / MB);
    return true;
}
