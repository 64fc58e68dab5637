#include "proto/text/fc_text_commands.h"

#include "proto/meta/fc_meta_arguments.h"
#include "proto/meta/fc_meta_run.h"
#include "proto/text/fc_text_admin.h"
#include "proto/text/fc_text_arguments.h"
#include "proto/text/fc_text_dump.h"
#include "proto/text/fc_text_run.h"
#include "proto/text/fc_text_watch.h"
#include "util/fc_text.h"

struct text_command {
    struct command command;
    parse_fn *parse; /* NULL if there is nothing to parse */
    uint8_t least_words, most_words;
};

enum {
    ANY = UINT8_MAX,
    RETRIEVES = TAKES_KEYS | READS_ITEM,
    REWRITES = READS_ITEM | CHANGES_KEY,
};

/* The commonest come first. */
static const struct text_command commands[] = {
    {COMMAND("get", text_get, RETRIEVES, 0), NULL, 1, ANY},
    {COMMAND("set", text_store, CHANGES_KEY | DROPS_KEY, STORE_SET), parse_storage, 4, 5},
    {COMMAND("mg", meta_get, IS_META | READS_ITEM, 0), parse_meta_get, 1, ANY},
    {COMMAND("ms", meta_set, IS_META | CHANGES_KEY | DROPS_KEY, STORE_SET), parse_meta_set, 1, ANY},
    {COMMAND("gets", text_get, RETRIEVES | SHOWS_CAS, 0), NULL, 1, ANY},
    {COMMAND("delete", text_delete, CHANGES_KEY, 0), parse_delete, 1, 3},
    {COMMAND("add", text_store, CHANGES_KEY, STORE_ADD), parse_storage, 4, 5},
    {COMMAND("cas", text_store, CHANGES_KEY | TAKES_CAS, STORE_SET), parse_storage, 5, 6},
    {COMMAND("incr", text_arithmetic, REWRITES, 0), parse_arithmetic, 2, 3},
    {COMMAND("decr", text_arithmetic, REWRITES | DECREMENTS, 0), parse_arithmetic, 2, 3},
    {COMMAND("touch", text_touch, 0, 0), parse_touch, 2, 3},
    {COMMAND("gat", text_get, RETRIEVES | TOUCHES, 0), NULL, 1, ANY},
    {COMMAND("gats", text_get, RETRIEVES | TOUCHES | SHOWS_CAS, 0), NULL, 1, ANY},
    {COMMAND("replace", text_store, CHANGES_KEY, STORE_REPLACE), parse_storage, 4, 5},
    {COMMAND("append", text_store, CHANGES_KEY, STORE_APPEND), parse_storage, 4, 5},
    {COMMAND("prepend", text_store, CHANGES_KEY, STORE_PREPEND), parse_storage, 4, 5},
    {COMMAND("md", meta_delete, IS_META | CHANGES_KEY, 0), parse_meta_delete, 1, ANY},
    {COMMAND("ma", meta_arithmetic, IS_META | REWRITES, 0), parse_meta_arithmetic, 1, ANY},
    {COMMAND("mn", meta_no_op, 0, 0), NULL, 0, ANY},
    {COMMAND("me", meta_debug, IS_META | READS_ITEM, 0), parse_meta_debug, 0, ANY},
    {COMMAND("flush_all", text_flush_all, CHANGES_ALL, 0), parse_flush_all, 0, 2},
    {COMMAND("flush_prefix", text_flush_prefix, CHANGES_ALL, 0), parse_flush_prefix, 0, ANY},
    {COMMAND("stats", text_stats, HAS_SUBCOMMANDS, 0), parse_stats, 0, ANY},
    {COMMAND("version", text_version, 0, 0), NULL, 0, ANY},
    {COMMAND("verbosity", text_verbosity, 0, 0), parse_verbosity, 1, 2},
    {COMMAND("quit", text_quit, CHANGES_ALL, 0), NULL, 0, ANY},
    {COMMAND("cache_memlimit", admin_memory_limit, 0, 0), parse_memory_limit, 1, 2},
    {COMMAND("shutdown", admin_shutdown, 0, 0), parse_shutdown, 0, ANY},
    {COMMAND("refresh_certs", admin_refresh_certs, 0, 0), NULL, 0, ANY},
    {COMMAND("watch", text_watch, CHANGES_ALL, 0), parse_watch, 0, ANY},
    /* These are refused as they are parsed. */
    {COMMAND("lru_crawler", NULL, HAS_SUBCOMMANDS, 0), parse_lacking, 0, ANY},
    {COMMAND("slabs", NULL, 0, 0), parse_lacking, 0, ANY},
};

/* Each takes the place of the command that its first word names. */
static const struct text_command subcommands[] = {
    {COMMAND("lru_crawler metadump", dump_metadata, CHANGES_ALL, 0), parse_class_list, 1, 1},
    {COMMAND("lru_crawler mgdump", dump_meta_gets, CHANGES_ALL, 0), parse_class_list, 1, 1},
    {COMMAND("stats cachedump", dump_class, CHANGES_ALL, 0), parse_cachedump, 0, ANY},
};

/* Quicker than memcmp() for so few bytes. */
static bool is_named(const struct command *command, struct span name) {
    if (command->name.length != name.length)
        return false;
    for (size_t i = 0; i < name.length; i++)
        if (command->name.bytes[i] != name.bytes[i])
            return false;
    return true;
}

const struct command *text_command_find(struct span name) {
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (is_named(&commands[i].command, name))
            return &commands[i].command;
    return NULL;
}

/* If the next word names a subcommand, takes it off `rest`. */
static const struct command *narrow(const struct command *command, struct span *rest) {
    struct span after = *rest, word = text_next_word(&after);
    for (size_t i = 0; i < COUNT_OF(subcommands); i++) {
        struct span second = subcommands[i].command.name, first = text_next_word(&second);
        if (is_named(command, first) && text_is(word, second.bytes + 1)) {
            *rest = after;
            return &subcommands[i].command;
        }
    }
    return command;
}

void text_command_parse(struct span rest, struct msg *msg) {
    if (msg->args.command->traits & HAS_SUBCOMMANDS)
        msg->args.command = narrow(msg->args.command, &rest);
    const struct text_command *row = CONTAINER_OF(msg->args.command, struct text_command, command);
    struct words words;
    words.count = 0;
    for (struct span word; rest.length && (word = text_next_word(&rest)).length; words.count++)
        if (words.count < COUNT_OF(words.at))
            words.at[words.count] = word;
    if (words.count < row->least_words || min_u64(words.count, UINT8_MAX) > row->most_words)
        msg->args.error = ERROR_UNKNOWN;
    else if (row->parse)
        row->parse(&words, msg);
}
