/* Files and their descriptors. */
#ifndef FC_FILE_H
#define FC_FILE_H

#include <sys/stat.h>

#include "util/fc_base.h"

/* Whether `path` leads to that very file, through whatever links. */
static inline bool file_is_at(const struct stat *file, const char *path) {
    struct stat named;
    return stat(path, &named) == 0 && named.st_dev == file->st_dev && named.st_ino == file->st_ino;
}

/* Whether two descriptors are of the same file. */
bool file_is_same(int fd, int other_fd);

/* fcntl() for a lock on a range, tried again if a signal interrupts it. */
int file_lock_range(int fd, int command, short type, uint64_t offset, uint64_t bytes);

/* Closes every descriptor but the three given. A child process calls it, because a socket or a lock
 * that stayed open in it would outlast its parent. */
void file_close_all_but(int a, int b, int c);

#endif
