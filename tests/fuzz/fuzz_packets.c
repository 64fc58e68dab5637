/* Binary packets, mostly with lengths that add up: no crash, and whole responses, in order, that
 * do not depend on how the requests are split. */
#include "fuzz/fuzz.h"
#include "proto/fc_auth.h"
#include "support/packet.h"
#include "util/fc_text.h"

enum {
    RECIPE_BYTES = 5,
    MOST_BYTES = 60000,
};

struct conversation {
    char bytes[MOST_BYTES];
    size_t length;
    bool needs_login, has_stat;
};

/* A recipe is an opcode, the lengths of the extras, the key and the value, and a cas value. The
 * top of a range stands for something extreme. */
static struct binary_header read_recipe(const uint8_t recipe[RECIPE_BYTES]) {
    static const uint8_t usual_extras[] = {0, 4, 8, 20};
    struct binary_header header = {
        .opcode = recipe[0] % (OPCODE_LAST + 2),
        .extras_bytes = recipe[1] < 250 ? usual_extras[recipe[1] % 4] : recipe[1],
        .key_bytes = recipe[2] < 240 ? recipe[2] % 8 : recipe[2],
        .cas = recipe[4] < 250 ? recipe[4] % 8 : 0,
    };
    uint32_t value_bytes = recipe[3] < 240 ? recipe[3] % 24 : (recipe[3] - 239) * 400;
    header.body_bytes = header.extras_bytes + header.key_bytes + value_bytes;
    return header;
}

/* Each recipe is followed by the start of its body; zeroes make up the rest. */
static void compose(const uint8_t *data, size_t size, struct conversation *out) {
    for (uint32_t opaque = 0; size >= RECIPE_BYTES; opaque++) {
        struct binary_header header = read_recipe(data);
        size_t body_bytes = header.body_bytes;
        size_t given = min_u64(min_u64(body_bytes, 32), size - RECIPE_BYTES);
        if (out->length + BINARY_HEADER_BYTES + body_bytes > MOST_BYTES)
            return;
        if (data[4] == UINT8_MAX) /* ends the conversation, as it would garble the next opaque */
            header.body_bytes = (uint32_t)bytes_load(data, 4) >> (data[3] % 32);
        header.opaque = opaque;
        char *at = out->bytes + out->length;
        packet_write_header(&header, at);
        memset(at + BINARY_HEADER_BYTES, 0, body_bytes);
        memcpy(at + BINARY_HEADER_BYTES, data + RECIPE_BYTES, given);
        out->has_stat |= header.opcode == OPCODE_STAT;
        out->length += BINARY_HEADER_BYTES + min_u64(body_bytes, header.body_bytes);
        if (data[4] == UINT8_MAX)
            return;
        data += RECIPE_BYTES + given;
        size -= RECIPE_BYTES + given;
    }
}

static void check_responses(struct span output, bool needs_login) {
    for (uint32_t last_opaque = 0; output.length;) {
        struct response response = packet_take_response(&output);
        uint8_t opcode = response.header.opcode;
        assert(response.header.opaque >= last_opaque);
        last_opaque = response.header.opaque;
        needs_login &= !text_is(response.value, "Authenticated");
        assert(!needs_login || response.status != BINARY_OK || opcode == OPCODE_VERSION ||
               opcode == OPCODE_LIST_MECHANISMS);
    }
}

/* Returns a checksum of the responses. */
static uint64_t converse(const struct conversation *conversation, uint64_t split_seed) {
    static struct world world;
    fuzz_init(&world);
    world.cache.config.eviction = STORE_EVICT_FIFO;
    fuzz_start_unlabelled(&world);
    struct auth *auth = auth_parse(text_span("a:b"), "file", &world.error);
    world.server.auth = conversation->needs_login ? auth : NULL;
    struct client client;
    client_open(&client, &world);
    for (size_t at = 0, piece; at < conversation->length; at += piece) {
        piece = split_seed ? 1 + random_below(&split_seed, 60) : conversation->length;
        piece = min_u64(piece, conversation->length - at);
        client_send(&client, (struct span){conversation->bytes + at, piece});
        client_finish(&client);
        if (client.status == RUN_CLOSE)
            break;
    }
    struct span output = client_take_output(&client);
    check_responses(output, conversation->needs_login);
    uint64_t checksum = bytes_checksum(output.bytes, output.length, 0);
    client_close(&client);
    world_free(&world);
    auth_free(auth);
    return checksum;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct conversation conversation;
    if (size == 0)
        return 0;
    conversation.length = 0;
    conversation.has_stat = false;
    conversation.needs_login = data[0] % 4 == 3;
    compose(data + 1, size - 1, &conversation);
    uint64_t whole = converse(&conversation, 0);
    uint64_t split = converse(&conversation, bytes_checksum(data, size, 0) | 1);
    assert(whole == split || conversation.has_stat); /* which tells of CPU time and of turns */
    return 0;
}
