/* The arguments of the meta commands. As in memcached, every one of them takes every flag, and
 * ignores those that mean nothing to it. */
#include "proto/meta/fc_meta_arguments.h"

#include "util/fc_number.h"
#include "util/fc_text.h"

#define ERROR_BAD_TOKEN "CLIENT_ERROR bad token in command line format"
#define ERROR_BAD_KEY "CLIENT_ERROR error decoding key"
#define ERROR_MANY_FLAGS "CLIENT_ERROR options flags too long"

enum {
    MAX_OPAQUE_BYTES = 32
};

static const char *parse_exptime(struct span token, int64_t *exptime) {
    return number_parse_signed(token, exptime) ? NULL : ERROR_BAD_TOKEN;
}

static const char *decode_key(struct msg *msg) {
    size_t length = text_decode_base64(msg->meta.key_as_sent, msg->decoded_key);
    msg->args.key = (struct span){msg->decoded_key, length};
    return length ? NULL : ERROR_BAD_KEY;
}

static const char *parse_client_flags(struct span token, struct msg *msg) {
    uint64_t flags;
    if (!number_parse_unsigned(token, &flags) || flags > UINT32_MAX)
        return ERROR_BAD_LINE;
    msg->args.flags = (uint32_t)flags;
    return NULL;
}

/* Returns an error line, or NULL. */
static const char *parse_token(char letter, struct span token, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    struct meta_flags *meta = &msg->meta;
    switch (letter) {
    case 'b':
        return decode_key(msg);
    case 'C':
        args->compares_cas = true;
        return number_parse_unsigned(token, &args->cas) ? NULL : ERROR_BAD_TOKEN;
    case 'D':
        return number_parse_unsigned(token, &args->number)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric delta value";
    case 'E': /* no item has a cas value of zero */
        return number_parse_unsigned(token, &meta->new_cas) && meta->new_cas ? NULL
                                                                             : ERROR_BAD_TOKEN;
    case 'F':
        return parse_client_flags(token, msg);
    case 'J':
        return number_parse_unsigned(token, &meta->initial)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric initial value";
    case 'M':
        if (token.length != 1)
            return "CLIENT_ERROR incorrect length for M token";
        meta->mode = token.bytes[0];
        return NULL;
    case 'N':
        return parse_exptime(token, &meta->vivify_exptime);
    case 'O':
        meta->opaque = token;
        return NULL;
    case 'R':
        return parse_exptime(token, &meta->recache_exptime);
    case 'T':
        return parse_exptime(token, &args->exptime);
    default:
        return NULL;
    }
}

static const char *parse_flags(const struct words *words, size_t first, struct msg *msg) {
    static const char known[] = "bcfhklqstuvxCDEFIJLMNOPRT";
    struct meta_flags *meta = &msg->meta;
    const char *error = NULL;
    for (size_t i = first; i < words->count; i++) {
        struct span word = words->at[i];
        char letter = word.bytes[0];
        if (!memchr(known, letter, sizeof known - 1))
            return "CLIENT_ERROR invalid flag";
        if (meta_has(meta, letter))
            return "CLIENT_ERROR duplicate flag";
        meta->given |= meta_bit(letter);
        meta->letters[i - first] = letter;
        const char *token_error =
            parse_token(letter, (struct span){word.bytes + 1, word.length - 1}, msg);
        error = token_error ? token_error : error;
    }
    return error;
}

static bool begin(const struct words *words, struct msg *msg, const char *many_flags_error) {
    msg->meta = (struct meta_flags){.key_as_sent = words->at[0]};
    if (line_parse_key(words->at[0], msg) && words->count > 1 + META_MAX_FLAGS)
        msg->args.error = many_flags_error;
    return !msg->args.error;
}

static void check_opaque(struct msg *msg) {
    if (!msg->args.error && msg->meta.opaque.length > MAX_OPAQUE_BYTES)
        msg->args.error = "CLIENT_ERROR opaque token too long";
}

void parse_meta_get(const struct words *words, struct msg *msg) {
    if (begin(words, msg, "CLIENT_ERROR options flags are too long"))
        msg->args.error = parse_flags(words, 1, msg);
    check_opaque(msg);
}

static const char *choose_store_mode(struct msg *msg) {
    static const char modes[] = {[STORE_SET] = 'S',
                                 [STORE_ADD] = 'E',
                                 [STORE_REPLACE] = 'R',
                                 [STORE_APPEND] = 'A',
                                 [STORE_PREPEND] = 'P'};
    if (!meta_has(&msg->meta, 'M'))
        return NULL;
    const char *mode = memchr(modes, msg->meta.mode, sizeof modes);
    if (!mode)
        return "CLIENT_ERROR invalid mode for ms M token";
    struct msg_arguments *args = &msg->args;
    args->mode = (enum store_mode)(mode - modes);
    /* memcached does not compare for an add, nor with zero for an append or a prepend. */
    if (args->mode == STORE_ADD || (args->mode >= STORE_APPEND && args->cas == 0))
        args->compares_cas = false;
    return NULL;
}

void parse_meta_set(const struct words *words, struct msg *msg) {
    if (!begin(words, msg, ERROR_MANY_FLAGS) ||
        !line_parse_value_length(words->count > 1 ? words->at[1] : text_span(""), msg))
        return;
    msg->args.error = parse_flags(words, 2, msg);
    if (!msg->args.error)
        msg->args.error = choose_store_mode(msg);
    check_opaque(msg);
}

/* md and ma have one error for all that can be wrong with their flags. */
static void parse_flags_vaguely(const struct words *words, struct msg *msg) {
    if (begin(words, msg, ERROR_MANY_FLAGS) && parse_flags(words, 1, msg))
        msg->args.error = "CLIENT_ERROR invalid or duplicate flag";
    check_opaque(msg);
}

void parse_meta_delete(const struct words *words, struct msg *msg) {
    parse_flags_vaguely(words, msg);
    msg->args.invalidates = meta_has(&msg->meta, 'I') && !meta_has(&msg->meta, 'x');
}

void parse_meta_arithmetic(const struct words *words, struct msg *msg) {
    static const char modes[] = "I+D-";
    msg->args.number = 1;
    parse_flags_vaguely(words, msg);
    if (!msg->args.error && meta_has(&msg->meta, 'M') &&
        !memchr(modes, msg->meta.mode, sizeof modes - 1))
        msg->args.error = "CLIENT_ERROR invalid mode for ma M token";
    msg->args.compares_cas &= msg->args.cas != 0;
}

void parse_meta_debug(const struct words *words, struct msg *msg) {
    if (words->count == 0) {
        msg->args.error = ERROR_BAD_LINE;
        return;
    }
    bool is_base64 = words->count > 1 && text_is(words->at[1], "b");
    if (begin(words, msg, ERROR_MANY_FLAGS) && is_base64 && decode_key(msg))
        msg->args.error = ERROR_BAD_LINE;
}
