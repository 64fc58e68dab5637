#include "device/fc_cache_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "device/fc_direct_io.h"
#include "device/fc_label.h"
#include "util/fc_memory.h"

/* Makes the file as long as is wanted, keeping its first `kept_bytes`. */
static bool allocate(struct cache_file *file, uint64_t kept_bytes, struct error *error) {
    int failure =
        kept_bytes < file->bytes && ftruncate(file->fd, (off_t)kept_bytes) < 0 ? errno : 0;
    if (!failure && !kept_bytes)
        direct_forbid_copy_on_write(file->fd);
    if (!failure)
        failure =
            posix_fallocate(file->fd, (off_t)kept_bytes, (off_t)(file->wanted_bytes - kept_bytes));
    if (!failure) {
        file->bytes = file->wanted_bytes;
        return true;
    }
    /* Gives back whatever part was allocated. */
    bool is_restored = ftruncate(file->fd, (off_t)kept_bytes) == 0;
    return error_set(error, "cannot give %s %" PRIu64 " MB: %s; %s or lower %s", file->name,
                     file->wanted_bytes / MB, strerror(failure),
                     is_restored ? "free some space" : "remove it, free some space",
                     file->takes_over ? "its size" : "--device-size");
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
    bool may_shrink = file->takes_over && (!file->keeps_cache || file->is_memory);
    if (file->wanted_bytes < file->bytes && !may_shrink)
        return "a file is never made smaller; remove it to start empty with the size asked for";
    if (file->is_shared && file->keeps_cache)
        return "a larger file would move the shares of -s; remove it to start empty with the size "
               "asked for";
    return NULL;
}

bool cache_file_resize(struct cache_file *file, const struct log *log, struct error *error) {
    uint64_t old_mb = file->bytes / MB, new_mb = file->wanted_bytes / MB;
    if (!file->wanted_bytes || (file->wanted_bytes == file->bytes && !file->takes_over))
        return true;
    if (!file->bytes)
        return allocate(file, 0, error);

    bool is_precious;
    enum label_owner owner = read_owner(file->fd, &is_precious);
    if (file->takes_over && owner != LABEL_OURS && !is_precious && !file->is_in_use) {
        log_write(log, LOG_NOTICE, "taking over %s, and discarding the %" PRIu64 " MB that it held",
                  file->name, old_mb);
        return allocate(file, 0, error);
    }
    if (file->wanted_bytes == file->bytes)
        return true;
    const char *why = why_size_stays(file, owner);
    if (why) {
        log_write(log, LOG_WARN, "%s exists and keeps its %" PRIu64 " MB, as %s", file->name,
                  old_mb, why);
        return true;
    }
    if (!allocate(file, file->wanted_bytes > file->bytes ? file->bytes : 0, error))
        return false;
    log_write(log, LOG_NOTICE, "resized %s from %" PRIu64 " MB to %" PRIu64 " MB", file->name,
              old_mb, new_mb);
    return true;
}
