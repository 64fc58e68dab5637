#include "proto/fc_commands.h"

#define NAME(text)                                                                                 \
    { text, sizeof(text) - 1 }

enum {
    ANY = UINT8_MAX,
    RETRIEVES = TAKES_KEYS | READS_ITEM,
    REWRITES = READS_ITEM | CHANGES_KEY,
};

/* The commonest come first. */
static const struct command commands[] = {
    {NAME("get"), NULL, run_get, 1, ANY, RETRIEVES, 0},
    {NAME("set"), parse_storage, run_storage, 4, 5, CHANGES_KEY, STORE_SET},
    {NAME("mg"), parse_meta_get, run_meta_get, 1, ANY, IS_META | READS_ITEM, 0},
    {NAME("ms"), parse_meta_set, run_meta_set, 1, ANY, IS_META | CHANGES_KEY, STORE_SET},
    {NAME("gets"), NULL, run_get, 1, ANY, RETRIEVES | SHOWS_CAS, 0},
    {NAME("delete"), parse_delete, run_delete, 1, 3, CHANGES_KEY, 0},
    {NAME("add"), parse_storage, run_storage, 4, 5, CHANGES_KEY, STORE_ADD},
    {NAME("cas"), parse_storage, run_storage, 5, 6, CHANGES_KEY | TAKES_CAS, STORE_SET},
    {NAME("incr"), parse_arithmetic, run_arithmetic, 2, 3, REWRITES, 0},
    {NAME("decr"), parse_arithmetic, run_arithmetic, 2, 3, REWRITES | DECREMENTS, 0},
    {NAME("touch"), parse_touch, run_touch, 2, 3, 0, 0},
    {NAME("gat"), NULL, run_get, 1, ANY, RETRIEVES | TOUCHES, 0},
    {NAME("gats"), NULL, run_get, 1, ANY, RETRIEVES | TOUCHES | SHOWS_CAS, 0},
    {NAME("replace"), parse_storage, run_storage, 4, 5, CHANGES_KEY, STORE_REPLACE},
    {NAME("append"), parse_storage, run_storage, 4, 5, CHANGES_KEY, STORE_APPEND},
    {NAME("prepend"), parse_storage, run_storage, 4, 5, CHANGES_KEY, STORE_PREPEND},
    {NAME("md"), parse_meta_delete, run_meta_delete, 1, ANY, IS_META | CHANGES_KEY, 0},
    {NAME("ma"), parse_meta_arithmetic, run_meta_arithmetic, 1, ANY, IS_META | REWRITES, 0},
    {NAME("mn"), NULL, run_meta_no_op, 0, ANY, 0, 0},
    {NAME("me"), parse_meta_debug, run_meta_debug, 0, ANY, IS_META | READS_ITEM, 0},
    {NAME("flush_all"), parse_flush_all, run_flush_all, 0, 2, CHANGES_ALL, 0},
    {NAME("stats"), parse_stats, run_stats, 0, ANY, 0, 0},
    {NAME("version"), NULL, run_version, 0, ANY, 0, 0},
    {NAME("verbosity"), parse_verbosity, run_verbosity, 1, 2, 0, 0},
    {NAME("quit"), NULL, run_quit, 0, ANY, CHANGES_ALL, 0},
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

const struct command *command_find(struct span name) {
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (is_named(&commands[i], name))
            return &commands[i];
    return NULL;
}

bool command_needs_item(const struct msg *msg) {
    const struct msg_arguments *args = &msg->args;
    if (args->error)
        return false;
    if (args->has_value)
        return store_write_needs_item(args->mode, args->compares_cas);
    if (args->command->run == run_meta_delete)
        return args->compares_cas || meta_has(&msg->meta, 'I');
    return args->command->traits & READS_ITEM;
}
