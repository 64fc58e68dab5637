/* The accounts of -Y. Only digests of them are kept. */
#ifndef FC_AUTH_H
#define FC_AUTH_H

#include "util/fc_log.h"

enum {
    AUTH_MAX_LOGIN_BYTES = 1024,                       /* user, separator and password */
    AUTH_MAX_MESSAGE_BYTES = 2 * AUTH_MAX_LOGIN_BYTES, /* SASL may name the user twice */
};

/* Reads lines of user:password. NULL on failure; no message quotes the file's contents. */
struct auth *auth_load(const char *path, const struct log *log, struct error *error);
struct auth *auth_parse(struct span text, const char *path, struct error *error);
void auth_free(struct auth *auth);

/* The time taken does not depend on the accounts' contents. */
bool auth_accepts(const struct auth *auth, struct span user, struct span password);

#endif
