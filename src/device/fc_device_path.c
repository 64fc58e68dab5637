#include "device/fc_device_path.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device/fc_cache_file.h"
#include "util/fc_file.h"
#include "util/fc_path.h"

/* Whether a missing `path` would be in /dev. A partition that is mistyped, or has vanished, must
 * not become a file there, which is memory. */
static bool names_a_device(const char *path) {
    if (strncmp(path, "/dev/", 5) == 0)
        return strncmp(path, "/dev/shm/", 9) != 0;
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    struct stat root, dev, folder;
    return stat("/", &root) == 0 && stat("/dev", &dev) == 0 && dev.st_dev != root.st_dev &&
           stat(dirname(copy), &folder) == 0 && folder.st_dev == dev.st_dev;
}

static bool explain_missing(const struct device_path *device, struct error *error) {
    const char *path = device->path;
    char target[PATH_MAX] = "";
    if (readlink(path, target, sizeof target - 1) > 0)
        return error_set(
            error, "%s is a link to %s, which does not exist; check that the drive is attached",
            path, target);
    if (names_a_device(path))
        return error_set(error, "%s does not exist; check its name, and that the drive is attached",
                         path);
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s", path);
    if (faccessat(AT_FDCWD, dirname(folder), F_OK, AT_EACCESS) < 0 || device->may_create)
        return error_set(error, "the folder of %s does not exist; create it, or mount its drive",
                         path);
    return error_set(error, "%s does not exist; pass --device-size to create it", path);
}

static bool explain(const struct device_path *device, int cause, struct error *error) {
    const char *path = device->path, *fix = "check the path and its permissions";
    if (cause == ENOENT)
        return explain_missing(device, error);
    if (cause == EBUSY)
        return error_set(error, "%s is mounted or otherwise in use; unmount it", path);
    if (cause == EACCES && device->user->opens_files)
        return error_set(error, "cannot open %s as %s: %s; give that user the file and its folder",
                         path, device->user->name, strerror(cause));
    if (cause == PATH_PLANTED)
        fix = "name the file itself, or keep the link in a folder that others cannot write to";
    else if (cause == ENXIO || cause == ENODEV || cause == ENOMEDIUM)
        fix = "check that the drive is attached";
    return error_set(error, "cannot open %s: %s; %s", path, path_strerror(cause), fix);
}

/* Opening a tape or a terminal has effects of its own. */
static bool is_something_else(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode);
}

/* Returns zero or an errno value. */
static int open_twice(const char *path, bool may_create, struct opened_path *opened) {
    if (may_create)
        opened->fd = path_open(path, O_RDWR | O_CREAT | O_EXCL, 0600);
    opened->was_created = opened->fd >= 0;
    if (!may_create || (!opened->was_created && errno == EEXIST))
        opened->fd = path_open(path, O_RDWR, 0);
    if (opened->fd < 0 || (opened->lock_fd = path_open(path, O_RDWR, 0)) < 0)
        return errno;
    return file_is_same(opened->fd, opened->lock_fd) ? 0 : ESTALE;
}

static bool is_for_root_to_open(int fd, const struct user *user) {
    struct stat status;
    if (fstat(fd, &status) < 0)
        return false;
    return S_ISBLK(status.st_mode) ||
           (S_ISREG(status.st_mode) && (status.st_uid == 0 || status.st_uid == user->uid) &&
            cache_file_is_ours(fd));
}

/* Returns zero or an errno value. */
static int open_as_root(const char *path, const struct user *user, struct opened_path *opened) {
    int cause = is_something_else(path) ? EACCES : open_twice(path, false, opened);
    if (cause)
        return cause == ENOENT && !names_a_device(path) ? EACCES : cause;
    if (!is_for_root_to_open(opened->fd, user))
        return EACCES;
    struct stat status;
    if (fstat(opened->fd, &status) == 0 && S_ISREG(status.st_mode)) {
        /* Without CAP_CHOWN this fails, and root opens the file at each start. */
        int ignored = fchown(opened->fd, user->uid, user->gid);
        (void)ignored;
    }
    return 0;
}

bool device_path_open(const struct device_path *device, struct opened_path *opened,
                      struct error *error) {
    const char *path = device->path;
    *opened = (struct opened_path){.fd = -1, .lock_fd = -1};
    if (is_something_else(path))
        return error_set(error, "%s is neither a block device nor a regular file; give -D one",
                         path);
    int cause = open_twice(path, device->may_create && !names_a_device(path), opened);
    if (cause == EACCES && opened->fd < 0 && device->user->opens_files) {
        user_borrow_root(device->user);
        cause = open_as_root(path, device->user, opened);
        user_return_root(device->user);
    }
    return !cause || explain(device, cause, error);
}
