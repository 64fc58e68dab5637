#include "config/fc_credentials.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_unreadable(const char *path) {
    return path && faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) < 0;
}

static bool load_tls(struct credentials *credentials, const struct user *user,
                     struct error *error) {
    const struct tls_config *config = &credentials->tls.config;
    if (is_unreadable(config->cert_path) || is_unreadable(config->key_path) ||
        is_unreadable(config->ca_path))
        user_borrow_root(user);
    bool is_loaded = tls_load(&credentials->tls, credentials->log, error);
    user_return_root(user);
    return is_loaded;
}

bool credentials_load(struct credentials *credentials, const struct options *options,
                      const struct user *user, const struct log *log, struct error *error) {
    *credentials = (struct credentials){
        .auth_path = options->auth_path, .tls.config = options->tls, .log = log};
    return (!options->auth_path ||
            (credentials->auth = auth_load(options->auth_path, log, error))) &&
           (!options->tls.cert_path || load_tls(credentials, user, error));
}

void credentials_close(struct credentials *credentials) {
    tls_close(&credentials->tls);
    auth_free(credentials->auth);
    credentials->auth = NULL;
}

/* A pipe will do at the start, but opening it again would stop the loop until someone wrote. */
static bool can_reread(const char *path, struct error *error) {
    struct stat status;
    return !path || stat(path, &status) < 0 || S_ISREG(status.st_mode) ||
           error_set(error, "%s is not a regular file; restart to read it again", path);
}

void credentials_reload_accounts(struct credentials *credentials) {
    const char *path = credentials->auth_path;
    if (!path)
        return;
    struct error error;
    struct auth *auth = can_reread(path, &error) ? auth_load(path, credentials->log, &error) : NULL;
    if (!auth) {
        log_write(credentials->log, LOG_ERROR, "keeping the old accounts: %s", error.text);
        return;
    }
    auth_free(credentials->auth);
    credentials->auth = auth;
    log_write(credentials->log, LOG_NOTICE, "reloaded the accounts in %s", path);
}

bool credentials_reload_tls(struct credentials *credentials) {
    const struct tls_config *config = &credentials->tls.config;
    if (!config->cert_path)
        return true;
    struct error error;
    bool is_loaded = can_reread(config->cert_path, &error) &&
                     can_reread(config->key_path, &error) && can_reread(config->ca_path, &error) &&
                     tls_load(&credentials->tls, credentials->log, &error);
    if (is_loaded)
        log_write(credentials->log, LOG_NOTICE, "reloaded the certificate in %s",
                  config->cert_path);
    else
        log_write(credentials->log, LOG_ERROR, "keeping the old certificate: %s", error.text);
    return is_loaded;
}

void credentials_warn_if_unreadable(const struct credentials *credentials) {
    const struct tls_config *config = &credentials->tls.config;
    const char *paths[] = {credentials->auth_path, config->cert_path, config->key_path,
                           config->ca_path};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        if (is_unreadable(paths[i]))
            log_write(credentials->log, LOG_WARN,
                      "the -u user cannot read %s (%s), so it cannot be reloaded; give the file "
                      "one of that user's groups",
                      paths[i], strerror(errno));
}
