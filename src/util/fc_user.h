/* The user that -u names, and the change from root to that user.
 *
 * Under fatcache's own name, root opens everything, and then becomes the user. memcached becomes
 * the user first, and its units leave root no right to the user's files. So under that name the
 * start acts as the user, and goes back to root only for the steps that need root. */
#ifndef FC_USER_H
#define FC_USER_H

#include <sys/types.h>

#include "util/fc_error.h"

/* A zeroed one stands for no -u, and the calls below then change nothing. */
struct user {
    const char *name;
    uid_t uid;
    gid_t gid;
    bool opens_files; /* user_start_acting() has worked, and root can still be had back */
};

/* `name` is an account's name, or else a number, which need not have an account. */
bool user_find(struct user *user, const char *name, struct error *error);

/* Makes the user the effective one, with all of its groups. The caller must be root. */
bool user_start_acting(struct user *user, struct error *error);

/* Makes root the effective user again, if user->opens_files is set. Keeps errno. */
void user_borrow_root(const struct user *user);

/* Ends what user_borrow_root() began. Keeps errno. */
void user_return_root(const struct user *user);

/* Becomes the user for good, with all of its groups. */
bool user_become(struct user *user, struct error *error);

#endif
