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
    bool discards_line;

    /* A request's head has been parsed, and its value has yet to arrive in full. needed_bytes is
     * then exact, and the fields below describe that request. */
    bool awaits_value;
    uint32_t head_bytes, key_bytes, value_bytes;
    uint32_t diverted_bytes; /* of the value, which have gone to the store and not to the input */
    bool refuses_value;
    bool value_needs_read; /* its command will have to read the old item from the device */
};

struct parser_limits {
    uint32_t item_bytes;    /* the most that item_size() may come to */
    bool allows_long_lines; /* of keys */
};

/* What a meta command has beyond the fields that classic ones have too. */
struct meta_flags {
    uint64_t given;                   /* see meta_has() */
    char letters[META_MAX_FLAGS + 1]; /* in the order given */
    struct span opaque, key_as_sent;
    int64_t vivify_exptime, recache_exptime;
    uint64_t initial, new_cas;
    char mode;
};

/* What a binary command has beyond those. */
struct binary_fields {
    struct span name; /* of a group of statistics or of a login mechanism, sent as the key */
    uint64_t initial;
    uint32_t opaque;
    uint16_t status; /* that goes with the error */
    uint8_t opcode;
    bool is_fatal; /* the error closes the connection */
};

/* What an HTTP request has beyond those. */
struct http_fields {
    struct span query;       /* what follows the path's question mark */
    struct span credentials; /* in base64; empty if there are none */
    enum http_method {
        HTTP_GET,
        HTTP_HEAD,
        HTTP_OPTIONS
    } method;
    bool closes;
    bool may_be_rebound; /* see http_loopback_dialect */
    bool is_logged_in;   /* so that a request which is run again is not counted again */
};

enum value_fault {
    VALUE_SOUND,
    VALUE_TOO_LARGE,
    VALUE_NO_MEMORY,
    VALUE_BAD_TRAILER,
};

struct msg_arguments {
    const struct command *command; /* NULL if there is no such command */
    const char *error;             /* if set, these words are the whole reply */
    struct span key;               /* empty if there is none */
    struct span value;             /* or the argument of stats */
    int64_t exptime;
    uint64_t cas, number;
    uint32_t flags;
    enum store_mode mode;
    enum value_fault value_fault;
    bool compares_cas;
    bool invalidates; /* a delete that only marks the item as stale */
    bool noreply;
    bool has_value;     /* of value.length bytes, for value_take() */
    bool has_more_keys; /* of the same command */
    bool follows_keys;  /* of the same command */
    bool drops_key;     /* a set that fails takes the old value with it */
};

/* The state of a command whose reply is too long for one run. The command makes it; the session
 * closes it when the msg goes, whether the command has finished or the client has left. */
struct long_reply {
    void (*close)(struct long_reply *long_reply);
};

/* Where in the input a msg began, and how the parser then stood, so that it can be parsed again. */
struct msg_start {
    uint32_t offset, key_bytes_left, line_bytes_left;
};

struct msg {
    struct list link;
    struct store_request request;  /* without a key, only its waiter is set */
    struct long_reply *long_reply; /* NULL until the command makes one */
    struct store_pin *room;        /* where its value is, if not in the input */
    struct store_value *pinned;    /* a value that it has secured and not yet sent */
    int client;                    /* its session's */
    uint64_t began_ns;             /* when its command began to be parsed */
    struct msg_start start;
    struct msg_arguments args;
    union {
        struct {
            struct meta_flags meta;
            char decoded_key[ITEM_MAX_KEY_BYTES / 4 * 3];
        };
        struct binary_fields binary;
        struct http_fields http;
        char own_key[ITEM_MAX_KEY_BYTES]; /* for a key of a get whose line has been spooled */
    };
};

/* Whether it gets an error in place of being run. */
static inline bool msg_is_refused(const struct msg *msg) {
    return msg->args.error || msg->args.value_fault;
}

static inline uint64_t meta_bit(char letter) {
    return (uint64_t)1 << (letter - 'A');
}

static inline bool meta_has(const struct meta_flags *meta, char letter) {
    return meta->given & meta_bit(letter);
}

#endif
