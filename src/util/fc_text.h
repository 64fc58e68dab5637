/* Words, escaping and base64. */
#ifndef FC_TEXT_H
#define FC_TEXT_H

#include <ctype.h>
#include <string.h>

#include "util/fc_base.h"

#define TEXT_ESCAPED_BYTES(length) (4 * (length) + 1)
#define TEXT_BASE64_BYTES(length) (((length) + 2) / 3 * 4)
#define TEXT_URI_BYTES(length) (3 * (length))

enum text_spaces {
    TEXT_KEEP_SPACES,
    TEXT_ESCAPE_SPACES,
};

/* Writes printable ASCII as it is, and any other byte or a backslash as \xNN. Cuts the text short
 * if it must, always ends it with a NUL, and returns its length. */
size_t text_escape_span(char *out, size_t out_size, struct span text, enum text_spaces spaces);

/* Turns each `escape` that two hexadecimal digits follow into that byte, and copies the rest as it
 * is. Cuts the text short at `out_size`, adds no NUL, and returns its length. */
size_t text_unescape(char *out, size_t out_size, struct span text, const char *escape);

/* Decodes into `out`, which needs text.length / 4 * 3 bytes. Returns the decoded length, or zero
 * for malformed text. */
size_t text_decode_base64(struct span text, char *out);

/* Encodes into `out`, which needs TEXT_BASE64_BYTES(), and returns the encoded length. */
size_t text_encode_base64(struct span bytes, char *out);

/* Percent-encodes into `out`, which needs TEXT_URI_BYTES(), and returns the encoded length. */
size_t text_encode_uri(struct span bytes, char *out);

static inline struct span text_span(const char *text) {
    return (struct span){text, strlen(text)};
}

static inline size_t text_escape(char *out, size_t out_size, const char *text,
                                 enum text_spaces spaces) {
    return text_escape_span(out, out_size, text_span(text), spaces);
}

static inline bool text_is(struct span span, const char *text) {
    return span.length == strlen(text) && memcmp(span.bytes, text, span.length) == 0;
}

/* Cuts `text` at the first `separator`. False, with nothing set, if there is none. */
static inline bool text_split(struct span text, char separator, struct span *before,
                              struct span *after) {
    const char *at = memchr(text.bytes, separator, text.length);
    if (!at)
        return false;
    *before = (struct span){text.bytes, (size_t)(at - text.bytes)};
    *after = (struct span){at + 1, text.length - before->length - 1};
    return true;
}

/* Without the spaces and tabs at either end. */
static inline struct span text_trim(struct span text) {
    while (text.length && isblank((unsigned char)text.bytes[0]))
        text = (struct span){text.bytes + 1, text.length - 1};
    while (text.length && isblank((unsigned char)text.bytes[text.length - 1]))
        text.length--;
    return text;
}

/* Takes the next space-separated word off the front of `rest`. It is empty at the end. */
static inline struct span text_next_word(struct span *rest) {
    const char *start = rest->bytes, *end = start + rest->length;
    while (start < end && *start == ' ')
        start++;
    /* Many words are one digit or letter, which is not worth a call. */
    bool is_one_byte = end - start > 1 && start[1] == ' ';
    const char *stop = is_one_byte ? start + 1 : memchr(start, ' ', (size_t)(end - start));
    if (!stop)
        stop = end;
    *rest = (struct span){stop, (size_t)(end - stop)};
    return (struct span){start, (size_t)(stop - start)};
}

#endif
