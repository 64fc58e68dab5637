#include "util/fc_path.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

enum {
    MOST_LINKS = 40 /* in one path, as in the kernel */
};

/* A walk along a path. It holds each folder open, so that a step which has been checked cannot be
 * swapped for another. */
struct walk {
    int folder;
    struct stat folder_status;
    bool is_in_proc;         /* where no one can plant links, and only the kernel can follow them */
    char name[NAME_MAX + 1]; /* the step to take from the folder */
    char rest[PATH_MAX];     /* the steps after that: empty, or beginning with a slash */
    unsigned link_count;
};

static bool is_another_user(uid_t owner) {
    return owner != 0 && owner != geteuid();
}

static bool could_be_planted(const struct stat *entry, const struct stat *folder) {
    mode_t mode = folder->st_mode;
    bool is_hard_link = !S_ISDIR(entry->st_mode) && entry->st_nlink > 1;
    if (!is_hard_link && !S_ISLNK(entry->st_mode))
        return false;
    if (is_another_user(folder->st_uid) ||
        (is_another_user(entry->st_uid) && mode & (S_IWGRP | S_IWOTH)))
        return true;
    /* The sticky bit keeps others from renaming our links, but not from adding hard ones. */
    bool others_can_write = mode & S_IWOTH || (mode & S_IWGRP && folder->st_gid != getegid());
    return others_can_write && (is_hard_link || !(mode & S_ISVTX));
}

/* The functions below that return an int return zero or an errno value. */

/* Makes `fd`, which is the result of an open, the walk's folder. */
static int enter(struct walk *walk, int fd) {
    if (fd < 0)
        return errno;
    if (walk->folder >= 0)
        close(walk->folder);
    walk->folder = fd;
    struct statfs filesystem;
    walk->is_in_proc = fstatfs(fd, &filesystem) == 0 && filesystem.f_type == PROC_SUPER_MAGIC;
    return fstat(fd, &walk->folder_status) < 0 ? errno : 0;
}

/* Puts the steps of `path` before those that are left. */
static int push(struct walk *walk, const char *path) {
    char steps[sizeof walk->rest];
    if (!*path)
        return ENOENT;
    if (snprintf(steps, sizeof steps, "/%s%s", path, walk->rest) >= (int)sizeof steps)
        return ENAMETOOLONG;
    memcpy(walk->rest, steps, strlen(steps) + 1);
    if (*path != '/' && walk->folder >= 0)
        return 0;
    return enter(walk, open(*path == '/' ? "/" : ".", O_PATH | O_DIRECTORY | O_CLOEXEC));
}

/* Moves the next step into walk->name. A slash at the end of the path is the step ".". */
static int pop(struct walk *walk) {
    const char *name = walk->rest + strspn(walk->rest, "/");
    size_t length = strcspn(name, "/");
    if (length >= sizeof walk->name)
        return ENAMETOOLONG;
    snprintf(walk->name, sizeof walk->name, "%.*s", length ? (int)length : 1, length ? name : ".");
    memmove(walk->rest, name + length, strlen(name + length) + 1);
    return 0;
}

/* Follows walk->name. Gives ENOTDIR if that is not a symbolic link. */
static int follow_link(struct walk *walk) {
    int fd = openat(walk->folder, walk->name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return errno;
    struct stat link;
    char target[PATH_MAX] = "";
    bool is_link = fstat(fd, &link) == 0 && S_ISLNK(link.st_mode) &&
                   readlinkat(fd, "", target, sizeof target - 1) > 0;
    close(fd);
    if (!is_link)
        return ENOTDIR;
    if (could_be_planted(&link, &walk->folder_status))
        return PATH_PLANTED;
    return ++walk->link_count > MOST_LINKS ? ELOOP : push(walk, target);
}

static int no_follow(const struct walk *walk) {
    return walk->is_in_proc ? 0 : O_NOFOLLOW;
}

/* Walks until walk->name is the last step. */
static int walk_to_last(struct walk *walk) {
    int error;
    while (!(error = pop(walk)) && *walk->rest) {
        int flags = O_PATH | O_DIRECTORY | O_CLOEXEC | no_follow(walk);
        error = enter(walk, openat(walk->folder, walk->name, flags));
        if (error == ENOTDIR)
            error = follow_link(walk);
        if (error)
            break;
    }
    return error;
}

/* The caller ends the walk, whether or not this fails. */
static int begin_walk(struct walk *walk, const char *path) {
    *walk = (struct walk){.folder = -1};
    int error = push(walk, path);
    return error ? error : walk_to_last(walk);
}

static void end_walk(const struct walk *walk) {
    if (walk->folder >= 0)
        close(walk->folder);
}

/* The count of links is read through the name, as a planted link may be gone again by now. */
static int check_opened(const struct walk *walk, int fd) {
    struct stat opened, named;
    if (walk->is_in_proc)
        return 0;
    if (fstat(fd, &opened) < 0 ||
        fstatat(walk->folder, walk->name, &named, AT_SYMLINK_NOFOLLOW) < 0)
        return errno;
    bool is_same = opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
    return is_same && !could_be_planted(&named, &walk->folder_status) ? 0 : PATH_PLANTED;
}

static int follow_last_links(struct walk *walk) {
    while (!walk->is_in_proc) {
        int error = follow_link(walk);
        if (error)
            return error == ENOTDIR || error == ENOENT ? 0 : error;
        if ((error = walk_to_last(walk)))
            return error;
    }
    return 0;
}

int path_open(const char *path, int flags, mode_t mode) {
    struct walk walk;
    int fd = -1, error = begin_walk(&walk, path);
    if (!error && !(flags & O_NOFOLLOW) && !(flags & O_CREAT && flags & O_EXCL))
        error = follow_last_links(&walk);
    if (!error) {
        fd =
            openat(walk.folder, walk.name, (flags & ~O_TRUNC) | O_CLOEXEC | no_follow(&walk), mode);
        error = fd < 0 ? errno : check_opened(&walk, fd);
    }
    if (!error && flags & O_TRUNC && ftruncate(fd, 0) < 0)
        error = errno;
    end_walk(&walk);
    if (error && fd >= 0)
        close(fd);
    errno = error;
    return error ? -1 : fd;
}

int path_unlink(const char *path) {
    struct walk walk;
    int error = begin_walk(&walk, path);
    if (!error && unlinkat(walk.folder, walk.name, 0) < 0)
        error = errno;
    end_walk(&walk);
    errno = error;
    return error ? -1 : 0;
}

int path_check_folders(const char *path) {
    struct walk walk;
    int error = begin_walk(&walk, path);
    end_walk(&walk);
    return error;
}

const char *path_strerror(int error) {
    return error == PATH_PLANTED ? "the path has a link that another user could have planted"
                                 : strerror(error);
}
