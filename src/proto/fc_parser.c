#include "proto/fc_parser.h"

#include "proto/fc_commands.h"
#include "util/fc_text.h"

/* A command line: its text, and how many bytes it takes with its end. */
struct line {
    struct span text;
    size_t bytes;
};

static size_t discard(struct parser *parser, struct span input) {
    if (parser->discards_line) {
        const char *newline = memchr(input.bytes, '\n', input.length);
        parser->discards_line = !newline;
        return newline ? (size_t)(newline + 1 - input.bytes) : input.length;
    }
    size_t count = min_u64(parser->discard_bytes, input.length);
    parser->discard_bytes -= (uint32_t)count;
    return count;
}

static size_t next_key(struct parser *parser, const char *input, struct msg *msg) {
    struct span rest = {input, parser->key_bytes_left};
    msg->args.command = parser->keys_of;
    msg->args.exptime = parser->keys_exptime;
    msg->args.key = text_next_word(&rest);
    msg->args.has_more_keys = rest.length > 0;
    if (!msg->args.has_more_keys) {
        parser->keys_of = NULL;
        return parser->line_bytes_left;
    }
    uint32_t used = parser->key_bytes_left - (uint32_t)rest.length;
    parser->key_bytes_left -= used;
    parser->line_bytes_left -= used;
    return used;
}

/* Any run of bytes that is too long for a key and has no space shows up within one stride. */
static bool has_overlong_key(struct span keys) {
    while (keys.length > ITEM_MAX_KEY_BYTES) {
        const char *space = memrchr(keys.bytes, ' ', ITEM_MAX_KEY_BYTES + 1);
        if (!space)
            return true;
        keys.length -= (size_t)(space + 1 - keys.bytes);
        keys.bytes = space + 1;
    }
    return false;
}

static bool has_too_many_keys(struct span keys) {
    if (keys.length / 2 <= PARSER_MAX_KEYS)
        return false;
    size_t count = 0;
    for (size_t i = 1; i < keys.length; i++)
        count += keys.bytes[i - 1] == ' ' && keys.bytes[i] != ' ';
    return count > PARSER_MAX_KEYS;
}

/* The whole line is checked first, so that it gets either its values or an error. */
static size_t begin_keys(struct parser *parser, struct line line, struct span keys,
                         struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    while (keys.length && keys.bytes[keys.length - 1] == ' ')
        keys.length--;
    if (keys.length == 0)
        args->error = ERROR_UNKNOWN;
    else if ((args->command->traits & TOUCHES) &&
             !number_parse_signed(text_next_word(&keys), &args->exptime))
        args->error = ERROR_BAD_EXPTIME;
    else if (has_overlong_key(keys))
        args->error = ERROR_BAD_LINE;
    else if (has_too_many_keys(keys))
        args->error = "CLIENT_ERROR too many keys";
    if (args->error)
        return line.bytes;

    size_t before_keys = (size_t)(keys.bytes - line.text.bytes);
    parser->keys_of = args->command;
    parser->keys_exptime = args->exptime;
    parser->key_bytes_left = (uint32_t)keys.length;
    parser->line_bytes_left = (uint32_t)(line.bytes - before_keys);
    return before_keys + next_key(parser, keys.bytes, msg);
}

static void parse_arguments(struct span rest, struct msg *msg) {
    const struct command *command = msg->args.command;
    struct words words;
    words.count = 0;
    for (struct span word; rest.length && (word = text_next_word(&rest)).length; words.count++)
        if (words.count < COUNT_OF(words.at))
            words.at[words.count] = word;
    if (words.count < command->least_words || min_u64(words.count, UINT8_MAX) > command->most_words)
        msg->args.error = ERROR_UNKNOWN;
    else if (command->parse)
        command->parse(&words, msg);
}

/* A web page can make a browser post commands to this port; the request line gives it away. */
static void reject_unknown(struct line line, struct msg *msg) {
    const char *last = memrchr(line.text.bytes, ' ', line.text.length);
    size_t left = last ? (size_t)(line.text.bytes + line.text.length - last) : 0;
    if (left >= strlen(" HTTP/") && memcmp(last, " HTTP/", strlen(" HTTP/")) == 0)
        msg->args.command = command_find(text_span("quit"));
    else
        msg->args.error = ERROR_UNKNOWN;
}

static void refuse_value(struct msg_arguments *args, const char *error) {
    args->error = error;
    args->drops_key =
        (args->command->traits & IS_META) || (args->mode == STORE_SET && !args->compares_cas);
}

/* Returns the bytes used, which is none if the value has yet to arrive in full. */
static size_t take_value(struct parser *parser, const struct parser_limits *limits,
                         struct span input, struct line line, struct msg_arguments *args) {
    size_t block_bytes = args->value.length + 2;
    if (!args->error && item_size(args->key.length, args->value.length) > limits->item_bytes)
        refuse_value(args, ERROR_TOO_LARGE);
    else if (!args->error && parser->refuses_value)
        refuse_value(args, ERROR_NO_MEMORY);
    parser->refuses_value = false;
    if (args->error) {
        parser->discard_bytes = (uint32_t)block_bytes;
        return line.bytes;
    }
    if (input.length < line.bytes + block_bytes) {
        parser->awaits_value = true;
        parser->needed_bytes = (uint32_t)(line.bytes + block_bytes);
        return 0;
    }
    args->value.bytes = input.bytes + line.bytes;
    if (memcmp(args->value.bytes + args->value.length, "\r\n", 2) != 0)
        args->error = "CLIENT_ERROR bad data chunk";
    return line.bytes + block_bytes;
}

static size_t line_limit(const struct parser_limits *limits, struct span input) {
    struct span start = {input.bytes, PARSER_MAX_LINE_BYTES};
    const struct command *command = command_find(text_next_word(&start));
    bool takes_keys = command && (command->traits & TAKES_KEYS) && start.length;
    return takes_keys ? limits->keys_line_bytes : PARSER_MAX_LINE_BYTES;
}

static size_t next_command(struct parser *parser, const struct parser_limits *limits,
                           struct span input, struct msg *msg) {
    size_t searched = parser->awaits_value || !parser->needed_bytes ? 0 : parser->needed_bytes - 1;
    parser->awaits_value = false;
    parser->needed_bytes = 0;
    const char *newline = memchr(input.bytes + searched, '\n', input.length - searched);
    size_t length = newline ? (size_t)(newline - input.bytes) : input.length;
    if (length > PARSER_MAX_LINE_BYTES && length > line_limit(limits, input)) {
        msg->args.error = "CLIENT_ERROR line too long";
        parser->discards_line = true;
        return length;
    }
    if (!newline) {
        parser->needed_bytes = (uint32_t)length + 1;
        return 0;
    }

    struct line line = {{input.bytes, length - (length && newline[-1] == '\r')}, length + 1};
    struct span rest = line.text;
    msg->args.command = command_find(text_next_word(&rest));
    if (!msg->args.command)
        reject_unknown(line, msg);
    else if (msg->args.command->traits & TAKES_KEYS)
        return begin_keys(parser, line, rest, msg);
    else
        parse_arguments(rest, msg);
    return msg->args.has_value ? take_value(parser, limits, input, line, &msg->args) : line.bytes;
}

bool parser_next(struct parser *parser, const struct parser_limits *limits, struct span input,
                 struct msg *msg, size_t *used) {
    *used = parser->discards_line || parser->discard_bytes ? discard(parser, input) : 0;
    input = (struct span){input.bytes + *used, input.length - *used};
    if (input.length == 0 || input.length < parser->needed_bytes)
        return false;
    msg->args = (struct msg_arguments){0};
    size_t taken = parser->keys_of ? next_key(parser, input.bytes, msg)
                                   : next_command(parser, limits, input, msg);
    *used += taken;
    return taken > 0;
}

void parser_refuse_value(struct parser *parser) {
    assert(parser->awaits_value);
    parser->refuses_value = true;
    parser->needed_bytes = 0;
}
