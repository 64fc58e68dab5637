#include "proto/fc_line.h"

#include "util/fc_number.h"
#include "util/fc_text.h"

bool line_ends_in_noreply(const struct words *words) {
    bool has_last = words->count && words->count <= COUNT_OF(words->at);
    return has_last && text_is(words->at[words->count - 1], "noreply");
}

bool line_parse_key(struct span word, struct msg *msg) {
    if (word.length > ITEM_MAX_KEY_BYTES) {
        msg->args.error = ERROR_BAD_LINE;
        return false;
    }
    msg->args.key = word;
    return true;
}

bool line_parse_value_length(struct span word, struct msg *msg) {
    uint64_t length;
    if (!number_parse_unsigned(word, &length) || length > INT32_MAX - 2) {
        msg->args.error = ERROR_BAD_LINE;
        return false;
    }
    msg->args.value.length = length;
    msg->args.has_value = true;
    return true;
}
