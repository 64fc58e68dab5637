/* The parser and the session. Replies to each command are in tests/transcripts. */
#include "proto/fc_auth.h"
#include "proto/text/fc_text_framing.h"
#include "unit/unit.h"

static void start(void) {
    unit_prepare(128);
    unit_start();
}

TEST(a_request_may_be_split_at_any_two_bytes) {
    struct span request =
        text_span("set a 1 0 4\r\n\r\n\r\n\r\nget b a  a\nbogus\r\nms a 2 MA\r\nxy"
                  "\r\nms a 1 !\r\nx\r\nmg YQ== b s\r\n");
    start();
    for (size_t i = 0; i < request.length; i++) {
        for (size_t j = i; j < request.length; j++) {
            const size_t cuts[] = {0, i, j, request.length};
            for (int piece = 0; piece < 3; piece++) {
                client_send(&client, (struct span){request.bytes + cuts[piece],
                                                   cuts[piece + 1] - cuts[piece]});
                client_finish(&client);
            }
            EXPECT(strcmp(client_ask(&client, "mn|"),
                          "STORED|VALUE a 1 4||||VALUE a 1 4||||END|ERROR|HD|"
                          "CLIENT_ERROR invalid flag|HD s6|MN|") == 0);
        }
    }
}

static void send_repeated(const char *text, size_t times) {
    for (size_t i = 0; i < times; i++)
        client_send(&client, text_span(text));
}

TEST(a_line_past_its_limit_is_refused_at_once_and_not_kept) {
    start();
    send_repeated("x", TEXT_MAX_LINE_BYTES + 1);
    EXPECT_REPLY("", "CLIENT_ERROR line too long|");
    ck_assert_uint_eq(client.input_length, 0);
    EXPECT_REPLY("more of it|mn|", "MN|");
    send_repeated("get ", TEXT_MAX_KEYS_LINE_BYTES / 4 + 1);
    EXPECT_REPLY("|mn|", "CLIENT_ERROR line too long|MN|");
}

TEST(a_multiget_has_a_limit_on_keys) {
    start();
    send_repeated("get ", 1 + TEXT_MAX_KEYS);
    EXPECT_REPLY("|", "END|");
    send_repeated("get ", 2 + TEXT_MAX_KEYS);
    EXPECT_REPLY("|mn|", "CLIENT_ERROR too many keys|MN|");
    ck_assert_uint_eq(world.server.metrics.cmd_get, TEXT_MAX_KEYS);
}

TEST_RUNS(the_reads_of_a_multiget_or_a_pipeline_overlap, 2) {
    start();
    client_fill(&client, 0, 50, 10);
    unit_drain();
    client_send(&client, text_span(run ? "get" : ""));
    for (unsigned i = 0; i < 50; i++) {
        char text[32];
        snprintf(text, sizeof text, run ? " k%u" : "get k%u\r\n", i);
        client_send(&client, text_span(text));
    }
    client_send(&client, text_span(run ? "\r\n" : ""));
    client_step(&client);
    device_submit(&world.device);
    ck_assert_uint_eq(world.fake.pending_count, 50);
    /* The client vanishes with them in flight. */
    client_close(&client);
    client_open(&client, &world);
    world_settle(&world);
    ck_assert_uint_eq(world_metrics(&world).read_buffer_bytes, 0);
}

TEST(a_busy_session_yields_after_512_commands_or_1_mb_stored) {
    start();
    send_repeated("mn\r\n", 2000);
    client_step(&client);
    ck_assert_int_eq(client.status, RUN_UNFINISHED);
    ck_assert_uint_eq(client_take_output(&client).length, 512 * strlen("MN\r\n"));
    client_ask(&client, "set a 0 0 4000|%04000d|", 1);
    send_repeated("append a 0 0 0\r\n\r\n", 400);
    client_step(&client);
    ck_assert_int_eq(client.status, RUN_UNFINISHED);
    ck_assert_uint_le(client_take_output(&client).length / strlen("STORED\r\n"),
                      divide_up(MB, 4000));
}

TEST_RUNS(a_key_that_an_earlier_command_expires_is_not_read_ahead, 3) {
    const char *requests[] = {"touch k0 -1|get k0|", "touch k0 2592001|get k0|",
                              "delete k0|get k0|"};
    start();
    client_fill(&client, 0, 1, 10);
    unit_drain();
    uint64_t reads = world.device.metrics.device_reads;
    EXPECT_REPLY(requests[run], run < 2 ? "TOUCHED|END|" : "DELETED|END|");
    world_settle(&world);
    ck_assert_uint_eq(world.device.metrics.device_reads, reads);
}

TEST(a_refused_value_is_discarded_and_takes_the_old_one_with_it) {
    start();
    EXPECT_REPLY("set a 0 0 1|x|set a 0 0 10|12345", "STORED|");
    ck_assert(session_refuse_value(&client.session));
    EXPECT_REPLY("", "SERVER_ERROR out of memory storing object|");
    EXPECT_REPLY("67890|get a|", "END|");
}

TEST(nothing_is_served_or_changed_before_a_login) {
    start();
    client_ask(&client, "set a 0 0 1|x|");
    struct auth *auth = auth_parse(text_span("ann:open sesame"), "file", &world.error);
    world.server.auth = auth;
    world.log.level = LOG_MOST;
    client_close(&client);
    client_open(&client, &world);
    const char *requests[] = {"get a a|", "flush_all noreply|", "ms a 15|ann open sesame|", "|",
                              "set a 4294967296 0 1|x|"};
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        EXPECT_REPLY(requests[i], "CLIENT_ERROR unauthenticated|");
    EXPECT_REPLY("set a 0 0 8|ann open|", "CLIENT_ERROR authentication failure|");
    EXPECT_REPLY("set a 0 0 15|ann open sesame|get a|", "STORED|VALUE a 0 1|x|END|");
    ck_assert(!world_logged(&world, "open"));
    auth_free(auth);
}

TEST(an_auth_file_may_be_saved_in_any_common_way) {
    const char *files[] = {"ann:a:b\n", "ann:a:b", "\357\273\277ann:a:b\r\n",
                           "\n \t\nbob:x\rann:a:b\r"};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct auth *auth = auth_parse(text_span(files[i]), "file", &world.error);
        ck_assert_ptr_nonnull(auth);
        ck_assert(auth_accepts(auth, text_span("ann"), text_span("a:b")));
        ck_assert(!auth_accepts(auth, text_span("ann"), text_span("a")));
        ck_assert(!auth_accepts(auth, text_span("anna"), text_span(":b")));
        auth_free(auth);
    }
}

TEST(a_malformed_auth_file_is_refused_by_line_and_not_quoted) {
    const char *lines[] = {"secret", ":secret", "secret:", "a b:secret", "a:secret ", "a:\1secret"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        char file[64];
        snprintf(file, sizeof file, "ann:x\r\n\r\n%s\r\n", lines[i]);
        EXPECT_REFUSAL(auth_parse(text_span(file), "file", &world.error), "line 3 of file");
        ck_assert(!strstr(world.error.text, "secret"));
    }
    ck_assert_ptr_null(auth_parse(text_span("\n\n"), "file", &world.error));
}
