#include "util/fc_text.h"

static const char base64[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

size_t text_escape_span(char *out, size_t out_size, struct span text, enum text_spaces spaces) {
    static const char hex[] = "0123456789abcdef";
    size_t length = 0;
    for (size_t i = 0; i < text.length && length + TEXT_ESCAPED_BYTES(1) <= out_size; i++) {
        unsigned char byte = (unsigned char)text.bytes[i];
        bool is_plain = byte == ' ' ? spaces == TEXT_KEEP_SPACES : byte > ' ' && byte <= '~';
        if (is_plain && byte != '\\') {
            out[length++] = (char)byte;
            continue;
        }
        out[length++] = '\\';
        out[length++] = 'x';
        out[length++] = hex[byte >> 4];
        out[length++] = hex[byte & 15];
    }
    out[length] = '\0';
    return length;
}

/* -1 if it is not a hexadecimal digit. */
static int hex_value(char digit) {
    int lower = tolower((unsigned char)digit);
    return !isxdigit(lower) ? -1 : isdigit(lower) ? lower - '0' : lower - 'a' + 10;
}

size_t text_unescape(char *out, size_t out_size, struct span text, const char *escape) {
    size_t length = 0, lead = strlen(escape);
    for (size_t i = 0; i < text.length && length < out_size; length++) {
        const char *at = text.bytes + i;
        bool is_escape = i + lead + 2 <= text.length && memcmp(at, escape, lead) == 0 &&
                         hex_value(at[lead]) >= 0 && hex_value(at[lead + 1]) >= 0;
        out[length] = (char)(is_escape ? 16 * hex_value(at[lead]) + hex_value(at[lead + 1]) : *at);
        i += is_escape ? lead + 2 : 1;
    }
    return length;
}

size_t text_decode_base64(struct span text, char *out) {
    if (text.length == 0 || text.length % 4)
        return 0;
    for (int padding = 0; padding < 2 && text.bytes[text.length - 1] == '='; padding++)
        text.length--;

    size_t length = 0;
    unsigned bits = 0, bit_count = 0;
    for (size_t i = 0; i < text.length; i++) {
        const char *digit = memchr(base64, text.bytes[i], sizeof base64 - 1);
        if (!digit)
            return 0;
        bits = (bits << 6 | (unsigned)(digit - base64)) & 0xffff;
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            out[length++] = (char)(bits >> bit_count);
        }
    }
    return length;
}

size_t text_encode_base64(struct span bytes, char *out) {
    size_t length = 0;
    unsigned bits = 0, bit_count = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        bits = (bits << 8 | (unsigned char)bytes.bytes[i]) & 0xffff;
        for (bit_count += 8; bit_count >= 6; bit_count -= 6)
            out[length++] = base64[bits >> (bit_count - 6) & 63];
    }
    if (bit_count)
        out[length++] = base64[bits << (6 - bit_count) & 63];
    while (length % 4)
        out[length++] = '=';
    return length;
}

static bool is_unreserved(unsigned char byte) {
    return (byte >= '0' && byte <= '9') || (byte >= 'a' && byte <= 'z') ||
           (byte >= 'A' && byte <= 'Z') || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

size_t text_encode_uri(struct span bytes, char *out) {
    static const char hex[] = "0123456789ABCDEF";
    size_t length = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        unsigned char byte = (unsigned char)bytes.bytes[i];
        if (is_unreserved(byte)) {
            out[length++] = (char)byte;
            continue;
        }
        out[length++] = '%';
        out[length++] = hex[byte >> 4];
        out[length++] = hex[byte & 15];
    }
    return length;
}
