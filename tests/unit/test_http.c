/* The HTTP dialect, without sockets. */
#include "proto/fc_auth.h"
#include "proto/http/fc_http_framing.h"
#include "unit/unit.h"

static const struct dialect *dialect;

static void start(void) {
    dialect = &http_loopback_dialect;
    unit_prepare(128);
    unit_start();
}

static struct client browser;

static void reopen(void) {
    if (browser.world)
        client_close(&browser);
    client_open(&browser, &world);
    browser.session.dialect = dialect;
}

static int status_of(const char *request) {
    reopen();
    const char *response = client_ask(&browser, "%s", request);
    return *response ? (int)strtol(response + strlen("HTTP/1.1 "), NULL, 10) : 0;
}

TEST(each_request_gets_its_status_and_only_a_sound_one_keeps_the_connection) {
    static const struct {
        const char *request;
        int status;
        bool closes;
    } cases[] = {
        {"GET /health HTTP/1.1|Host: a||", 200, false},
        {"|GET /health?probe=1 HTTP/1.1\nContent-Length: 0\n\n", 200, false},
        {"GET http://a:1/health HTTP/1.1||", 200, false},
        {"GET http://a:1 HTTP/1.1||", 200, false},
        {"GET /health HTTP/1.0||", 200, true},
        {"GET /health HTTP/1.1|connection: TE, Close||", 200, true},
        {"GET /health HTTP/1.1|Host: a|", 0, false},
        {"GET /../etc/passwd HTTP/1.1||", 404, false},
        {"POST /metrics HTTP/1.1|", 405, true},
        {"head / HTTP/1.1|", 405, true},
        {"HEAD /health HTTP/1.1||", 200, false},
        {"HEAD /nothing HTTP/1.1||", 404, false},
        {"OPTIONS /health HTTP/1.0||", 200, true},
        {"OPTIONS * HTTP/1.1||", 200, false},
        {"OPTIONS /metrics HTTP/1.1||", 200, false},
        {"OPTIONS /nothing HTTP/1.1||", 404, false},
        {"GET * HTTP/1.1||", 404, false},
        {"GET /metrics HTTP/1.1|Host: pod||", 200, false},
        {"GET / HTTP/1.1|Content-Length: 5|", 400, true},
        {"GET / HTTP/1.1|Transfer-Encoding: chunked|", 400, true},
        {"GET / HTTP/1.1|Content-Length : 5|", 400, true},
        {"GET / HTTP/1.1|no colon|", 400, true},
        {"PRI * HTTP/2.0|", 400, true},
        {"flush_all|", 400, true},
    };
    start();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int status = status_of(cases[i].request);
        ck_assert_msg(status == cases[i].status, "%d for %s", status, cases[i].request);
        ck_assert_int_eq(browser.status == RUN_CLOSE, cases[i].closes);
    }
    client_close(&browser);
}

TEST(head_gets_the_headers_of_a_get_and_options_gets_the_methods) {
    start();
    reopen();
    char *whole = strdup(client_ask(&browser, "GET / HTTP/1.1||"));
    strstr(whole, "||<!doctype html>")[strlen("||")] = '\0';
    ck_assert_str_eq(client_ask(&browser, "HEAD / HTTP/1.1||"), whole);
    free(whole);
    const char *options = client_ask(&browser, "OPTIONS /status.json HTTP/1.1||");
    EXPECT(strstr(options, "|Allow: GET, HEAD, OPTIONS|"));
    ck_assert_str_eq(strstr(options, "Content-Length"), "Content-Length: 0||");
    client_close(&browser);
}

static bool shows_the_key(const char *request) {
    reopen();
    const char *response = client_ask(&browser, "%s||", request);
    ck_assert_mem_eq(response, "HTTP/1.1 200", 12);
    return strstr(response, "secret") != NULL;
}

TEST(on_loopback_keys_are_hidden_from_a_host_name_that_could_have_been_rebound) {
    static const struct {
        const char *host;
        bool sees_keys;
    } cases[] = {
        {"localhost", true},
        {"LocalHost:9180", true},
        {"cache.localhost:9180", true},
        {"127.0.0.1:9180", true},
        {"10.1.2.3", true},
        {"[::1]:9180", true},
        {"other.example", false},
        {"other.example:9180", false},
        {"localhost.other.example", false},
        {"notlocalhost", false},
        {"127.0.0.1.other.example", false},
        {"[other.example]", false},
        {"[", false},
        {"", false},
        {"other.example|Host: localhost", false},
    };
    start();
    client_ask(&client, "get secret secret|");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char request[128];
        snprintf(request, sizeof request, "GET /status.json HTTP/1.1|Host: %s", cases[i].host);
        ck_assert_msg(shows_the_key(request) == cases[i].sees_keys, "%s", cases[i].host);
    }
    EXPECT(shows_the_key("GET /status.json HTTP/1.0"));
    ck_assert_int_eq(status_of("GET /prefixes.json HTTP/1.1|Host: localhost||"), 200);
    ck_assert_int_eq(status_of("GET /prefixes.json HTTP/1.1|Host: other.example||"), 403);
    EXPECT(!shows_the_key("GET http://other.example/status.json HTTP/1.1|Host: localhost"));
    client_close(&browser);
}

TEST(any_host_sees_keys_with_a_login_or_on_a_public_listener) {
    start();
    client_ask(&client, "get secret secret|");
    struct auth *auth = auth_parse(text_span("a:b"), "accounts", &world.error);
    world.server.auth = auth;
    ck_assert_int_eq(status_of("GET /prefixes.json HTTP/1.1|Host: localhost||"), 401);
    EXPECT(shows_the_key("GET /status.json HTTP/1.1|Host: pod|Authorization: Basic YTpi"));
    world.server.auth = NULL;
    dialect = &http_dialect;
    EXPECT(shows_the_key("GET /status.json HTTP/1.1|Host: pod"));
    client_close(&browser);
    auth_free(auth);
}

TEST_RUNS(a_request_may_have_8_kb_and_no_more, 2) {
    static char request[8 * KB + 2];
    start();
    reopen();
    int length = snprintf(request, sizeof request, "GET /health HTTP/1.1\r\nCookie: %0*d\r\n\r\n",
                          8192 - 34 + run, 0);
    ck_assert_int_eq(length, 8192 + run);
    client_send(&browser, text_span(request));
    client_finish(&browser);
    ck_assert_mem_eq(client_take_output(&browser).bytes, run ? "HTTP/1.1 431" : "HTTP/1.1 200", 12);
    client_close(&browser);
}

TEST(headers_that_never_end_are_refused_as_they_reach_8_kb) {
    start();
    ck_assert_int_eq(status_of("GET / HTTP/1.1|"), 0);
    for (size_t sent = 16; sent < 8 * KB - 8; sent += 8)
        EXPECT(!*client_ask(&browser, "A: bcd|"));
    ck_assert_mem_eq(client_ask(&browser, "A: bcd|"), "HTTP/1.1 431", 12);
    ck_assert_int_eq(browser.status, RUN_CLOSE);
    client_close(&browser);
}

TEST(with_accounts_every_request_but_for_health_needs_its_own_login) {
    start();
    struct auth *auth = auth_parse(text_span("ann:se:cret"), "accounts", &world.error);
    world.server.auth = auth;
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 200);
    ck_assert_int_eq(status_of("OPTIONS / HTTP/1.0||"), 200);
    ck_assert_int_eq(status_of("OPTIONS /metrics HTTP/1.1||"), 401);
    ck_assert_int_eq(status_of("HEAD / HTTP/1.1||"), 401);
    ck_assert_int_eq(status_of("GET /nothing HTTP/1.1||"), 401);
    ck_assert_uint_eq(world.server.metrics.auth_errors, 0);
    ck_assert_int_eq(status_of("GET / HTTP/1.1|Authorization: Basic YW5uOnNl||"), 401);
    ck_assert_int_eq(status_of("GET / HTTP/1.1|Authorization: Basic !||"), 401);
    ck_assert_uint_eq(world.server.metrics.auth_errors, 2);
    ck_assert_int_eq(status_of("GET / HTTP/1.1|authorization: basic YW5uOnNlOmNyZXQ=||"), 200);
    ck_assert_mem_eq(client_ask(&browser, "GET / HTTP/1.1||"), "HTTP/1.1 401", 12);
    client_close(&browser);
    auth_free(auth);
}

TEST(the_largest_figures_fit_in_a_response) {
    start();
    struct insight *insight =
        insight_create(&(struct insight_config){.device_bytes = TB}, &world.clock);
    insight_destroy(world.server.insight);
    world.server.insight = insight;
    server_begin(&world.server);
    char key[ITEM_MAX_KEY_BYTES];
    memset(key, '\\', sizeof key);
    for (uint64_t tag = 1; tag <= HOT_KEYS_LISTED; tag++)
        for (unsigned use = 0; use < 2 * INSIGHT_RANKINGS; use++)
            hot_keys_count(&insight->hot_keys[use / 2],
                           &(struct store_request){.key = {key, sizeof key}, .hashed.tag = tag}, 1);
    const uint64_t many = 999999999;
    insight->history.step_count = HISTORY_STEPS;
    for (size_t i = 0; i < HISTORY_STEPS; i++)
        insight->history.steps[i] = (struct history_step){.counts = {.keys = many,
                                                                     .hits_memory = many,
                                                                     .hits_hot = many,
                                                                     .hits_device = many,
                                                                     .misses = many,
                                                                     .sets = many,
                                                                     .elapsed_ns = many * many},
                                                          .p50_us = {UINT32_MAX, UINT32_MAX},
                                                          .p99_us = {UINT32_MAX, UINT32_MAX}};
    ck_assert_int_eq(status_of("GET /status.json HTTP/1.1||"), 200);
    client_close(&browser);
}

TEST(health_fails_while_the_device_hangs_and_recovers_with_it) {
    start();
    client_fill(&client, 0, 10, 900);
    unit_drain();
    world.fake.holds_reads = true;
    client_send(&client, text_span("get k0\r\n"));
    client_step(&client);
    world_turn(&world);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 200);
    world_pass_seconds(&world, 6);
    world_turn(&world);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 503);
    ck_assert_int_eq(status_of("HEAD /health HTTP/1.1||"), 503);
    ck_assert_int_eq(status_of("OPTIONS /health HTTP/1.0||"), 503);
    ck_assert_int_eq(status_of("OPTIONS / HTTP/1.0||"), 503);
    world.fake.holds_reads = false;
    client_finish(&client);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 200);
    client_close(&browser);
}

TEST(health_fails_for_a_while_after_many_damaged_items_but_not_after_a_few) {
    start();
    client_fill(&client, 0, 20, 900);
    unit_drain();
    world_settle(&world);
    memset(world.fake.bytes + LABEL_BYTES, 0, world.fake.size - LABEL_BYTES);
    ck_assert_uint_eq(client_count(&client, 0, 9, 900), 0);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 200);
    ck_assert_uint_eq(client_count(&client, 9, 1, 900), 0);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 503);
    for (int second = 0; second < 32; second++)
        world_pass_seconds(&world, 1);
    ck_assert_int_eq(status_of("GET /health HTTP/1.1||"), 200);
    client_close(&browser);
}
