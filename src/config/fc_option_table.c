#include "config/fc_option_table.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdlib.h>

#include "net/fc_address.h"
#include "util/fc_number.h"
#include "util/fc_text.h"

enum {
    FIRST_LONG_CODE = 256 /* what getopt_long() returns for the long name of the first row */
};

static_assert(AT(ignored) < 8 * sizeof((struct options *)0)->taken, "a bit for each setting");

/* The types of value. */

static bool is_in_range(const struct option_use *use) {
    uint64_t value = *(uint64_t *)use->field;
    return value >= use->row->least && value <= use->row->most;
}

bool as_switch(const struct option_use *use) {
    return *(bool *)use->field = true;
}

bool as_text(const struct option_use *use) {
    *(const char **)use->field = use->text;
    return *use->text != '\0';
}

bool as_number(const struct option_use *use) {
    return number_parse_unsigned(text_span(use->text), use->field) && is_in_range(use);
}

bool as_octal(const struct option_use *use) {
    *(uint64_t *)use->field = strtoull(use->text, NULL, 8);
    return *use->text && use->text[strspn(use->text, "01234567")] == '\0' && is_in_range(use);
}

bool as_bytes(const struct option_use *use) {
    return number_parse_size(text_span(use->text), 1, use->field) && is_in_range(use);
}

bool as_megabytes(const struct option_use *use) {
    return number_parse_size(text_span(use->text), MB, use->field) && is_in_range(use);
}

bool as_choice(const struct option_use *use) {
    const char *choice = use->row->placeholder;
    for (unsigned number = 0; *choice; number++) {
        size_t length = strcspn(choice, "|");
        if (text_is((struct span){choice, length}, use->text)) {
            *(unsigned *)use->field = number;
            return true;
        }
        choice += length + (choice[length] == '|');
    }
    return false;
}

/* As in memcached, a semicolon parts entries too, and an empty entry is passed over. */
bool as_addresses(const struct option_use *use) {
    struct options *options = use->options;
    char list[PATH_MAX];
    size_t length = (size_t)snprintf(list, sizeof list, "%s",
                                     options->has_address_list ? options->address : "");
    size_t earlier_length = length;
    for (const char *rest = use->text; *rest; rest += strspn(rest, ",;")) {
        struct span entry = {rest, strcspn(rest, ",;")};
        rest += entry.length;
        if (!(entry = text_trim(entry)).length)
            continue;
        length += (size_t)snprintf(list + length, sizeof list - length, "%s%.*s", length ? "," : "",
                                   (int)entry.length, entry.bytes);
        if (length >= sizeof list)
            return false;
    }
    struct endpoint endpoint;
    for (const char *rest = list; rest;)
        if (!address_next_endpoint(&rest, &endpoint))
            return false;
    options->has_address_list = true;
    return length > earlier_length &&
           (options->address = option_keep(options, use->error, "%s", list)) != NULL;
}

bool as_device(const struct option_use *use) {
    struct options *options = use->options;
    if (options->device_path && strcmp(options->device_path, use->text) != 0) {
        options->overridden_device_path = options->device_path;
        options->takes_over_device = false;
    }
    options->device_path = use->text;
    return *use->text != '\0';
}

void option_note_ignored(struct options *options, const char *name) {
    size_t length = strlen(options->ignored);
    snprintf(options->ignored + length, sizeof options->ignored - length, "%s%s",
             length ? ", " : "", name);
}

bool as_ignored(const struct option_use *use) {
    option_note_ignored(use->options, use->name);
    return true;
}

bool as_refused(const struct option_use *use) {
    return error_set(use->error, "%s is not supported: %s", use->name, use->row->takes);
}

/* One option. */

const char *option_keep(struct options *options, struct error *error, const char *format, ...) {
    char *text = options->kept + options->kept_bytes;
    size_t room = sizeof options->kept - options->kept_bytes;
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(text, room, format, arguments);
    va_end(arguments);
    if (length >= room) {
        error_set(error, "the command line is too long; give each option once");
        return NULL;
    }
    options->kept_bytes += length + 1;
    return text;
}

static bool value_is_optional(const struct option_row *row) {
    return row->placeholder && row->placeholder[0] == '[';
}

static bool parse(struct options *options, const struct option_row *row, const char *name,
                  const char *text, struct error *error) {
    struct option_use use = {.options = options,
                             .row = row,
                             .name = name,
                             .text = text,
                             .field = (char *)options + row->offset,
                             .error = error};
    error->text[0] = '\0';
    if (row->parse(&use))
        return true;
    if (!error->text[0])
        error_set(error, "%s cannot be '%s'; give it %s", name, text ? text : "", row->takes);
    return false;
}

bool option_take(struct options *options, const struct option_row *row, const char *name,
                 struct span value, struct error *error) {
    options->taken[row->offset / 8] |= (uint8_t)(1U << row->offset % 8);
    if (!value.bytes && row->placeholder && !value_is_optional(row) && row->parse != as_refused)
        return error_set(error, "%s has no value; give it %s", name, row->takes);
    if (!value.bytes)
        return parse(options, row, name, NULL, error);
    if (!row->placeholder)
        return error_set(error, "%s takes no value; give it alone", name);

    /* A chart that passes "-m 2048" as one argument leaves a blank before the value. */
    value = text_trim(value);
    const char *text = value.bytes[value.length] == '\0'
                           ? value.bytes
                           : option_keep(options, error, "%.*s", (int)value.length, value.bytes);
    return text && parse(options, row, name, text, error);
}

bool option_was_taken(const struct options *options, size_t offset) {
    return options->taken[offset / 8] >> offset % 8 & 1;
}

/* A table. */

const struct option_row *option_named(struct option_table table, struct span name) {
    for (const struct option_row *row = table.rows; row < table.rows + table.count; row++)
        if (row->name && text_is(name, row->name))
            return row;
    return NULL;
}

bool option_table_set_defaults(struct option_table table, struct options *options,
                               struct error *error) {
    for (const struct option_row *row = table.rows; row < table.rows + table.count; row++)
        if (row->fallback && !parse(options, row, row->name, row->fallback, error))
            return false;
    return true;
}

void option_table_print(struct option_table table, FILE *out) {
    for (const struct option_row *row = table.rows; row < table.rows + table.count; row++) {
        if (!row->help)
            continue;
        char long_form[64];
        snprintf(long_form, sizeof long_form, "--%s%s%s", row->name,
                 row->placeholder && !value_is_optional(row) ? "=" : "",
                 row->placeholder ? row->placeholder : "");
        if (row->letter)
            fprintf(out, "  -%c, %-27s %s", row->letter, long_form, row->help);
        else
            fprintf(out, "      %-27s %s", long_form, row->help);
        if (row->fallback)
            fprintf(out, " (default: %s)", row->fallback);
        fputc('\n', out);
    }
}

/* A command line. */

static bool has_name(const struct command_line *line, const char *name) {
    for (size_t i = 0; name && i < line->count; i++)
        if (line->rows[i]->name && strcmp(line->rows[i]->name, name) == 0)
            return true;
    return false;
}

void command_line_add_tier(struct command_line *line, struct option_table table) {
    assert(line->count + table.count <= COMMAND_LINE_MAX_ROWS);
    assert(line->tier_count < COMMAND_LINE_MAX_TIERS);
    for (const struct option_row *row = table.rows; row < table.rows + table.count; row++)
        if (!has_name(line, row->name))
            line->rows[line->count++] = row;
    line->tier_ends[line->tier_count++] = line->count;
}

/* getopt_long(), with all of the letters and the long names of the first `count` rows. */
static int next_code_among(const struct command_line *line, size_t count, int argc, char **argv) {
    char letters[2 * (size_t)COMMAND_LINE_MAX_ROWS + sizeof "+:"] = "+:", *end = letters + 2;
    struct option longs[COMMAND_LINE_MAX_ROWS + 1] = {0}, *next = longs;
    for (size_t i = 0; i < line->count; i++) {
        const struct option_row *row = line->rows[i];
        int value = value_is_optional(row) ? optional_argument : required_argument;
        value = row->placeholder ? value : no_argument;
        if (row->letter && i < line->lettered_count)
            end += sprintf(end, value == required_argument ? "%c:" : "%c", row->letter);
        if (row->name && i < count)
            *next++ = (struct option){
                .name = row->name, .has_arg = value, .val = FIRST_LONG_CODE + (int)i};
    }
    return getopt_long(argc, argv, letters, longs, NULL);
}

static int next_code(const struct command_line *line, int argc, char **argv) {
    for (size_t tier = line->tier_count - 1;; tier--, optind--) {
        int code = next_code_among(line, line->tier_ends[tier], argc, argv);
        if (code != '?' || optopt || tier == 0)
            return code;
    }
}

/* Finds the row that a letter or a long name's code stands for, and says what to call it. */
static const struct option_row *row_of(const struct command_line *line, int code, char *name,
                                       size_t size) {
    size_t i = 0;
    if (code >= FIRST_LONG_CODE)
        i = (size_t)(code - FIRST_LONG_CODE);
    while (code < FIRST_LONG_CODE && line->rows[i]->letter != code)
        i++;
    const struct option_row *row = line->rows[i];
    if (!row->letter || i >= line->lettered_count)
        snprintf(name, size, "--%s", row->name);
    else if (row->name)
        snprintf(name, size, "-%c (--%s)", row->letter, row->name);
    else
        snprintf(name, size, "-%c", row->letter);
    return row;
}

static bool take_code(const struct command_line *line, struct options *options, int code,
                      const char *word, struct error *error) {
    if (code == '?' && optopt == '?')
        code = 'h';
    if (code == '?' && optopt && optopt < FIRST_LONG_CODE)
        return error_set(error, "there is no option -%c; see %s --help", optopt, line->program);
    if (code == '?' && !optopt)
        return error_set(error, "there is no option %s; see %s --help", word, line->program);
    char name[64];
    bool is_misused = code == ':' || code == '?'; /* it lacks its value, or is a switch with one */
    const struct option_row *row = row_of(line, is_misused ? optopt : code, name, sizeof name);
    if (code == '?')
        return option_take(options, row, name, text_span(word), error);
    bool has_value = code != ':' && row->placeholder && optarg;
    return option_take(options, row, name, has_value ? text_span(optarg) : (struct span){0}, error);
}

static bool take_stray_word(const struct command_line *line, struct options *options,
                            const char *word, struct error *error) {
    /* A template leaves an empty argument for a value that is not set. */
    if (!text_trim(text_span(word)).length)
        return true;
    if (strcmp(word, "always") == 0)
        return error_set(error, "'always' is not an option; write --warm-restart=always");
    /* A setting that has come adrift of its -o may be the device, or the check of certificates. */
    if (!line->ignores_stray_words || strchr(word, '=') || *text_trim(text_span(word)).bytes == '-')
        return error_set(error, "'%s' is not an option; see %s --help", word, line->program);
    char name[64];
    snprintf(name, sizeof name, "the stray word '%.40s'", word);
    option_note_ignored(options, name);
    return true;
}

/* Charts render a long option and its value as one word, "--conn-limit 1024". This replaces such a
 * word with "--conn-limit=1024". */
static bool join_value(struct options *options, char **word, struct error *error) {
    size_t name_length = strcspn(*word, "= \t");
    if (strncmp(*word, "--", 2) != 0 || name_length == 2 ||
        !isblank((unsigned char)(*word)[name_length]))
        return true;
    struct span value = text_trim(text_span(*word + name_length));
    const char *joined =
        option_keep(options, error, "%.*s=%s", (int)name_length, *word, value.bytes);
    if (joined)
        *word = (char *)joined;
    return joined != NULL;
}

bool command_line_read(const struct command_line *line, struct options *options, int argc,
                       char **argv, struct error *error) {
    for (optind = 0;;) {
        int next = optind ? optind : 1; /* zero only resets getopt_long() */
        if (next < argc && !join_value(options, &argv[next], error))
            return false;
        int code = next_code(line, argc, argv);
        if (code == -1 && optind >= argc)
            return true;
        if (code == -1 ? !take_stray_word(line, options, argv[optind++], error)
                       : !take_code(line, options, code, argv[optind - 1], error))
            return false;
    }
}
