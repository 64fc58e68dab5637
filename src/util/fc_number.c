#include "util/fc_number.h"

#include "util/fc_text.h"

static inline bool parse_magnitude(struct span text, bool *is_negative, uint64_t *magnitude) {
    if (text.length == 0)
        return false;
    *is_negative = text.bytes[0] == '-';
    size_t at = *is_negative || text.bytes[0] == '+';
    if (at == text.length)
        return false;
    uint64_t value = 0;
    for (; at < text.length; at++) {
        unsigned digit = (unsigned)(text.bytes[at] - '0');
        if (digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    }
    *magnitude = value;
    return true;
}

bool number_parse_unsigned(struct span text, uint64_t *value) {
    bool is_negative;
    return parse_magnitude(text, &is_negative, value) && (!is_negative || *value == 0);
}

bool number_parse_signed(struct span text, int64_t *value) {
    bool is_negative;
    uint64_t magnitude;
    if (!parse_magnitude(text, &is_negative, &magnitude) ||
        magnitude > (uint64_t)INT64_MAX + is_negative)
        return false;
    *value = (int64_t)(is_negative ? 0 - magnitude : magnitude);
    return true;
}

static bool ends_in(struct span text, char letter) {
    return text.length && toupper((unsigned char)text.bytes[text.length - 1]) == letter;
}

/* Takes a suffix such as M, MB, Mi or MiB off the end of `text`. Returns its unit, or zero. */
static uint64_t take_unit(struct span *text) {
    static const char letters[] = "KMGT";
    struct span rest = *text;
    rest.length -= ends_in(rest, 'B');
    rest.length -= ends_in(rest, 'I');
    for (unsigned i = 0; letters[i]; i++) {
        if (ends_in(rest, letters[i])) {
            *text = text_trim((struct span){rest.bytes, rest.length - 1});
            return KB << (10 * i);
        }
    }
    return 0;
}

bool number_parse_size(struct span text, uint64_t bare_unit, uint64_t *bytes) {
    uint64_t unit = take_unit(&text), count;
    return number_parse_unsigned(text, &count) &&
           !__builtin_mul_overflow(count, unit ? unit : bare_unit, bytes);
}

size_t number_format(char *out, uint64_t value) {
    size_t length = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10)
        length++;
    for (size_t at = length; at-- > 0; value /= 10)
        out[at] = (char)('0' + value % 10);
    return length;
}
