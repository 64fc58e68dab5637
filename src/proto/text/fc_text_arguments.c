#include "proto/text/fc_text_arguments.h"

#include "proto/fc_command.h"
#include "util/fc_text.h"

void parse_storage(const struct words *words, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    args->noreply = line_ends_in_noreply(words);
    args->mode = args->command->mode;
    args->compares_cas = args->command->traits & TAKES_CAS;
    uint64_t flags;
    if (!line_parse_key(words->at[0], msg) || !number_parse_unsigned(words->at[1], &flags) ||
        !number_parse_signed(words->at[2], &args->exptime) ||
        (args->compares_cas && !number_parse_unsigned(words->at[4], &args->cas)) ||
        !line_parse_value_length(words->at[3], msg)) {
        args->error = ERROR_BAD_LINE;
        /* The client will not read an error, so its value must not draw one either. */
        if (args->noreply)
            line_parse_value_length(words->at[3], msg);
        return;
    }
    args->flags = (uint32_t)flags;
    /* memcached takes such a line and wraps the flags, so the client has sent the value too. */
    if (flags > UINT32_MAX) {
        args->error = ERROR_BAD_LINE;
        args->drops_key = msg_has_trait(msg, DROPS_KEY);
    }
}

void parse_arithmetic(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    if (line_parse_key(words->at[0], msg) &&
        !number_parse_unsigned(words->at[1], &msg->args.number))
        msg->args.error = "CLIENT_ERROR invalid numeric delta argument";
}

/* Old clients send a hold time, which must be zero. */
void parse_delete(const struct words *words, struct msg *msg) {
    msg->args.noreply = words->count > 1 && line_ends_in_noreply(words);
    size_t extra_words = words->count - 1 - msg->args.noreply;
    if (extra_words > 1 || (extra_words == 1 && !text_is(words->at[1], "0")))
        msg->args.error = ERROR_BAD_LINE ".  Usage: delete <key> [noreply]";
    else
        line_parse_key(words->at[0], msg);
}

void parse_touch(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    if (line_parse_key(words->at[0], msg) && !number_parse_signed(words->at[1], &msg->args.exptime))
        msg->args.error = ERROR_BAD_EXPTIME;
}

void parse_flush_all(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    if (words->count > msg->args.noreply && !number_parse_signed(words->at[0], &msg->args.exptime))
        msg->args.error = ERROR_BAD_EXPTIME;
}

void parse_flush_prefix(const struct words *words, struct msg *msg) {
    msg->args.noreply = words->count > 1 && line_ends_in_noreply(words);
    if (words->count != 1U + msg->args.noreply || words->at[0].length > ITEM_MAX_KEY_BYTES)
        msg->args.error = ERROR_BAD_LINE ".  Usage: flush_prefix <1 to 250 bytes> [noreply]";
    else
        msg->args.value = words->at[0];
}

void parse_verbosity(const struct words *words, struct msg *msg) {
    msg->args.noreply = line_ends_in_noreply(words);
    if (!number_parse_unsigned(words->at[0], &msg->args.number))
        msg->args.error = ERROR_BAD_LINE;
}

/* The group and its argument become one text, which is how the binary protocol sends them. */
void parse_stats(const struct words *words, struct msg *msg) {
    struct span *text = &msg->args.value;
    *text = words->count ? words->at[0] : text_span("");
    if (words->count > 1)
        text->length = (size_t)(words->at[1].bytes - text->bytes) + words->at[1].length;
}
