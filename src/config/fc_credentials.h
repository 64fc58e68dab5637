/* The files that decide who is served: the accounts of -Y, and those for TLS. They are read at the
 * start, and again while serving. A reload that fails is logged, and keeps what was there. */
#ifndef FC_CREDENTIALS_H
#define FC_CREDENTIALS_H

#include "config/fc_options.h"
#include "proto/fc_auth.h"

struct credentials {
    const char *auth_path;
    struct auth *auth; /* NULL if no login is needed. A reload frees it, and sets another */
    struct tls tls;    /* its context is NULL without TLS */
    const struct log *log;
};

bool credentials_load(struct credentials *credentials, const struct options *options,
                      const struct log *log, struct error *error);

/* Safe on a zeroed one, and after a failure. */
void credentials_close(struct credentials *credentials);

/* Both do nothing where there are no such files. */
void credentials_reload_accounts(struct credentials *credentials);
bool credentials_reload_tls(struct credentials *credentials);

/* For after root is given up: warns of each file that a reload will not be able to read. */
void credentials_warn_if_unreadable(const struct credentials *credentials);

#endif
