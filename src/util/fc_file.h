/* Telling files apart. */
#ifndef FC_FILE_H
#define FC_FILE_H

#include <sys/stat.h>

#include "util/fc_base.h"

/* Whether `path` leads to that very file, through whatever links. */
static inline bool file_is_at(const struct stat *file, const char *path) {
    struct stat named;
    return stat(path, &named) == 0 && named.st_dev == file->st_dev && named.st_ino == file->st_ino;
}

#endif
