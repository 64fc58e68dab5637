/* Opens and removes files without following a link that another user could have planted.
 *
 * Whoever can write to a folder can make a name in it lead anywhere, and so have the daemon
 * overwrite a file that they could not write themselves. So each step of a path is checked. A
 * symbolic link is followed only if no one but root and the effective user could have put it there,
 * and the same goes for a file that has other hard links. */
#ifndef FC_PATH_H
#define FC_PATH_H

#include <errno.h>
#include <sys/types.h>

#include "util/fc_base.h"

/* The errno value for a path with such a link. open() and unlink() never give it. */
#define PATH_PLANTED EMLINK

/* Works as open() with O_CLOEXEC, but may also fail with PATH_PLANTED. */
int path_open(const char *path, int flags, mode_t mode);

/* Works as unlink(), but may also fail with PATH_PLANTED. */
int path_unlink(const char *path);

/* Checks the folders of `path`, for a call that takes nothing but a path, such as bind(). Returns
 * zero or an errno value. */
int path_check_folders(const char *path);

/* Works as strerror(), but also has words for PATH_PLANTED. */
const char *path_strerror(int error);

#endif
