#include "support/client.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "proto/fc_session_run.h"

static void wake(struct store_waiter *waiter) {
    struct client *client = CONTAINER_OF(waiter, struct client, session.waiter);
    if (run_awaits_store(client->status))
        client->status = RUN_UNFINISHED;
}

static void *resize(void *memory, size_t size) {
    memory = realloc(memory, size);
    assert(memory);
    return memory;
}

/* Gives just the room that is asked for, so that a reply which overruns it is caught. */
static void make_room(struct client *client, size_t bytes) {
    struct reply *reply = &client->reply;
    size_t length = (size_t)(reply->at - client->output);
    if (length + bytes >= client->output_size)
        client->output = resize(client->output, client->output_size = 2 * (length + bytes));
    reply->at = client->output + length;
    reply->end = reply->at + bytes;
}

static bool grow(struct reply *reply, size_t bytes) {
    struct client *client = CONTAINER_OF(reply, struct client, reply);
    if (!client->refuses_room)
        make_room(client, bytes);
    return !client->refuses_room;
}

static void add_pinned(struct reply *reply, struct store_value *pinned) {
    make_room(CONTAINER_OF(reply, struct client, reply), reply_room(reply) + pinned->unsent_bytes);
    reply_span(reply, store_value_bytes(pinned));
    store_value_close(pinned);
}

void client_open(struct client *client, struct world *world) {
    *client = (struct client){.world = world, .input_size = 64 * KB, .output_size = KB};
    client->input = resize(NULL, client->input_size);
    client->output = resize(NULL, client->output_size);
    client->reply = (struct reply){client->output, client->output, grow, grow, add_pinned, 0};
    session_init(&client->session, &world->server, wake);
}

void client_close(struct client *client) {
    session_close(&client->session);
    free(client->input);
    free(client->output);
}

void client_send(struct client *client, struct span bytes) {
    if (client->input_length + bytes.length > client->input_size) {
        assert(session_is_idle(&client->session));
        client->input_size = 2 * (client->input_length + bytes.length);
        client->input = resize(client->input, client->input_size);
    }
    memcpy(client->input + client->input_length, bytes.bytes, bytes.length);
    client->input_length += bytes.length;
}

void client_step(struct client *client) {
    struct span input = {client->input, client->input_length};
    if (run_awaits_store(client->status))
        session_look_ahead(&client->session, input);
    if (run_awaits_store(client->status) || client->status == RUN_CLOSE)
        return;
    client->status = session_run(&client->session, input, &client->reply);
    size_t consumed = session_take_consumed(&client->session);
    client->input_length -= consumed;
    memmove(client->input, client->input + consumed, client->input_length);
}

void client_finish(struct client *client) {
    int turns = 0;
    do {
        assert(turns++ < WORLD_MOST_TURNS);
        client_step(client);
        world_turn(client->world);
    } while (client->status != RUN_NEEDS_INPUT && client->status != RUN_CLOSE);
}

struct span client_take_output(struct client *client) {
    struct span output = {client->output, (size_t)(client->reply.at - client->output)};
    *client->reply.at = '\0';
    client->reply.at = client->reply.end = client->output;
    return output;
}

const char *client_ask(struct client *client, const char *format, ...) {
    char *request;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&request, format, arguments);
    va_end(arguments);
    assert(length >= 0);
    for (const char *rest = request; *rest;) {
        size_t plain = strcspn(rest, "|");
        client_send(client, (struct span){rest, plain});
        client_send(client, (struct span){"\r\n", rest[plain] ? 2 : 0});
        rest += plain + (rest[plain] != '\0');
    }
    free(request);
    client_finish(client);

    struct span output = client_take_output(client);
    char *to = client->output;
    for (size_t i = 0; i < output.length; i++) {
        bool is_line_end = output.bytes[i] == '\r' && output.bytes[i + 1] == '\n';
        *to++ = (char)(is_line_end ? '|' : output.bytes[i]);
        i += is_line_end;
    }
    *to = '\0';
    return client->output;
}

void client_fill(struct client *client, unsigned first, unsigned count, size_t length) {
    for (unsigned number = first; number < first + count; number++) {
        const char *reply =
            client_ask(client, "set k%u 0 0 %zu|%0*u|", number, length, (int)length, number);
        assert(strcmp(reply, "STORED|") == 0);
    }
}

unsigned client_count(struct client *client, unsigned first, unsigned count, size_t length) {
    unsigned found = 0;
    for (unsigned number = first; number < first + count; number++) {
        char expected[WORLD_SLAB_BYTES];
        snprintf(expected, sizeof expected, "VALUE k%u 0 %zu|%0*u|END|", number, length,
                 (int)length, number);
        const char *reply = client_ask(client, "get k%u|", number);
        assert(strcmp(reply, expected) == 0 || strcmp(reply, "END|") == 0);
        found += reply[0] == 'V';
    }
    return found;
}
