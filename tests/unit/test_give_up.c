/* Clients that pipeline, and then leave their replies unread. They give up the commands that were
 * parsed ahead, the reads for those, and the text of their replies, and must lose none of it. */
#include "unit/network.h"

enum {
    PAUSED_COUNT = 60,
    KEY_COUNT = 500,
    REQUEST_COUNT = 300,
};

static const struct server_metrics *const metrics = &world.server.metrics;
static uint64_t seed;

static int any_key(void) {
    return (int)random_below(&seed, KEY_COUNT);
}

static void write_multiget(FILE *out) {
    fputs(random_chance(&seed, 500) ? "gets" : "gat 0", out);
    for (uint64_t left = 1 + random_below(&seed, 8); left; left--)
        fprintf(out, " k%03d", any_key());
    fputs("\r\n", out);
}

/* None of these changes what another replies. */
static void write_mixture(FILE *out) {
    static const char *const others[] = {
        "set other 0 0 3\r\nabc\r\n",
        "ms other 3 q\r\nabc\r\n",
        "set other 0 0 1\r\nabc\r\n",
        "delete absent\r\n",
        "nonsense\r\n",
        "get\r\n",
        "mn\r\n",
    };
    if (random_chance(&seed, 300))
        fputs(others[random_below(&seed, COUNT_OF(others))], out);
    else if (random_chance(&seed, 500))
        fprintf(out, "mg k%03d k v O%d\r\n", any_key(), any_key());
    else
        write_multiget(out);
}

static void write_binary_get(FILE *out) {
    const char header[24] = {[0] = (char)0x80, [1] = 0x0d /* getkq */, [3] = 4, [11] = 4};
    fwrite(header, 1, sizeof header, out);
    fprintf(out, "k%03d", any_key());
}

static const struct scenario {
    const char *name;
    void (*write_request)(FILE *out);
    bool is_on_device;
} scenarios[] = {
    {.name = "multigets from memory", .write_request = write_multiget},
    {.name = "multigets from the device", .write_request = write_multiget, .is_on_device = true},
    {.name = "a mixture from the device", .write_request = write_mixture, .is_on_device = true},
    {.name = "binary gets from the device",
     .write_request = write_binary_get,
     .is_on_device = true},
};

static void store_values(bool is_on_device) {
    for (int key = 0; key < KEY_COUNT; key++)
        client_ask(&client, "ms k%03d %d|%*d|", key, 300 + 3 * key, 300 + 3 * key, key);
    for (int i = 0; is_on_device && i < 300; i++)
        client_ask(&client, "ms filler%d 60000|%60000s|", i, "");
}

/* Whether a new client could have a fair part of each quota without waiting. */
static bool has_spare_memory(void) {
    static const enum quota_use uses[] = {FOR_READ, FOR_PIPELINE, FOR_SPEED};
    for (size_t i = 0; i < COUNT_OF(uses); i++) {
        const struct quota_part *main = &net.connections.memory.quotas[uses[i]].main;
        if (main->used_bytes > main->limit_bytes / 4 * 3)
            return false;
    }
    return true;
}

TEST_RUNS(paused_pipelines_leave_memory_for_others_and_get_every_reply, COUNT_OF(scenarios)) {
    const struct scenario *scenario = &scenarios[run];
    int fds[PAUSED_COUNT];
    char *request;
    size_t length;
    network_prepare_large(64);
    network_start((struct net_config){.transfer_bytes = 8 * MB});
    network_limit_socket_buffers(16 * KB);
    store_values(scenario->is_on_device);
    FILE *out = open_memstream(&request, &length);
    for (int i = 0; i < REQUEST_COUNT; i++)
        scenario->write_request(out);
    fclose(out);

    for (size_t i = 0; i < PAUSED_COUNT; i++) {
        fds[i] = network_dial("");
        EXPECT(network_offer(fds[i], (struct span){request, length}) == length);
        network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
    network_pass_ms(2 * (uint64_t)TRANSFER_STALL_MS);
    ck_assert_msg(metrics->buffer_releases && has_spare_memory(), "%s", scenario->name);

    /* This client never pauses for long enough to give anything up. */
    int prompt = network_dial("");
    network_offer(prompt, (struct span){request, length});
    struct span reply = network_read_all(prompt);
    size_t expected_length = reply.length;
    char *expected = memcpy(malloc(reply.length), reply.bytes, reply.length);
    ck_assert_uint_gt(expected_length, 200 * KB);
    for (size_t i = 0; i < PAUSED_COUNT; i++) {
        reply = network_read_all(fds[i]);
        ck_assert_msg(reply.length == expected_length &&
                          !memcmp(reply.bytes, expected, reply.length),
                      "%s: client %zu", scenario->name, i);
    }
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);
    free(expected);
    free(request);
    network_stop();
}
