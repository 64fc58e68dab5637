/* Opens what -D or ext_path names, and explains why not where that fails. */
#ifndef FC_DEVICE_PATH_H
#define FC_DEVICE_PATH_H

#include "util/fc_user.h"

struct device_path {
    const char *path;
    bool may_create;
    const struct user *user; /* whom the start may be acting as */
};

struct opened_path {
    int fd, lock_fd; /* two separate opens of the same file; either is -1 if it failed */
    bool was_created;
};

/* While the start acts as the -u user, root opens only two things that the user cannot: a block
 * device, and a cache file that fatcache has made as root, which is then given to the user. The
 * caller closes the descriptors, also after a failure. */
bool device_path_open(const struct device_path *device, struct opened_path *opened,
                      struct error *error);

#endif
