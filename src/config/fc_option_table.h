/* Tables of options, and how a command line is read by them. Each option's name, type, range,
 * default and help is one row. The tables differ in their spellings, and set the same settings. */
#ifndef FC_OPTION_TABLE_H
#define FC_OPTION_TABLE_H

#include <stdio.h>

#include "config/fc_option_values.h"

struct option_row;

/* One appearance of an option. */
struct option_use {
    struct options *options;
    const struct option_row *row;
    const char *name; /* as the user knows it */
    const char *text; /* NULL if it came with no value */
    void *field;      /* the setting at the row's offset */
    struct error *error;
};

/* Parses the value into the setting. A parser that fails may leave the error unset, and the message
 * is then made from the row's `takes`, which describes a valid value. */
typedef bool option_parse_fn(const struct option_use *use);

struct option_row {
    char letter;
    const char *name;        /* NULL if it has only a letter */
    const char *placeholder; /* NULL if it takes no value, and "[=...]" if it may go without */
    option_parse_fn *parse;
    size_t offset;
    uint64_t least, most;
    const char *fallback, *takes, *help;
};

struct option_table {
    const struct option_row *rows;
    size_t count;
};

#define AT(field) offsetof(struct options, field)

/* Shorthands for a row's members from `placeholder` to `takes`. */
#define SWITCH(field) NULL, as_switch, AT(field), 0, 0, NULL, NULL
#define TEXT(field, fallback, takes) "S", as_text, AT(field), 0, 0, fallback, takes
#define IGNORED(placeholder) placeholder, as_ignored, AT(ignored), 0, 0, NULL, "a value"
#define REFUSED(placeholder, advice) placeholder, as_refused, AT(ignored), 0, 0, NULL, advice

/* The parsers, each with the type of its setting. Numbers and sizes must lie between the row's
 * `least` and `most`. */
option_parse_fn as_switch;    /* bool */
option_parse_fn as_text;      /* const char *, not empty */
option_parse_fn as_number;    /* uint64_t */
option_parse_fn as_octal;     /* uint64_t: permissions */
option_parse_fn as_bytes;     /* uint64_t: a size, in bytes if it has no suffix */
option_parse_fn as_megabytes; /* uint64_t: a size, in MB if it has no suffix */
option_parse_fn as_choice;    /* unsigned: its place in a placeholder of the form "a|b|c" */
option_parse_fn as_addresses; /* adds to options->address */
option_parse_fn as_device;    /* sets options->device_path, and notes one that it overrides */
option_parse_fn as_ignored;   /* adds its name to options->ignored */
option_parse_fn as_refused;   /* fails, with the row's `takes` as the advice */

enum {
    COMMAND_LINE_MAX_ROWS = 160,
    COMMAND_LINE_MAX_TIERS = 4,
};

/* The options that a command line may have, in tiers. The caller sets `program`,
 * `ignores_stray_words` and `lettered_count`, and then adds the tiers.
 *
 * A long name may be cut short while it stays unique. One that is unique in the earlier tiers keeps
 * its meaning, however many names of a later tier share it. */
struct command_line {
    const char *program;
    bool ignores_stray_words; /* those that are neither an option nor the value of one */
    const struct option_row *rows[COMMAND_LINE_MAX_ROWS];
    size_t count;
    size_t lettered_count; /* how many rows, from the first, can also be given by their letters */
    size_t tier_ends[COMMAND_LINE_MAX_TIERS], tier_count;
};

/* Adds the rows whose long names are not yet taken. */
void command_line_add_tier(struct command_line *line, struct option_table table);

bool command_line_read(const struct command_line *line, struct options *options, int argc,
                       char **argv, struct error *error);

/* The row with this long name, or NULL. */
const struct option_row *option_named(struct option_table table, struct span name);

/* Takes one appearance of an option. value.bytes is NULL if it came with no value. */
bool option_take(struct options *options, const struct option_row *row, const char *name,
                 struct span value, struct error *error);

/* Whether an option has been taken for the setting at this offset. */
bool option_was_taken(const struct options *options, size_t offset);

/* Formats a text into options->kept, where it lasts as long as argv. NULL if there is no room. */
PRINTF_LIKE(3)
const char *option_keep(struct options *options, struct error *error, const char *format, ...);

/* Adds a name to options->ignored. */
void option_note_ignored(struct options *options, const char *name);

bool option_table_set_defaults(struct option_table table, struct options *options,
                               struct error *error);

/* Prints a line for each row that has help. */
void option_table_print(struct option_table table, FILE *out);

#endif
