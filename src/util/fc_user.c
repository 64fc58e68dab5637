#include "util/fc_user.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

/* A number with no account, as containers use, has the group of that number: never root's. */
bool user_find(struct user *user, const char *name, struct error *error) {
    const struct passwd *entry = getpwnam(name);
    uint64_t number = 0;
    if (!entry) {
        if (!number_parse_unsigned(text_span(name), &number) || number >= (uid_t)-1)
            return error_set(error, "there is no user %s; create it, or give -u another", name);
        entry = getpwuid((uid_t)number);
    }
    *user = (struct user){.name = name,
                          .uid = entry ? entry->pw_uid : (uid_t)number,
                          .gid = entry ? entry->pw_gid : (gid_t)number};
    return true;
}

static bool is_there_already(const struct user *user) {
    return !user->name || (geteuid() == user->uid && getuid() == user->uid);
}

static int join_groups(const struct user *user) {
    const struct passwd *entry = getpwnam(user->name);
    entry = entry ? entry : getpwuid(user->uid);
    return entry ? initgroups(entry->pw_name, user->gid) : setgroups(0, NULL);
}

static bool cannot_become(const struct user *user, struct error *error) {
    return error_set(error, "cannot become %s: %s; start as root, or without -u", user->name,
                     strerror(errno));
}

bool user_start_acting(struct user *user, struct error *error) {
    if (is_there_already(user))
        return true;
    if (join_groups(user) < 0 || setegid(user->gid) < 0 || seteuid(user->uid) < 0)
        return cannot_become(user, error);
    user->opens_files = true;
    return true;
}

/* The kernel has allowed these changes once. If it refuses one now, going on would be unsafe. */
void user_borrow_root(const struct user *user) {
    int cause = errno;
    if (user->opens_files && (seteuid(0) < 0 || setegid(getgid()) < 0))
        abort();
    errno = cause;
}

void user_return_root(const struct user *user) {
    int cause = errno;
    if (user->opens_files && (setegid(user->gid) < 0 || seteuid(user->uid) < 0))
        abort();
    errno = cause;
}

bool user_become(struct user *user, struct error *error) {
    user_borrow_root(user);
    user->opens_files = false;
    if (is_there_already(user))
        return true;
    if (join_groups(user) < 0 || setgid(user->gid) < 0 || setuid(user->uid) < 0)
        return cannot_become(user, error);
    return true;
}
