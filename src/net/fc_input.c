#include "net/fc_input.h"

#include <string.h>

/* The most that is received at once, and the largest mbuf that is taken for speed. */
#define ROOMY_BYTES (256 * KB)

/* Holds any request whose value is not large, or enough of one to show that it is. */
#define MIDDLING_BYTES (SESSION_LARGE_BYTES + 12 * KB)

/* Not worth a system call, while a command is waiting anyway. */
enum {
    LEAST_SPARE_ROOM_BYTES = 256
};

void input_init(struct input *input, struct mbuf_source *source) {
    *input = (struct input){.source = source, .suited_bytes = MBUF_SMALL_BYTES};
}

void input_clear(struct input *input) {
    if (input->mbuf)
        mbuf_give_back(input->source, input->mbuf);
    input->mbuf = NULL;
}

static bool was_asked_for(const struct mbuf *mbuf) {
    return !mbuf_is_small(mbuf) && mbuf->use != FOR_PIPELINE;
}

static enum quota_use use_for(const struct input *input, struct session_need need) {
    if (need.is_line)
        return FOR_LINE;
    return account_holds(&input->source->account, FOR_UPDATE) ? FOR_LARGE_VALUE : FOR_SMALL_VALUE;
}

/* False for NULL. */
static bool move_to(struct input *input, struct mbuf *mbuf) {
    if (!mbuf)
        return false;
    if (input->mbuf)
        mbuf_move(mbuf, input->mbuf);
    input_clear(input);
    input->mbuf = mbuf;
    return true;
}

/* How much of the present line is waiting in the socket, as far as `scratch` can show. */
static size_t peek_line(struct channel *channel, struct iovec scratch, bool *has_end) {
    size_t length = channel_peek(channel, scratch);
    const char *newline = memchr(scratch.iov_base, '\n', length);
    *has_end = newline != NULL;
    return newline ? (size_t)(newline + 1 - (char *)scratch.iov_base) : length;
}

/* How much room a line should have next: enough for all of it that has arrived, so that a client
 * that has stalled is found out without queueing again. Until the line's end is in sight, that is
 * rounded up to the longest line's room divided by a power of two. */
static size_t room_for_line(const struct input *input, struct channel *channel) {
    char scratch[SESSION_LARGE_BYTES];
    bool has_end;
    size_t held = mbuf_length(input->mbuf);
    size_t peeked = peek_line(channel, (struct iovec){scratch, sizeof scratch}, &has_end);
    if (has_end)
        return held + peeked;
    size_t known = held + max_u64(peeked, channel_arrived_bytes(channel));
    size_t room = session_longest_line_bytes();
    while (room / 2 > known)
        room /= 2;
    return room;
}

/* How much room a request with a value should have next. */
static size_t room_for_value(const struct input *input, struct session_need need,
                             struct channel *channel) {
    size_t held = mbuf_length(input->mbuf);
    size_t warranted = max_u64(4 * held, held + channel_arrived_bytes(channel));
    return min_u64(min_u64(need.bytes, MIDDLING_BYTES), warranted);
}

/* A client that has been woken uses what was set aside for it. If it took spare memory instead, it
 * would soon queue again, and pass for a newcomer. */
static bool move_to_spare(struct input *input, size_t bytes) {
    return !input->source->account.granted_bytes &&
           move_to(input, mbuf_take_spare(input->source, FOR_PIPELINE, bytes));
}

static bool grow(struct input *input, struct session_need need, struct channel *channel) {
    size_t enough =
        need.is_line ? 4 * mbuf_length(input->mbuf) : min_u64(need.bytes, MIDDLING_BYTES);
    if (enough <= ROOMY_BYTES && move_to_spare(input, enough))
        return true;
    size_t bytes =
        need.is_line ? room_for_line(input, channel) : room_for_value(input, need, channel);
    return move_to(input, mbuf_take(input->source, use_for(input, need), bytes));
}

/* Moves to an mbuf of the size that has suited this client, or as near to that as is spare. */
static void take_roomy(struct input *input) {
    size_t capacity = input->mbuf ? input->mbuf->capacity : MBUF_SMALL_BYTES;
    for (size_t bytes = input->suited_bytes; bytes > capacity; bytes /= 4)
        if (move_to_spare(input, bytes))
            return;
}

static struct iovec room_of(struct mbuf *mbuf) {
    return (struct iovec){mbuf->bytes + mbuf->end, min_u64(mbuf_room(mbuf), ROOMY_BYTES)};
}

struct iovec input_make_room(struct input *input, struct session_need need,
                             struct channel *channel) {
    take_roomy(input);
    if (!input->mbuf && !move_to(input, mbuf_take(input->source, FOR_LINE, MBUF_SMALL_BYTES)))
        return (struct iovec){0};
    if (input->mbuf->start)
        mbuf_move(input->mbuf, input->mbuf);
    if (!mbuf_room(input->mbuf) && !grow(input, need, channel))
        return (struct iovec){0};

    struct iovec room = room_of(input->mbuf);
    if (was_asked_for(input->mbuf)) {
        bool has_end;
        size_t rest = need.is_line ? peek_line(channel, room, &has_end)
                                   : need.bytes - mbuf_length(input->mbuf);
        room.iov_len = min_u64(room.iov_len, max_u64(rest, 1));
    }
    return room;
}

struct iovec input_spare_room(const struct input *input) {
    struct mbuf *mbuf = input->mbuf;
    if (!mbuf || was_asked_for(mbuf) || mbuf_room(mbuf) < LEAST_SPARE_ROOM_BYTES)
        return (struct iovec){0};
    return room_of(mbuf);
}

void input_add(struct input *input, size_t bytes) {
    struct mbuf *mbuf = input->mbuf;
    mbuf->end += (uint32_t)bytes;
    if (!mbuf_room(mbuf))
        input->suited_bytes = min_u64(input->suited_bytes * 4, ROOMY_BYTES);
    else if (bytes < input->suited_bytes / 8)
        input->suited_bytes = max_u64(input->suited_bytes / 2, MBUF_SMALL_BYTES);
}

void input_consume(struct input *input, size_t bytes) {
    if (!input->mbuf)
        return;
    input->mbuf->start += (uint32_t)bytes;
    if (!mbuf_length(input->mbuf))
        input_clear(input);
}

void input_cut(struct input *input, size_t at, size_t bytes) {
    struct mbuf *mbuf = input->mbuf;
    char *gap = mbuf->bytes + mbuf->start + at;
    memmove(gap, gap + bytes, mbuf_length(mbuf) - at - bytes);
    mbuf->end -= (uint32_t)bytes;
    /* Whatever a roomy mbuf takes in of the next such value has to be copied. */
    input->suited_bytes = MBUF_SMALL_BYTES;
    input_rest(input);
}

void input_rest(struct input *input) {
    if (input->mbuf && mbuf_length(input->mbuf) < MBUF_SMALL_BYTES)
        input->mbuf = mbuf_shrink(input->source, input->mbuf, MBUF_SMALL_BYTES);
}

void input_shrink(struct input *input) {
    if (input->mbuf)
        input->mbuf = mbuf_shrink(input->source, input->mbuf, mbuf_length(input->mbuf));
}

void input_doze(struct input *input, struct session_need need) {
    if (input->mbuf && !mbuf_is_small(input->mbuf) && input->mbuf->use == FOR_PIPELINE)
        move_to(input,
                mbuf_take_spare(input->source, use_for(input, need), mbuf_length(input->mbuf)));
}
