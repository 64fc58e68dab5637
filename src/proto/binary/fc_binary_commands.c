#include "proto/binary/fc_binary_commands.h"

#include "proto/binary/fc_binary_run.h"

/* What a request's body holds. */
enum shape {
    BARE,
    KEY,
    KEY_EXPTIME,
    KEY_DELTA, /* the extras are an amount, an initial value and an exptime */
    KEY_VALUE,
    KEY_ITEM, /* a value, and as extras its flags and exptime */
    DELAY,    /* an exptime, or nothing */
    LEVEL,
    GROUP, /* the name of some statistics in place of a key, or nothing */
    LOGIN, /* the name of a mechanism in place of a key, and a value */
};

static const struct {
    uint8_t extras_bytes;
    bool has_key, has_value;
} shapes[] = {
    [BARE] = {0, false, false},       [KEY] = {0, true, false},
    [KEY_EXPTIME] = {4, true, false}, [KEY_DELTA] = {20, true, false},
    [KEY_VALUE] = {0, true, true},    [KEY_ITEM] = {8, true, true},
    [DELAY] = {4, false, false},      [LEVEL] = {4, false, false},
    [GROUP] = {0, true, false},       [LOGIN] = {0, true, true},
};

enum {
    OPCODE_QUITQ = 0x17,
    SETS = CHANGES_KEY | DROPS_KEY | TAKES_CAS,
    CHANGES = CHANGES_KEY | TAKES_CAS,
    REWRITES = READS_ITEM | CHANGES,
    GATS = READS_ITEM | TOUCHES,
    LOGS_IN = NEEDS_NO_LOGIN | CHANGES_ALL,
};

static const struct binary_command {
    struct command command;
    enum shape shape;
} commands[] = {
    [0x00] = {COMMAND("get", binary_get, READS_ITEM, 0), KEY},
    [0x01] = {COMMAND("set", binary_write, SETS, STORE_SET), KEY_ITEM},
    [0x02] = {COMMAND("add", binary_write, CHANGES, STORE_ADD), KEY_ITEM},
    [0x03] = {COMMAND("replace", binary_write, CHANGES, STORE_REPLACE), KEY_ITEM},
    [0x04] = {COMMAND("delete", binary_delete, CHANGES, 0), KEY},
    [0x05] = {COMMAND("incr", binary_arithmetic, REWRITES, 0), KEY_DELTA},
    [0x06] = {COMMAND("decr", binary_arithmetic, REWRITES | DECREMENTS, 0), KEY_DELTA},
    [0x07] = {COMMAND("quit", binary_quit, CHANGES_ALL, 0), BARE},
    [0x08] = {COMMAND("flush", binary_flush, CHANGES_ALL, 0), DELAY},
    [0x09] = {COMMAND("getq", binary_get, READS_ITEM | IS_QUIET, 0), KEY},
    [0x0a] = {COMMAND("noop", binary_no_op, 0, 0), BARE},
    [0x0b] = {COMMAND("version", binary_version, NEEDS_NO_LOGIN, 0), BARE},
    [0x0c] = {COMMAND("getk", binary_get, READS_ITEM | SHOWS_KEY, 0), KEY},
    [0x0d] = {COMMAND("getkq", binary_get, READS_ITEM | SHOWS_KEY | IS_QUIET, 0), KEY},
    [0x0e] = {COMMAND("append", binary_write, CHANGES, STORE_APPEND), KEY_VALUE},
    [0x0f] = {COMMAND("prepend", binary_write, CHANGES, STORE_PREPEND), KEY_VALUE},
    [0x10] = {COMMAND("stat", binary_stat, 0, 0), GROUP},
    [0x11] = {COMMAND("setq", binary_write, SETS | IS_QUIET, STORE_SET), KEY_ITEM},
    [0x12] = {COMMAND("addq", binary_write, CHANGES | IS_QUIET, STORE_ADD), KEY_ITEM},
    [0x13] = {COMMAND("replaceq", binary_write, CHANGES | IS_QUIET, STORE_REPLACE), KEY_ITEM},
    [0x14] = {COMMAND("deleteq", binary_delete, CHANGES | IS_QUIET, 0), KEY},
    [0x15] = {COMMAND("incrq", binary_arithmetic, REWRITES | IS_QUIET, 0), KEY_DELTA},
    [0x16] = {COMMAND("decrq", binary_arithmetic, REWRITES | DECREMENTS | IS_QUIET, 0), KEY_DELTA},
    [OPCODE_QUITQ] = {COMMAND("quitq", binary_quit, CHANGES_ALL | IS_QUIET, 0), BARE},
    [0x18] = {COMMAND("flushq", binary_flush, CHANGES_ALL | IS_QUIET, 0), DELAY},
    [0x19] = {COMMAND("appendq", binary_write, CHANGES | IS_QUIET, STORE_APPEND), KEY_VALUE},
    [0x1a] = {COMMAND("prependq", binary_write, CHANGES | IS_QUIET, STORE_PREPEND), KEY_VALUE},
    [0x1b] = {COMMAND("verbosity", binary_verbosity, 0, 0), LEVEL},
    [0x1c] = {COMMAND("touch", binary_touch, READS_ITEM | CHANGES_KEY, 0), KEY_EXPTIME},
    [0x1d] = {COMMAND("gat", binary_get, GATS, 0), KEY_EXPTIME},
    [0x1e] = {COMMAND("gatq", binary_get, GATS | IS_QUIET, 0), KEY_EXPTIME},
    [0x20] = {COMMAND("sasl_list_mechs", binary_list_mechanisms, NEEDS_NO_LOGIN, 0), BARE},
    [0x21] = {COMMAND("sasl_auth", binary_log_in, LOGS_IN, 0), LOGIN},
    [0x22] = {COMMAND("sasl_step", binary_log_in, LOGS_IN, 0), LOGIN},
    [0x23] = {COMMAND("gatk", binary_get, GATS | SHOWS_KEY, 0), KEY_EXPTIME},
    [0x24] = {COMMAND("gatkq", binary_get, GATS | SHOWS_KEY | IS_QUIET, 0), KEY_EXPTIME},
};

static size_t value_bytes_of(const struct binary_header *header) {
    return header->body_bytes - header->extras_bytes - header->key_bytes;
}

static bool has_shape(const struct binary_header *header, enum shape shape) {
    bool extras_fit = header->extras_bytes == shapes[shape].extras_bytes ||
                      (shape == DELAY && header->extras_bytes == 0);
    bool key_fits = (header->key_bytes > 0) == shapes[shape].has_key || shape == GROUP;
    return extras_fit && key_fits && (shapes[shape].has_value || value_bytes_of(header) == 0);
}

static bool refuse(struct msg *msg, enum binary_status status, bool is_fatal) {
    msg->args.error = binary_status_text(status);
    msg->binary.status = status;
    msg->binary.is_fatal = is_fatal;
    return false;
}

/* After lengths that are wrong there is no telling where the next packet starts. */
bool binary_command_begin(const struct binary_header *header, struct msg *msg) {
    msg->binary = (struct binary_fields){.opcode = header->opcode, .opaque = header->opaque};
    if ((uint32_t)header->extras_bytes + header->key_bytes > header->body_bytes)
        return refuse(msg, BINARY_UNKNOWN, true);
    if (header->key_bytes > ITEM_MAX_KEY_BYTES || header->body_bytes > INT32_MAX)
        return refuse(msg, BINARY_INVALID, true);
    if (header->opcode >= COUNT_OF(commands) || !commands[header->opcode].command.run)
        return refuse(msg, BINARY_UNKNOWN, false);
    msg->args.command = &commands[header->opcode].command;
    return has_shape(header, commands[header->opcode].shape) || refuse(msg, BINARY_INVALID, true);
}

static void parse_extras(enum shape shape, const char *extras, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    if (shape == KEY_ITEM) {
        args->flags = (uint32_t)binary_load(extras, 4);
        args->exptime = (int64_t)binary_load(extras + 4, 4);
    } else if (shape == KEY_DELTA) {
        args->number = binary_load(extras, 8);
        msg->binary.initial = binary_load(extras + 8, 8);
        args->exptime = (int64_t)binary_load(extras + 16, 4);
    } else if (shape == LEVEL) {
        args->number = binary_load(extras, 4);
    } else {
        args->exptime = (int64_t)binary_load(extras, 4);
    }
}

void binary_command_parse(const struct binary_header *header, const char *body, struct msg *msg) {
    struct msg_arguments *args = &msg->args;
    enum shape shape = commands[header->opcode].shape;
    struct span key = {body + header->extras_bytes, header->key_bytes};
    *(shape == GROUP || shape == LOGIN ? &msg->binary.name : &args->key) = key;
    if (header->extras_bytes)
        parse_extras(shape, body, msg);
    args->has_value = shapes[shape].has_value;
    args->value.length = value_bytes_of(header);
    args->noreply = msg_has_trait(msg, IS_QUIET);
    args->cas = header->cas;
    args->compares_cas = header->cas && msg_has_trait(msg, TAKES_CAS);
    /* A cas value turns an add or a replace into a plain compare and swap. */
    args->mode = shape == KEY_ITEM && args->compares_cas ? STORE_SET : args->command->mode;
}

void binary_command_hang_up(struct msg *msg) {
    msg->binary = (struct binary_fields){.opcode = OPCODE_QUITQ};
    msg->args.command = &commands[OPCODE_QUITQ].command;
    msg->args.noreply = true;
}
