#include "restart/fc_memory_file.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "device/fc_cache_file.h"
#include "util/fc_bytes.h"
#include "util/fc_file.h"
#include "util/fc_path.h"

static bool name_meta(const char *path, char meta_path[PATH_MAX]) {
    return snprintf(meta_path, PATH_MAX, "%s.meta", path) < PATH_MAX;
}

static bool is_later(struct timespec a, struct timespec b) {
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

/* memcached sets the file's length at each start, which moves its time of modification. */
struct memory_file memory_file_examine(const char *path, const struct disk *disk) {
    struct memory_file file = {.path = path};
    if (!path)
        return file;
    char meta_path[PATH_MAX];
    struct stat status, device;
    file.has_meta = name_meta(path, meta_path) && lstat(meta_path, &status) == 0;
    file.has_data = stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_size &&
                    fstat(disk->fd, &device) == 0 && !file_is_at(&device, path);
    file.fingerprint = 1;
    if (file.has_data) {
        int64_t facts[] = {status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
        file.fingerprint = bytes_checksum(facts, sizeof facts, 0) | 2;
        /* A device node's time is not that of the last write. */
        file.is_newer_than_cache =
            S_ISREG(device.st_mode) && is_later(status.st_mtim, device.st_mtim);
    }
    return file;
}

/* A file that has vanished shows nothing: it is usually on a tmpfs, which a new pod gets empty. */
bool memory_file_shows_other_run(const struct memory_file *file, uint64_t kept_fingerprint) {
    bool has_changed =
        kept_fingerprint ? kept_fingerprint != file->fingerprint : file->is_newer_than_cache;
    return file->has_meta || (file->has_data && has_changed);
}

/* Returns zero or an errno value. The lock fails while an instance is serving from the file. */
static int empty_if_ours(const char *path) {
    int fd = path_open(path, O_RDWR, 0);
    if (fd < 0)
        return errno;
    bool is_idle_cache =
        file_lock_range(fd, F_OFD_SETLK, F_WRLCK, 0, 0) == 0 && cache_file_is_ours(fd);
    int failure = is_idle_cache && (ftruncate(fd, 0) < 0 || fsync(fd) < 0) ? errno : 0;
    close(fd);
    return failure;
}

void memory_file_outdate(const struct memory_file *file, const struct log *log) {
    char meta_path[PATH_MAX];
    if (file->has_meta && name_meta(file->path, meta_path) && path_unlink(meta_path) < 0)
        log_write(log, LOG_WARN,
                  "cannot remove %s: %s; remove it, or every start will discard the saved cache",
                  meta_path, path_strerror(errno));
    int failure = file->has_data ? empty_if_ours(file->path) : 0;
    if (failure)
        log_write(log, LOG_WARN,
                  "cannot discard what was saved in %s: %s; remove the file, as it is outdated",
                  file->path, path_strerror(failure));
}
