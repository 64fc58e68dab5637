#include "proto/text/fc_text_framing.h"

#include "proto/fc_line.h"
#include "proto/fc_value.h"
#include "proto/text/fc_text_commands.h"
#include "proto/text/fc_text_run.h"
#include "util/fc_text.h"

/* A command line: its text, and how many bytes it takes with its end. */
struct line {
    struct span text;
    size_t bytes;
};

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
    if (keys.length / 2 <= TEXT_MAX_KEYS)
        return false;
    size_t count = 0;
    for (size_t i = 1; i < keys.length; i++)
        count += keys.bytes[i - 1] == ' ' && keys.bytes[i] != ' ';
    return count > TEXT_MAX_KEYS;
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

/* A web page can make a browser post commands to this port; the request line gives it away. */
static void reject_unknown(struct line line, struct msg *msg) {
    const char *last = memrchr(line.text.bytes, ' ', line.text.length);
    size_t left = last ? (size_t)(line.text.bytes + line.text.length - last) : 0;
    if (left >= strlen(" HTTP/") && memcmp(last, " HTTP/", strlen(" HTTP/")) == 0)
        msg->args.command = text_command_find(text_span("quit"));
    else
        msg->args.error = ERROR_UNKNOWN;
}

static size_t line_limit(const struct parser_limits *limits, struct span input) {
    struct span start = {input.bytes, TEXT_MAX_LINE_BYTES};
    const struct command *command = text_command_find(text_next_word(&start));
    bool takes_keys = command && (command->traits & TAKES_KEYS) && start.length;
    return takes_keys && limits->allows_long_lines ? TEXT_MAX_KEYS_LINE_BYTES : TEXT_MAX_LINE_BYTES;
}

static size_t next_command(struct parser *parser, const struct parser_limits *limits,
                           struct span input, struct msg *msg) {
    size_t searched = parser->awaits_value || !parser->needed_bytes ? 0 : parser->needed_bytes - 1;
    parser->awaits_value = false;
    parser->needed_bytes = 0;
    const char *newline = memchr(input.bytes + searched, '\n', input.length - searched);
    size_t length = newline ? (size_t)(newline - input.bytes) : input.length;
    if (length > TEXT_MAX_LINE_BYTES && length > line_limit(limits, input)) {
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
    msg->args.command = text_command_find(text_next_word(&rest));
    if (!msg->args.command)
        reject_unknown(line, msg);
    else if (msg->args.command->traits & TAKES_KEYS)
        return begin_keys(parser, line, rest, msg);
    else
        text_command_parse(rest, msg);
    if (!msg->args.has_value)
        return line.bytes;
    return value_take(parser, limits, input, line.bytes, text_span("\r\n"), msg);
}

static size_t frame(struct parser *parser, const struct parser_limits *limits, struct span input,
                    struct msg *msg) {
    msg->args.follows_keys = parser->keys_of != NULL;
    return parser->keys_of ? next_key(parser, input.bytes, msg)
                           : next_command(parser, limits, input, msg);
}

const struct dialect text_dialect = {
    .frame = frame, .run_refused = text_refused, .run_before_login = text_before_login};
