/* Any bytes on the HTTP port: no crash, no change to the cache, and the same statuses however the
 * bytes are split. An input of odd length meets a cache that wants a login. */
#include "fuzz/fuzz.h"
#include "proto/fc_auth.h"
#include "proto/http/fc_http_framing.h"
#include "util/fc_text.h"

/* Checks that the output is whole responses, and returns a hash of their statuses. */
static uint64_t hash_statuses(const char *at, const char *end) {
    uint64_t hash = 0;
    while (at < end) {
        assert(strncmp(at, "HTTP/1.1 ", strlen("HTTP/1.1 ")) == 0);
        uint64_t status = strtoul(at + strlen("HTTP/1.1 "), NULL, 10);
        assert(status < 500);
        hash = bytes_mix(hash + status);
        char *after;
        const char *header = strstr(at, "Content-Length: ");
        assert(header);
        size_t length = strtoul(header + strlen("Content-Length: "), &after, 10);
        at = after + strlen("\r\n\r\n");
        /* A response to HEAD has no body, and no body begins as a response does. */
        if (at < end && strncmp(at, "HTTP/1.1 ", strlen("HTTP/1.1 ")) != 0)
            at += length;
    }
    assert(at == end);
    return hash;
}

static uint64_t converse(struct span input, uint64_t split_seed) {
    static struct world world;
    struct client client;
    fuzz_init(&world);
    fuzz_start_unlabelled(&world);
    struct auth *auth = auth_parse(text_span("a:b"), "accounts", &world.error);
    world.server.auth = input.length % 2 ? auth : NULL;
    client_open(&client, &world);
    client.session.dialect = &http_loopback_dialect;
    fuzz_send(&client, input, split_seed);
    struct span output = client_take_output(&client);
    uint64_t hash = hash_statuses(output.bytes, output.bytes + output.length);
    assert(world.server.metrics.cmd_set + world.server.metrics.cmd_flush == 0);
    client_close(&client);
    world_free(&world);
    auth_free(auth);
    return hash;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct span input = {(const char *)data, size};
    uint64_t whole = converse(input, 0), split = converse(input, bytes_checksum(data, size, 0) | 1);
    assert(whole == split);
    return 0;
}
