/* The arguments of the classic commands. */
#include "proto/fc_commands.h"
#include "util/fc_text.h"

static bool ends_in_noreply(const struct words *words) {
    return words->count && text_is(words->at[words->count - 1], "noreply");
}

bool parse_key(struct span word, struct msg *msg) {
    if (word.length > ITEM_MAX_KEY_BYTES) {
        msg->args.error = ERROR_BAD_LINE;
        return false;
    }
    msg->args.key = word;
    return true;
}

bool parse_value_length(struct span word, struct msg *msg) {
    uint64_t length;
    if (!number_parse_unsigned(word, &length) || length > INT32_MAX - 2) {
        msg->args.error = ERROR_BAD_LINE;
        return false;
    }
    msg->args.value.length = length;
    msg->args.has_value = true;
    return true;
}

void parse_storage(const struct words *words, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    args->noreply = ends_in_noreply(words);
    args->mode = args->command->mode;
    args->compares_cas = args->command->traits & TAKES_CAS;
    uint64_t flags;
    if (!parse_key(words->at[0], msg) || !number_parse_unsigned(words->at[1], &flags) ||
        !number_parse_signed(words->at[2], &args->exptime) ||
        (args->compares_cas && !number_parse_unsigned(words->at[4], &args->cas)) ||
        !parse_value_length(words->at[3], msg)) {
        args->error = ERROR_BAD_LINE;
        /* The client will not read an error, so its value must not draw one either. */
        if (args->noreply)
            parse_value_length(words->at[3], msg);
        return;
    }
    args->flags = (uint32_t)flags;
    /* memcached takes such a line and wraps the flags, so the client has sent the value too. */
    if (flags > UINT32_MAX) {
        args->error = ERROR_BAD_LINE;
        args->drops_key = args->mode == STORE_SET && !args->compares_cas;
    }
}

void parse_arithmetic(const struct words *words, struct msg *msg) {
    msg->args.noreply = ends_in_noreply(words);
    if (parse_key(words->at[0], msg) && !number_parse_unsigned(words->at[1], &msg->args.number))
        msg->args.error = "CLIENT_ERROR invalid numeric delta argument";
}

/* Old clients send a hold time, which must be zero. */
void parse_delete(const struct words *words, struct msg *msg) {
    msg->args.noreply = words->count > 1 && ends_in_noreply(words);
    size_t extra_words = words->count - 1 - msg->args.noreply;
    if (extra_words > 1 || (extra_words == 1 && !text_is(words->at[1], "0")))
        msg->args.error = ERROR_BAD_LINE ".  Usage: delete <key> [noreply]";
    else
        parse_key(words->at[0], msg);
}

void parse_touch(const struct words *words, struct msg *msg) {
    msg->args.noreply = ends_in_noreply(words);
    if (parse_key(words->at[0], msg) && !number_parse_signed(words->at[1], &msg->args.exptime))
        msg->args.error = ERROR_BAD_EXPTIME;
}

void parse_flush_all(const struct words *words, struct msg *msg) {
    msg->args.noreply = ends_in_noreply(words);
    if (words->count > msg->args.noreply && !number_parse_signed(words->at[0], &msg->args.exptime))
        msg->args.error = ERROR_BAD_EXPTIME;
}

void parse_verbosity(const struct words *words, struct msg *msg) {
    msg->args.noreply = ends_in_noreply(words);
    if (!number_parse_unsigned(words->at[0], &msg->args.number))
        msg->args.error = ERROR_BAD_LINE;
}

void parse_stats(const struct words *words, struct msg *msg) {
    msg->args.value = words->count ? words->at[0] : text_span("");
}
