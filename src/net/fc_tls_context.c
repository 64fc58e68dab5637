#include "net/fc_tls_context.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <time.h>

static_assert(TLS_VERSION_1_0 == TLS1_VERSION, "the versions are numbered as on the wire");

const char *tls_take_reason(void) {
    unsigned long code = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    ERR_clear_error();
    return reason ? reason : "no reason given";
}

/* The server's key. */

/* A daemon has no terminal to ask at. */
static int refuse_passphrase(char *buffer, int size, int is_writing, void *was_asked) {
    (void)buffer, (void)size, (void)is_writing;
    *(bool *)was_asked = true;
    return -1;
}

static bool load_key(SSL_CTX *context, const struct tls_config *config, struct error *error) {
    const char *path = config->key_path ? config->key_path : config->cert_path;
    int format = config->key_is_der ? SSL_FILETYPE_ASN1 : SSL_FILETYPE_PEM;
    bool is_locked = false;
    SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);
    SSL_CTX_set_default_passwd_cb_userdata(context, &is_locked);
    bool is_read = SSL_CTX_use_PrivateKey_file(context, path, format) == 1;
    SSL_CTX_set_default_passwd_cb(context, NULL);
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    if (is_read && SSL_CTX_check_private_key(context) == 1)
        return true;

    unsigned long code = ERR_peek_error();
    const char *reason = tls_take_reason();
    if (is_locked)
        return error_set(error, "the key in %s has a passphrase; give --tls-key one without", path);
    if (is_read || ERR_GET_LIB(code) == ERR_LIB_X509)
        return error_set(error,
                         "the key in %s does not match the certificate in %s; give --tls-key that "
                         "certificate's key",
                         path, config->cert_path);
    return error_set(error, "cannot read a key from %s: %s; give --tls-key a private key in %s",
                     path, reason, config->key_is_der ? "DER" : "PEM");
}

/* Clients' certificates. */

static STACK_OF(X509_OBJECT) * authorities_and_lists(const SSL_CTX *context) {
    return X509_STORE_get0_objects(SSL_CTX_get_cert_store(context));
}

static bool has_issuer_among(STACK_OF(X509_OBJECT) * objects, X509 *certificate) {
    for (int i = 0; i < sk_X509_OBJECT_num(objects); i++) {
        X509 *issuer = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(objects, i));
        if (issuer && X509_check_issued(issuer, certificate) == X509_V_OK)
            return true;
    }
    return false;
}

/* OpenSSL follows a chain to a root, unless told that it may end earlier. It may end only at an
 * authority whose issuer is not in the file, so that an issuer which is there can revoke it. */
static void trust_lone_intermediates(SSL_CTX *context) {
    STACK_OF(X509_OBJECT) *objects = authorities_and_lists(context);
    for (int i = 0; i < sk_X509_OBJECT_num(objects); i++) {
        X509 *authority = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(objects, i));
        if (authority && !has_issuer_among(objects, authority))
            X509_add1_trust_object(authority, OBJ_nid2obj(NID_client_auth));
    }
}

/* A chain that ends at a lone intermediate lacks the key that signs its issuer's list. */
static bool list_lacks_its_issuer(X509_STORE_CTX *check) {
    int error = X509_STORE_CTX_get_error(check);
    int top = sk_X509_num(X509_STORE_CTX_get0_chain(check)) - 1;
    X509 *certificate = X509_STORE_CTX_get_current_cert(check);
    return (error == X509_V_ERR_CRL_SIGNATURE_FAILURE ||
            error == X509_V_ERR_UNABLE_TO_GET_CRL_ISSUER) &&
           X509_STORE_CTX_get_error_depth(check) == top &&
           X509_check_issued(certificate, certificate) != X509_V_OK;
}

/* An authority need not have a revocation list. Whenever the check is to go on, the errors that
 * were excused, here or by OpenSSL itself, are taken off its queue: see tls_take_reason(). */
static int excuse_missing_list(int is_valid, X509_STORE_CTX *check) {
    if (!is_valid) {
        if (X509_STORE_CTX_get_error(check) != X509_V_ERR_UNABLE_TO_GET_CRL &&
            !list_lacks_its_issuer(check))
            return 0;
        X509_STORE_CTX_set_error(check, X509_V_OK);
    }
    ERR_clear_error();
    return 1;
}

static int64_t seconds_until(const ASN1_TIME *moment) {
    int days = 0, seconds = 0;
    ASN1_TIME_diff(&days, &seconds, NULL, moment);
    return (int64_t)days * 24 * 60 * 60 + seconds;
}

/* A resumed session shows no certificate, so its ticket notes when the first one in the client's
 * chain expires. A session that was itself resumed has no chain, and keeps the note that it has. */
static int note_expiry_in_ticket(SSL *connection, void *unused) {
    (void)unused;
    STACK_OF(X509) *chain = SSL_get0_verified_chain(connection);
    if (!chain)
        return 1;
    int64_t left = INT32_MAX;
    for (int i = 0; i < sk_X509_num(chain); i++) {
        int64_t seconds = seconds_until(X509_get0_notAfter(sk_X509_value(chain, i)));
        left = seconds < left ? seconds : left;
    }
    int64_t expiry = time(NULL) + left;
    return SSL_SESSION_set1_ticket_appdata(SSL_get0_session(connection), &expiry, sizeof expiry);
}

/* A ticket that is ignored leaves the client to a whole handshake. */
static SSL_TICKET_RETURN check_ticket(SSL *connection, SSL_SESSION *session,
                                      const unsigned char *key_name, size_t key_name_length,
                                      SSL_TICKET_STATUS status, void *unused) {
    (void)connection, (void)key_name, (void)key_name_length, (void)unused;
    ERR_clear_error(); /* a ticket that could not be opened is no fault */
    if (status != SSL_TICKET_SUCCESS && status != SSL_TICKET_SUCCESS_RENEW)
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    void *note;
    size_t length;
    int64_t expiry = INT64_MAX;
    if (SSL_SESSION_get0_ticket_appdata(session, &note, &length) && length == sizeof expiry)
        memcpy(&expiry, note, sizeof expiry);
    if (time(NULL) >= expiry)
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

static bool load_authorities(SSL_CTX *context, const char *path, struct error *error) {
    STACK_OF(X509_NAME) *names =
        SSL_CTX_load_verify_file(context, path) == 1 ? SSL_load_client_CA_file(path) : NULL;
    if (!names)
        return error_set(error,
                         "cannot read certificates from %s: %s; give --tls-ca those that sign "
                         "clients', in PEM",
                         path, tls_take_reason());
    SSL_CTX_set_client_CA_list(context, names);
    trust_lone_intermediates(context);
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context),
                                X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
    SSL_CTX_set_session_ticket_cb(context, note_expiry_in_ticket, check_ticket, NULL);
    return true;
}

/* Files that are out of date. */

static bool is_valid_now(const X509 *certificate) {
    return seconds_until(X509_get0_notBefore(certificate)) <= 0 &&
           seconds_until(X509_get0_notAfter(certificate)) > 0;
}

static bool certificate_is_outdated(SSL_CTX *context) {
    return !is_valid_now(SSL_CTX_get0_certificate(context));
}

static bool chain_is_outdated(SSL_CTX *context) {
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++)
        if (!is_valid_now(sk_X509_value(chain, i)))
            return true;
    return false;
}

static uint64_t expiry_of(const X509 *certificate) {
    struct tm moment;
    time_t expiry = ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &moment) ? timegm(&moment) : 0;
    return expiry > 0 ? (uint64_t)expiry : 1; /* zero would say that there is no certificate */
}

static uint64_t earliest_expiry(SSL_CTX *context) {
    uint64_t expiry = expiry_of(SSL_CTX_get0_certificate(context));
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++)
        expiry = min_u64(expiry, expiry_of(sk_X509_value(chain, i)));
    return expiry;
}

static bool authorities_are_outdated(SSL_CTX *context) {
    STACK_OF(X509_OBJECT) *objects = authorities_and_lists(context);
    for (int i = 0; i < sk_X509_OBJECT_num(objects); i++) {
        const X509 *authority = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(objects, i));
        if (authority && is_valid_now(authority))
            return false;
    }
    return sk_X509_OBJECT_num(objects) > 0;
}

static bool has_current_list(STACK_OF(X509_OBJECT) * objects, const X509_NAME *authority) {
    for (int i = 0; i < sk_X509_OBJECT_num(objects); i++) {
        const X509_CRL *list = X509_OBJECT_get0_X509_CRL(sk_X509_OBJECT_value(objects, i));
        if (!list || X509_NAME_cmp(X509_CRL_get_issuer(list), authority) != 0)
            continue;
        const ASN1_TIME *next_update = X509_CRL_get0_nextUpdate(list);
        if (seconds_until(X509_CRL_get0_lastUpdate(list)) <= 0 &&
            (!next_update || seconds_until(next_update) > 0))
            return true;
    }
    return false;
}

/* OpenSSL takes the newest of an authority's lists that is in date, so old ones do no harm. */
static bool revocations_are_outdated(SSL_CTX *context) {
    STACK_OF(X509_OBJECT) *objects = authorities_and_lists(context);
    for (int i = 0; i < sk_X509_OBJECT_num(objects); i++) {
        const X509_CRL *list = X509_OBJECT_get0_X509_CRL(sk_X509_OBJECT_value(objects, i));
        if (list && !has_current_list(objects, X509_CRL_get_issuer(list)))
            return true;
    }
    return false;
}

static const struct date_check {
    bool (*fails)(SSL_CTX *context);
    bool is_of_authorities;
    const char *subject, *fault;
} date_checks[] = {
    {certificate_is_outdated, false, "the certificate", "has expired or is not valid yet"},
    {chain_is_outdated, false, "an intermediate certificate", "has expired or is not valid yet"},
    {authorities_are_outdated, true, "every authority", "has expired or is not valid yet"},
    {revocations_are_outdated, true, "a revocation list",
     "has expired or is not valid yet, so all of that authority's clients are rejected"},
};

static bool check_dates(const struct tls *tls, SSL_CTX *context, const struct log *log,
                        struct error *error) {
    for (const struct date_check *check = date_checks; check < date_checks + COUNT_OF(date_checks);
         check++) {
        if (!check->fails(context))
            continue;
        error_set(error, "%s in %s %s; renew it, or check the clock", check->subject,
                  check->is_of_authorities ? tls->config.ca_path : tls->config.cert_path,
                  check->fault);
        if (tls->context && !check->fails(tls->context))
            return false;
        log_write(log, LOG_WARN, "%s", error->text);
    }
    return true;
}

/* The whole context. */

static void set_rules(SSL_CTX *context, const struct tls_config *config) {
    static const unsigned char name[] = "fatcache";
    static const int modes[] = {
        [TLS_VERIFY_NONE] = SSL_VERIFY_NONE,
        [TLS_VERIFY_REQUEST] = SSL_VERIFY_PEER,
        [TLS_VERIFY_REQUIRE] = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
    };
    if (config->min_version)
        SSL_CTX_set_min_proto_version(context, config->min_version);
    else if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, modes[config->verify], excuse_missing_list);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_RELEASE_BUFFERS);
    /* Or a client that sends nothing but key updates would keep the loop to itself. */
    SSL_CTX_clear_mode(context, SSL_MODE_AUTO_RETRY);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_max_cert_list(context, SSL3_RT_MAX_PLAIN_LENGTH);
    /* Sessions resume by ticket, which costs us no memory. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_session_id_context(context, name, sizeof name - 1);
    SSL_CTX_set_num_tickets(context, 1);
}

static bool configure(SSL_CTX *context, const struct tls_config *config, struct error *error) {
    set_rules(context, config);
    if (config->ciphers && SSL_CTX_set_cipher_list(context, config->ciphers) != 1)
        return error_set(error, "ssl_ciphers cannot be '%s': %s; see openssl ciphers",
                         config->ciphers, tls_take_reason());
    if (SSL_CTX_use_certificate_chain_file(context, config->cert_path) != 1)
        return error_set(error,
                         "cannot read a certificate from %s: %s; give --tls-cert a certificate in "
                         "PEM",
                         config->cert_path, tls_take_reason());
    return load_key(context, config, error) &&
           (!config->ca_path || load_authorities(context, config->ca_path, error));
}

bool tls_load(struct tls *tls, const struct log *log, struct error *error) {
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context)
        return error_set(error, "cannot set up TLS: %s; check OpenSSL's configuration",
                         tls_take_reason());
    bool is_good = configure(context, &tls->config, error) && check_dates(tls, context, log, error);
    if (is_good)
        tls->expiry = earliest_expiry(context);
    ERR_clear_error();
    SSL_CTX_free(is_good ? tls->context : context);
    if (is_good)
        tls->context = context;
    return is_good;
}

void tls_close(struct tls *tls) {
    SSL_CTX_free(tls->context);
    tls->context = NULL;
}
