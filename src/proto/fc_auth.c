#include "proto/fc_auth.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The plain calls spare the daemon the memory of OpenSSL's providers. */
#define OPENSSL_API_COMPAT 0x10101000L
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "util/fc_text.h"

#define MAX_FILE_BYTES MB

struct auth {
    size_t count;
    size_t first_hash_line, first_non_utf8_line; /* zero for none */
    uint8_t digests[][SHA256_DIGEST_LENGTH];
};

static void digest_login(struct span user, struct span password, uint8_t *digest) {
    SHA256_CTX context;
    SHA256_Init(&context);
    SHA256_Update(&context, &user.length, sizeof user.length);
    SHA256_Update(&context, user.bytes, user.length);
    SHA256_Update(&context, password.bytes, password.length);
    SHA256_Final(digest, &context);
}

/* Takes a line that ends in LF, CRLF or CR, or in nothing. */
static struct span next_line(struct span *rest) {
    struct span line = {rest->bytes, 0};
    while (line.length < rest->length && line.bytes[line.length] != '\n' &&
           line.bytes[line.length] != '\r')
        line.length++;
    size_t used = line.length + (line.length < rest->length);
    if (used < rest->length && line.bytes[line.length] == '\r' && line.bytes[used] == '\n')
        used++;
    *rest = (struct span){rest->bytes + used, rest->length - used};
    return line;
}

/* Returns what is wrong with the line, or NULL. */
static const char *add_account(struct auth *auth, struct span line) {
    for (size_t i = 0; i < line.length; i++) {
        if ((unsigned char)line.bytes[i] < ' ' && line.bytes[i] != '\t')
            return "has a control character; save the file as UTF-8 text";
    }
    if (!text_trim(line).length)
        return NULL;
    struct span user, password;
    if (!text_split(line, ':', &user, &password) || !user.length || !password.length)
        return "is not of the form user:password; fix or remove it";
    /* Blanks at the ends are more likely a mistake than a secret, and neither guess is safe. */
    if (memchr(user.bytes, ' ', user.length) || memchr(user.bytes, '\t', user.length) ||
        text_trim(password).length != password.length)
        return "has a blank in the user name or at an end of the password; remove the blank";
    if (line.length > AUTH_MAX_LOGIN_BYTES)
        return "is longer than 1024 bytes; shorten it";
    digest_login(user, password, auth->digests[auth->count++]);
    return NULL;
}

/* Refuses a character that is cut short, spelled longer than it need be, or outside Unicode. */
static bool is_utf8(struct span text) {
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    for (size_t at = 0; at < text.length;) {
        uint32_t code = (unsigned char)text.bytes[at++];
        if (code < 0x80)
            continue;
        size_t more = code >= 0xf0 ? 3 : code >= 0xe0 ? 2 : 1;
        if (code < 0xc0 || code > 0xf7 || more > text.length - at)
            return false;
        code &= 0x3fU >> more;
        for (size_t end = at + more; at < end; at++) {
            if ((text.bytes[at] & 0xc0) != 0x80)
                return false;
            code = code << 6 | (text.bytes[at] & 0x3f);
        }
        if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
            return false;
    }
    return true;
}

static bool add_accounts(struct auth *auth, struct span text, const char *path,
                         struct error *error) {
    for (size_t number = 1; text.length; number++) {
        struct span line = next_line(&text);
        /* Files that were joined together have a byte-order mark at each seam. */
        if (line.length >= 3 && memcmp(line.bytes, "\xef\xbb\xbf", 3) == 0)
            line = (struct span){line.bytes + 3, line.length - 3};
        const char *fault = add_account(auth, line);
        bool has_hash = line.length && line.bytes[0] == '#';
        if (fault)
            return error_set(error, "line %zu of %s %s%s", number, path, fault,
                             has_hash ? " (# does not begin a comment)" : "");
        if (has_hash && !auth->first_hash_line)
            auth->first_hash_line = number;
        if (!is_utf8(line) && !auth->first_non_utf8_line)
            auth->first_non_utf8_line = number;
    }
    return auth->count || error_set(error, "%s has no accounts; add a line user:password", path);
}

struct auth *auth_parse(struct span text, const char *path, struct error *error) {
    size_t most_accounts = text.length / strlen("u:p\n") + 1;
    struct auth *auth = calloc(1, sizeof *auth + most_accounts * sizeof auth->digests[0]);
    if (!auth)
        error_set(error, "out of memory for %s; free some", path);
    else if (add_accounts(auth, text, path, error))
        return auth;
    free(auth);
    return NULL;
}

/* Windows writes text so, with a byte-order mark. Anything that does not convert is parsed as it
 * is, and so refused by its line. */
static struct auth *parse_any_encoding(char *bytes, size_t length, const char *path,
                                       struct error *error) {
    bool is_utf16 = length >= 2 && (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2));
    char *utf8 = is_utf16 ? malloc(2 * length) : NULL;
    iconv_t converter = utf8 ? iconv_open("UTF-8", "UTF-16") : (iconv_t)-1;
    struct span text = {bytes, length};
    if (converter != (iconv_t)-1) {
        char *from = bytes, *to = utf8;
        size_t from_left = length, to_left = 2 * length;
        if (iconv(converter, &from, &from_left, &to, &to_left) != (size_t)-1)
            text = (struct span){utf8, (size_t)(to - utf8)};
        iconv_close(converter);
    }
    struct auth *auth = auth_parse(text, path, error);
    if (utf8)
        OPENSSL_cleanse(utf8, 2 * length);
    free(utf8);
    return auth;
}

static void warn_of_surprises(const struct auth *auth, const char *path, const struct log *log) {
    if (auth->first_hash_line)
        log_write(
            log, LOG_WARN,
            "line %zu of %s begins with #, but is a live account and not a comment; to revoke "
            "an account, remove its line",
            auth->first_hash_line, path);
    if (auth->first_non_utf8_line)
        log_write(log, LOG_WARN,
                  "line %zu of %s is not valid UTF-8, so a client must send those very bytes; save "
                  "the file as UTF-8",
                  auth->first_non_utf8_line, path);
}

struct auth *auth_load(const char *path, const struct log *log, struct error *error) {
    FILE *file = fopen(path, "re");
    char *bytes = file ? malloc(MAX_FILE_BYTES + 1) : NULL;
    size_t length = 0;
    if (bytes) {
        setvbuf(file, NULL, _IONBF, 0); /* leaves no copy of the secrets behind */
        length = fread(bytes, 1, MAX_FILE_BYTES + 1, file);
    }
    struct auth *auth = NULL;
    if (!bytes || ferror(file))
        error_set(error, "cannot read %s: %s; check the path given to -Y", path, strerror(errno));
    else if (length > MAX_FILE_BYTES)
        error_set(error, "%s is over 1 MB; give -Y a file of user:password lines", path);
    else
        auth = parse_any_encoding(bytes, length, path, error);
    if (bytes)
        OPENSSL_cleanse(bytes, length);
    free(bytes);
    if (file)
        fclose(file);
    if (auth)
        warn_of_surprises(auth, path, log);
    return auth;
}

void auth_free(struct auth *auth) {
    free(auth);
}

bool auth_accepts(const struct auth *auth, struct span user, struct span password) {
    uint8_t digest[SHA256_DIGEST_LENGTH];
    digest_login(user, password, digest);
    unsigned matches = 0;
    for (size_t i = 0; i < auth->count; i++)
        matches |= CRYPTO_memcmp(digest, auth->digests[i], sizeof digest) == 0;
    return matches;
}
