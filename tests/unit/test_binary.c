/* The binary dialect's framing and login. Replies to each command are in tests/transcripts. */
#include "proto/fc_auth.h"
#include "support/packet.h"
#include "unit/unit.h"

#define BYTES(literal) ((struct span){literal, sizeof(literal) - 1})

static void start(void) {
    unit_prepare(128);
    unit_start();
}

/* Returns the request's length. A set gets zeroes for its extras. */
static size_t compose(char *out, uint8_t opcode, const char *key, struct span value) {
    struct binary_header header = {opcode, opcode == OPCODE_SET ? 8 : 0, strlen(key), 0, 0, 0};
    header.body_bytes = header.extras_bytes + header.key_bytes + value.length;
    packet_write_header(&header, out);
    char *at = memset(out + BINARY_HEADER_BYTES, 0, header.extras_bytes);
    at = mempcpy(at + header.extras_bytes, key, header.key_bytes);
    memcpy(at, value.bytes, value.length);
    return BINARY_HEADER_BYTES + header.body_bytes;
}

static void send_request(uint8_t opcode, const char *key, struct span value) {
    char request[2 * AUTH_MAX_MESSAGE_BYTES];
    client_send(&client, (struct span){request, compose(request, opcode, key, value)});
}

static struct span finish(void) {
    client_finish(&client);
    return client_take_output(&client);
}

static struct response ask(uint8_t opcode, const char *key, struct span value) {
    send_request(opcode, key, value);
    struct span output = finish();
    struct response response = packet_take_response(&output);
    ck_assert_uint_eq(output.length, 0);
    return response;
}

static void reconnect(void) {
    client_close(&client);
    client_open(&client, &world);
}

TEST(packets_may_be_split_at_any_two_bytes) {
    char request[256];
    size_t length = compose(request, OPCODE_SET, "a", BYTES("\x80x"));
    length += compose(request + length, OPCODE_LAST + 1, "k", BYTES("skipped"));
    length += compose(request + length, OPCODE_APPEND, "a", BYTES("y"));
    length += compose(request + length, OPCODE_GETKQ, "a", BYTES(""));
    start();
    for (size_t i = 0; i < length; i++) {
        for (size_t j = i; j < length; j++) {
            const size_t cuts[] = {0, i, j, length};
            for (int piece = 0; piece < 3; piece++) {
                client_send(&client,
                            (struct span){request + cuts[piece], cuts[piece + 1] - cuts[piece]});
                client_finish(&client);
            }
            struct span output = client_take_output(&client);
            EXPECT(packet_take_response(&output).status == BINARY_OK);
            EXPECT(packet_take_response(&output).status == BINARY_UNKNOWN);
            EXPECT(packet_take_response(&output).status == BINARY_OK);
            EXPECT(text_is(packet_take_response(&output).value, "\x80xy") && !output.length);
        }
    }
}

TEST(the_reads_of_quiet_gets_overlap) {
    start();
    client_fill(&client, 0, 50, 10);
    unit_drain();
    reconnect();
    char keys[50][8];
    for (unsigned i = 0; i < COUNT_OF(keys); i++) {
        snprintf(keys[i], sizeof keys[i], "k%u", i);
        send_request(OPCODE_GETKQ, keys[i], BYTES(""));
    }
    client_step(&client);
    device_submit(&world.device);
    ck_assert_uint_eq(world.fake.pending_count, COUNT_OF(keys));
    struct span output = finish();
    for (unsigned i = 0; i < COUNT_OF(keys); i++)
        ck_assert(text_is(packet_take_response(&output).key, keys[i]));
}

TEST(lengths_that_do_not_add_up_never_wait_for_a_body) {
    const struct binary_header headers[] = {
        {.opcode = OPCODE_SET, .extras_bytes = 8, .key_bytes = 5, .body_bytes = 12},
        {.opcode = OPCODE_SET, .extras_bytes = 255, .key_bytes = UINT16_MAX},
        {.opcode = OPCODE_SET, .extras_bytes = 8, .key_bytes = 251, .body_bytes = 300},
        {.opcode = OPCODE_SET, .extras_bytes = 8, .key_bytes = 1, .body_bytes = UINT32_MAX},
        {.opcode = OPCODE_SET, .extras_bytes = 9, .key_bytes = 1, .body_bytes = 100},
        {.opcode = OPCODE_GET, .key_bytes = 1, .body_bytes = 1000000},
        {.opcode = OPCODE_NOOP, .body_bytes = 1},
        {.opcode = OPCODE_STAT, .body_bytes = 1},
        {.opcode = OPCODE_LAST + 1, .key_bytes = 2, .body_bytes = 1},
    };
    start();
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        char bytes[BINARY_HEADER_BYTES];
        packet_write_header(&headers[i], bytes);
        reconnect();
        client_send(&client, (struct span){bytes, sizeof bytes});
        struct span output = finish();
        ck_assert_int_ne(packet_take_response(&output).status, BINARY_OK);
        ck_assert_int_eq(client.status, RUN_CLOSE);
    }
}

TEST(only_the_first_byte_chooses_the_dialect) {
    start();
    EXPECT_REPLY("mn|\x80|mn|", "MN|ERROR|MN|");
    reconnect();
    ck_assert_int_eq(ask(OPCODE_NOOP, "", BYTES("")).status, BINARY_OK);
    EXPECT_REPLY("m", "");
    ck_assert_int_eq(client.status, RUN_CLOSE);
}

static struct auth *start_with_login(void) {
    start();
    client_ask(&client, "set a 0 0 1|x|");
    struct auth *auth = auth_parse(text_span("ann:open sesame"), "file", &world.error);
    world.server.auth = auth;
    world.log.level = LOG_MOST;
    reconnect();
    return auth;
}

TEST(no_packet_is_served_before_a_login) {
    struct auth *auth = start_with_login();
    ck_assert(text_is(ask(OPCODE_LIST_MECHANISMS, "", BYTES("")).value, "PLAIN"));
    ck_assert_int_eq(ask(OPCODE_VERSION, "", BYTES("")).status, BINARY_OK);
    for (unsigned opcode = 0; opcode < OPCODE_LIST_MECHANISMS; opcode++) {
        for (int has_key = 0; has_key < 2 && opcode != OPCODE_VERSION; has_key++) {
            reconnect();
            EXPECT(ask(opcode, has_key ? "a" : "", BYTES("")).status == BINARY_FORBIDDEN);
            EXPECT(client.status == RUN_CLOSE);
        }
    }
    reconnect();
    send_request(OPCODE_LOG_IN, "PLAIN", BYTES("\0ann\0open sesame"));
    send_request(OPCODE_GET, "a", BYTES(""));
    struct span output = finish();
    ck_assert(text_is(packet_take_response(&output).value, "Authenticated"));
    ck_assert(text_is(packet_take_response(&output).value, "x"));
    ck_assert(!world_logged(&world, "sesame"));
    auth_free(auth);
}

TEST(a_wrong_login_fails_and_ends_an_earlier_one) {
    static const char long_message[AUTH_MAX_MESSAGE_BYTES + 1];
    const struct span right = BYTES("ann\0ann\0open sesame");
    const struct span wrong[] = {
        BYTES(""),
        BYTES("\0ann"),
        BYTES("ann\0open sesame"),
        BYTES("\0ann\0open"),
        BYTES("\0ann open\0sesame"),
        BYTES("\0ann\0open sesame\0"),
        {long_message, sizeof long_message},
    };
    struct auth *auth = start_with_login();
    ck_assert_int_eq(ask(OPCODE_LOG_IN, "CRAM-MD5", right).status, BINARY_FORBIDDEN);
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        reconnect();
        ck_assert_int_eq(ask(OPCODE_LOG_IN, "PLAIN", wrong[i]).status, BINARY_FORBIDDEN);
        ck_assert_int_eq(ask(OPCODE_LOG_IN, "PLAIN", right).status, BINARY_OK);
        ck_assert_int_eq(ask(OPCODE_LOG_IN, "PLAIN", wrong[i]).status, BINARY_FORBIDDEN);
        ck_assert_int_eq(ask(OPCODE_GET, "a", BYTES("")).status, BINARY_FORBIDDEN);
    }
    ck_assert_uint_eq(world.server.metrics.auth_errors, 1 + 2 * COUNT_OF(wrong));
    auth_free(auth);
}
