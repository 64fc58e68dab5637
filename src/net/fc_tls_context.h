/* What all TLS clients share: the server's certificate, and the rules for the clients' own. */
#ifndef FC_TLS_CONTEXT_H
#define FC_TLS_CONTEXT_H

#include "util/fc_log.h"

enum {
    TLS_VERSION_1_0 = 0x301 /* and each minor version is one more */
};

enum tls_verify {
    TLS_VERIFY_NONE,
    TLS_VERIFY_REQUEST, /* a client may come with no certificate, but not with a bad one */
    TLS_VERIFY_REQUIRE,
};

struct tls_config {
    const char *cert_path;
    const char *key_path; /* NULL if the key is in the certificate's file */
    const char *ca_path;  /* authorities, and any revocation lists of theirs; may be NULL */
    const char *ciphers;  /* for TLS 1.2 and earlier; NULL for OpenSSL's choice */
    bool key_is_der;
    enum tls_verify verify;
    int min_version; /* zero for TLS 1.2 */
};

/* Starts zeroed, but for `config`. */
struct tls {
    struct tls_config config;
    struct ssl_ctx_st *context;
    uint64_t expiry; /* Unix time of the earliest expiry in the server's certificate chain */
};

/* Reads the files, at the start or again. On failure what was read before stays in use. Clients
 * that are connected keep what they began with, and sessions from before cannot be resumed.
 *
 * A file that is out of date is a failure if it would replace one that is not. Otherwise it gets a
 * warning. */
bool tls_load(struct tls *tls, const struct log *log, struct error *error);

/* Safe without a load. */
void tls_close(struct tls *tls);

/* OpenSSL's words for the first thing that went wrong. Leaves its queue of errors empty.
 *
 * All clients share that queue, and while it holds an error, SSL_get_error() takes any client's dry
 * or full socket for a failure. So whatever excuses an error must empty the queue too. */
const char *tls_take_reason(void);

#endif
