/* The files that decide who is served: the accounts of -Y, and those for TLS. They are read at the
 * start, and again while serving. A reload that fails is logged, and keeps what was there. */
#ifndef FC_CREDENTIALS_H
#define FC_CREDENTIALS_H

#include "config/fc_options.h"
#include "proto/fc_auth.h"
#include "util/fc_user.h"

struct credentials {
    const char *auth_path;
    struct auth *auth; /* NULL if no login is needed. A reload replaces it */
    struct tls tls;    /* its context is NULL without TLS */
    const struct log *log;
};

/* Reads the files for the first time. While the start acts as `user`, root reads the TLS files if
 * that user cannot, as memcached too reads them before it gives up root. */
bool credentials_load(struct credentials *credentials, const struct options *options,
                      const struct user *user, const struct log *log, struct error *error);

/* Also safe on zeroed credentials, and after credentials_load() has failed. */
void credentials_close(struct credentials *credentials);

/* Reads the -Y file again, if there is one. */
void credentials_reload_accounts(struct credentials *credentials);

/* Reads the TLS files again, if there are any. Returns false if the old ones stay in use. */
bool credentials_reload_tls(struct credentials *credentials);

/* Warns of each file that a reload will not be able to read. Call it after root is given up. */
void credentials_warn_if_unreadable(const struct credentials *credentials);

#endif
