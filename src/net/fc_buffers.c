#include "net/fc_buffers.h"

#define LARGEST_HINT_BYTES (256 * KB)

static struct budget *budget_of(const struct connection *connection) {
    return &connection->set->budget;
}

static void give_back(struct connection *connection, struct mbuf *mbuf) {
    budget_give_back(budget_of(connection), &connection->account, mbuf);
}

/* The hinted size if memory is plentiful; else NULL. */
static struct mbuf *take_for_speed(struct connection *connection, size_t size) {
    return budget_take(budget_of(connection), &connection->account, size, MBUF_FOR_SPEED);
}

static struct mbuf *take_needed(struct connection *connection, size_t size,
                                enum mbuf_purpose purpose) {
    bool was_waiting = account_is_waiting(&connection->account);
    struct mbuf *mbuf = budget_take(budget_of(connection), &connection->account, size, purpose);
    if (!mbuf && !account_is_waiting(&connection->account))
        connection->has_failed = true;
    else if (!mbuf && !was_waiting)
        connection->set->service->metrics.buffer_waits++;
    return mbuf;
}

struct span input_span(const struct connection *connection) {
    const struct mbuf *input = connection->input;
    return input ? (struct span){input->bytes + input->start, mbuf_length(input)}
                 : (struct span){"", 0};
}

/* `to` may be the input itself. */
static void move_input(struct connection *connection, struct mbuf *to) {
    struct span held = input_span(connection);
    if (held.bytes != to->bytes)
        memmove(to->bytes, held.bytes, held.length);
    to->start = 0;
    to->end = held.length;
    if (connection->input && connection->input != to)
        give_back(connection, connection->input);
    connection->input = to;
}

static size_t needed_input_size(const struct connection *connection) {
    return mbuf_size_for(
        max_u64(session_needed_bytes(&connection->session), input_span(connection).length + 1));
}

bool input_make_room(struct connection *connection) {
    size_t needed = needed_input_size(connection);
    size_t present = connection->input ? connection->input->size : 0;
    struct mbuf *to = NULL;
    if (connection->input_hint > max_u64(present, needed))
        to = take_for_speed(connection, connection->input_hint);
    if (!to)
        to = present >= needed ? connection->input
                               : take_needed(connection, needed, MBUF_FOR_REQUEST);
    if (to)
        move_input(connection, to);
    return to != NULL;
}

void input_note_receive(struct connection *connection, size_t bytes, bool was_full) {
    size_t *hint = &connection->input_hint;
    if (was_full)
        *hint = min_u64(*hint * 4, LARGEST_HINT_BYTES);
    else if (bytes < *hint / 8)
        *hint = max_u64(*hint / 2, MBUF_SMALL_BYTES);
}

void input_trim(struct connection *connection) {
    struct mbuf *input = connection->input;
    size_t consumed = session_take_consumed(&connection->session);
    if (!input || !session_is_idle(&connection->session))
        return;
    input->start += consumed;
    if (mbuf_length(input) == 0) {
        give_back(connection, input);
        connection->input = NULL;
        return;
    }
    struct budget *budget = budget_of(connection);
    size_t keep = needed_input_size(connection);
    if (consumed && budget_has_waiters(budget))
        keep = mbuf_size_for(mbuf_length(input)); /* its next large request waits its turn */
    else if (mbuf_is_allowed(&budget->pool, 0, MBUF_FOR_SPEED, 0))
        keep = max_u64(keep, connection->input_hint);
    struct mbuf *smaller =
        keep < input->size ? budget_take_instead(budget, &connection->account, keep) : NULL;
    if (smaller)
        move_input(connection, smaller);
}

void output_begin(struct connection *connection) {
    struct mbuf *last = connection->last_output;
    /* With no mbuf, the reply has no room at an address that is valid. */
    connection->reply.at = last ? last->bytes + last->end : (char *)connection;
    connection->reply.end = connection->reply.at + (last ? mbuf_room(last) : 0);
}

void output_end(struct connection *connection) {
    struct mbuf *last = connection->last_output;
    if (!last)
        return;
    size_t written = (size_t)(connection->reply.at - (last->bytes + last->end));
    last->end += written;
    connection->output_bytes += written;
    if (connection->output_bytes == 0)
        output_drop_sent(connection, 0);
}

bool output_grow(struct reply *reply, size_t bytes) {
    struct connection *connection = CONTAINER_OF(reply, struct connection, reply);
    output_end(connection);
    size_t needed = mbuf_size_for(bytes), preferred = connection->output_hint;
    if (connection->last_output)
        preferred = min_u64(connection->last_output->size * 2, LARGEST_HINT_BYTES);

    struct mbuf *mbuf = NULL;
    if (connection->output_bytes < OUTPUT_LIMIT_BYTES)
        mbuf = take_for_speed(connection, max_u64(needed, preferred));
    /* When memory is short, a client must take the replies that it has before it gets more. */
    if (!mbuf && connection->output_bytes == 0)
        mbuf = take_needed(connection, needed, MBUF_FOR_REPLY);
    if (mbuf) {
        *(connection->last_output ? &connection->last_output->next : &connection->first_output) =
            mbuf;
        connection->last_output = mbuf;
    }
    output_begin(connection);
    return mbuf != NULL;
}

void output_drop_sent(struct connection *connection, size_t bytes) {
    if (bytes) {
        size_t fitting = mbuf_size_for(bytes + REPLY_LINE_BYTES);
        connection->output_hint =
            min_u64(max_u64(fitting, connection->output_hint / 2), LARGEST_HINT_BYTES);
    }
    connection->output_bytes -= bytes;
    while (connection->first_output && mbuf_length(connection->first_output) <= bytes) {
        struct mbuf *sent = connection->first_output;
        bytes -= mbuf_length(sent);
        connection->first_output = sent->next;
        give_back(connection, sent);
    }
    if (connection->first_output)
        connection->first_output->start += bytes;
    else
        connection->last_output = NULL;
}

void buffers_free(struct connection *connection) {
    output_drop_sent(connection, connection->output_bytes);
    if (connection->input)
        give_back(connection, connection->input);
    connection->input = NULL;
}
