/* One parsed request; a get of many keys becomes one msg for each. Its spans point into the
 * client's input, which stays in place while any msg is queued. */
#ifndef FC_MSG_H
#define FC_MSG_H

#include "store/fc_store.h"

enum {
    META_MAX_FLAGS = 17
};

/* Where the parser is, between two msgs. Starts zeroed. */
struct parser {
    const struct command *keys_of; /* set while within the keys of a retrieval command */
    int64_t keys_exptime;
    uint32_t key_bytes_left, line_bytes_left;
    uint32_t discard_bytes; /* of a value that was refused */
    uint32_t needed_bytes;  /* no msg can come of less input than this */
    bool awaits_value;      /* needed_bytes is then exact; else that much has no line end */
    bool refuses_value;
    bool discards_line;
};

/* What a meta command has beyond the fields that classic ones have too. */
struct meta_flags {
    uint64_t given;                   /* see meta_has() */
    char letters[META_MAX_FLAGS + 1]; /* in the order given */
    struct span opaque, key_as_sent;
    int64_t vivify_exptime, recache_exptime;
    uint64_t initial;
    char mode;
};

struct msg_arguments {
    const struct command *command; /* NULL if there is no such command */
    const char *error;             /* if set, this line is the whole reply */
    struct span key;               /* empty if there is none */
    struct span value;             /* or the argument of stats */
    int64_t exptime;
    uint64_t cas, number;
    uint32_t flags;
    enum store_mode mode;
    bool compares_cas;
    bool noreply;
    bool has_value;     /* value.length bytes and a line end follow the line */
    bool has_more_keys; /* of the same command */
    bool drops_key;     /* a set that fails takes the old value with it */
};

struct msg {
    struct list link;
    struct store_request request; /* if there is a key */
    size_t input_offset;          /* this and the next let it be parsed afresh */
    struct parser parser_before;
    struct msg_arguments args;
    struct meta_flags meta; /* set for meta commands only, as is the next */
    char decoded_key[ITEM_MAX_KEY_BYTES / 4 * 3];
};

static inline uint64_t meta_bit(char letter) {
    return (uint64_t)1 << (letter - 'A');
}

static inline bool meta_has(const struct meta_flags *meta, char letter) {
    return meta->given & meta_bit(letter);
}

#endif
