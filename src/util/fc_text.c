#include "util/fc_text.h"

size_t text_escape(char *out, size_t out_size, const char *text, enum text_spaces spaces) {
    static const char hex[] = "0123456789abcdef";
    size_t length = 0;
    for (; *text && length + TEXT_ESCAPED_BYTES(1) <= out_size; text++) {
        unsigned char byte = (unsigned char)*text;
        bool is_plain = byte == ' ' ? spaces == TEXT_KEEP_SPACES : byte > ' ' && byte <= '~';
        if (is_plain && byte != '\\') {
            out[length++] = *text;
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

size_t text_decode_base64(struct span text, char *out) {
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    if (text.length == 0 || text.length % 4)
        return 0;
    for (int padding = 0; padding < 2 && text.bytes[text.length - 1] == '='; padding++)
        text.length--;

    size_t length = 0;
    unsigned bits = 0, bit_count = 0;
    for (size_t i = 0; i < text.length; i++) {
        const char *digit = memchr(digits, text.bytes[i], sizeof digits - 1);
        if (!digit)
            return 0;
        bits = (bits << 6 | (unsigned)(digit - digits)) & 0xffff;
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            out[length++] = (char)(bits >> bit_count);
        }
    }
    return length;
}
