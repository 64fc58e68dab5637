/* Plays one of the shapes to 127.0.0.1 on one pipelined connection, as a client that sets what it
 * missed. It checks that each hit is its key's latest value, and prints one line of JSON. The first
 * third of the operations warms the cache, and its misses are not counted. */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shape.h"
#include "util/fc_clock.h"
#include "wire.h"

enum {
    DEPTH = 256,
    KEY_DIGITS = 19,
};

struct request {
    struct operation operation;
    uint32_t version; /* its key's, when it was sent */
    bool is_counted, is_hit;
};

struct replay {
    struct shape_cursor cursor;
    struct wire wire;
    struct clock clock;
    uint32_t *versions; /* for each key: rises with each change, and is odd while it has a value */
    struct request queue[DEPTH];
    uint64_t operations, drawn, sent, answered;
    uint64_t gets, misses, missed_bytes, set_bytes;
};

static struct span value_of(const struct request *request) {
    return value_for((uint64_t)request->version << 32 | request->operation.key,
                     request->operation.size);
}

static void queue_request(struct replay *replay, struct operation operation, bool is_counted) {
    uint32_t *version = &replay->versions[operation.key];
    if (operation.kind != COMMAND_GET)
        *version = (*version | 1) + 1 + (operation.kind == COMMAND_SET);
    struct request *request = &replay->queue[replay->sent++ % DEPTH];
    *request = (struct request){operation, *version, is_counted, false};

    struct wire *wire = &replay->wire;
    wire_put_number(wire, command_start(operation.kind), operation.key, KEY_DIGITS);
    if (operation.kind == COMMAND_SET) {
        wire_put_number(wire, " 0 ", operation.ttl, 0);
        wire_put_number(wire, " ", operation.size, 0);
        wire_put(wire, "\r\n", 2);
        wire_put(wire, value_of(request).bytes, operation.size);
        replay->set_bytes += 1 + KEY_DIGITS + operation.size;
    }
    wire_put(wire, "\r\n", 2);
}

static void take_answer(struct replay *replay, const struct answer *answer) {
    if (replay->answered == replay->sent)
        die("a reply that nothing asked for");
    struct request *request = &replay->queue[replay->answered % DEPTH];
    struct operation operation = request->operation;
    if (answer->value.bytes) {
        if (request->version % 2 == 0 || answer->value.length != operation.size ||
            memcmp(answer->value.bytes, value_of(request).bytes, operation.size) != 0)
            die("a wrong value");
        request->is_hit = true;
        return;
    }
    if (memcmp(answer->line, "SE", 2) == 0 || memcmp(answer->line, "CL", 2) == 0)
        die("the server refused a request");
    replay->answered++;
    if (operation.kind != COMMAND_GET)
        return;
    /* If the key has changed since, say by the fill of an earlier miss, this one costs nothing. */
    bool is_miss = !request->is_hit && replay->versions[operation.key] == request->version;
    replay->gets += request->is_counted;
    replay->misses += request->is_counted && is_miss;
    replay->missed_bytes += request->is_counted && is_miss ? operation.size : 0;
    operation.kind = COMMAND_SET;
    if (is_miss)
        queue_request(replay, operation, false);
}

static uint64_t elapsed_ns(const struct replay *replay) {
    return clock_read_ns(&replay->clock) - replay->clock.now_ns;
}

static void take_turn(struct replay *replay) {
    uint64_t rate = replay->cursor.shape->rate;
    uint64_t due = rate ? min_u64(replay->operations, elapsed_ns(replay) * rate / NS_PER_SECOND)
                        : replay->operations;
    for (; replay->drawn < due && replay->sent - replay->answered < DEPTH; replay->drawn++)
        queue_request(replay, shape_next(&replay->cursor), replay->drawn >= replay->operations / 3);

    bool is_waiting = replay->answered < replay->sent;
    struct pollfd watched = {replay->wire.fd, wire_send(&replay->wire) ? POLLIN : POLLIN | POLLOUT,
                             0};
    if (poll(&watched, 1, is_waiting ? STALL_MS : 1) == 0 && is_waiting)
        die("the server stopped answering");
    wire_receive(&replay->wire);
    for (struct answer answer; wire_take_answer(&replay->wire, &answer);)
        take_answer(replay, &answer);
}

int main(int argc, char **argv) {
    static struct replay replay;
    const struct shape *shape = replay.cursor.shape =
        argc == 3 || argc == 4 ? shape_named(argv[1]) : NULL;
    if (!shape)
        die("usage: replay " SHAPE_NAMES " PORT [OPERATIONS]");
    replay.operations = argc == 4 ? strtoul(argv[3], NULL, 10) : shape->operations;
    replay.versions = calloc(shape_key_bound(shape, replay.operations), sizeof *replay.versions);
    if (!replay.versions)
        die("out of memory");
    wire_open(&replay.wire, (uint16_t)strtoul(argv[2], NULL, 10), false);

    clock_init(&replay.clock);
    while (replay.drawn < replay.operations || replay.answered < replay.sent)
        take_turn(&replay);
    double seconds = (double)elapsed_ns(&replay) / (double)NS_PER_SECOND;
    if (seconds * shape->rate > 1.1 * (double)replay.operations)
        die("it fell behind the pace that the TTLs are scaled to; use an idle machine");
    printf("{\"gets\":%" PRIu64 ",\"misses\":%" PRIu64 ",\"missed_bytes\":%" PRIu64
           ",\"set_bytes\":%" PRIu64 "}\n",
           replay.gets, replay.misses, replay.missed_bytes, replay.set_bytes);
    return EXIT_SUCCESS;
}
