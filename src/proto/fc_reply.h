/* Where replies are written. A command reserves room before it changes anything, so that one which
 * is refused room can simply be run again later. */
#ifndef FC_REPLY_H
#define FC_REPLY_H

#include <string.h>

#include "util/fc_number.h"

enum {
    /* Enough for any reply but a value or statistics. Every command starts with this reserved. */
    REPLY_LINE_BYTES = 640,
    /* This much is refused only until the client has taken its earlier replies. */
    REPLY_SMALL_BYTES = 2048,
    /* As many as one send takes. It bounds what a client that does not read costs. */
    REPLY_MOST_PINNED = 8,
};

struct store_value;

struct reply {
    char *at, *end;
    /* Points `at` and `end` at room for `bytes`, which is at most REPLY_SMALL_BYTES, or returns
     * false. */
    bool (*grow)(struct reply *reply, size_t bytes);
    /* As `grow`, for any number of bytes, if memory is plentiful. A refusal leaves the room as it
     * was. */
    bool (*grow_if_spare)(struct reply *reply, size_t bytes);
    /* Takes over a value, which is to be sent after what has been written so far. */
    void (*add_pinned)(struct reply *reply, struct store_value *pinned);
    unsigned pinned_count; /* that are yet to be sent */
};

static inline size_t reply_room(const struct reply *reply) {
    return (size_t)(reply->end - reply->at);
}

static inline bool reply_reserve(struct reply *reply, size_t bytes) {
    return reply_room(reply) >= bytes || reply->grow(reply, bytes);
}

static inline void reply_span(struct reply *reply, struct span span) {
    assert(span.length <= reply_room(reply));
    memcpy(reply->at, span.bytes, span.length);
    reply->at += span.length;
}

static inline void reply_text(struct reply *reply, const char *text) {
    reply_span(reply, (struct span){text, strlen(text)});
}

static inline void reply_number(struct reply *reply, const char *prefix, uint64_t number) {
    reply_text(reply, prefix);
    assert(NUMBER_MAX_DIGITS <= reply_room(reply));
    reply->at += number_format(reply->at, number);
}

static inline void reply_line(struct reply *reply, const char *text) {
    reply_text(reply, text);
    reply_text(reply, "\r\n");
}

#endif
