/* Clients that pipeline long gets, statistics and writes, and pause, hang up and leave at random,
 * while transfer memory is tiny and the device holds its transfers. The large values keep changing,
 * so one that is torn or stale shows. */
#include <unistd.h>

#include "unit/network.h"

enum {
    STEPS = 1500,
    PEERS = 24,
    KEYS = 300,
    LARGE_KEYS = 12, /* the first of those */
    MOST_ASKED = 4,
    LARGEST_VALUE_BYTES = 900000,
    VALUE_STARTS = 65521,
    FILLER_BYTES = 400000,
};

static const struct scenario {
    const char *name;
    size_t device_mb, memory_mb, transfer_mb, socket_kb;
    bool may_miss; /* the device is too small for everything, and is flushed now and then */
    bool has_oversized_values;
    uint64_t timeout_ms, write_rate;
} scenarios[] = {
    {.name = "large sockets", .device_mb = 96, .memory_mb = 8, .transfer_mb = 1, .socket_kb = 64},
    {.name = "small sockets", .device_mb = 96, .memory_mb = 4, .transfer_mb = 1, .socket_kb = 8},
    {.name = "oversized values",
     .device_mb = 96,
     .memory_mb = 4,
     .transfer_mb = 2,
     .socket_kb = 64,
     .has_oversized_values = true},
    {.name = "a small device",
     .device_mb = 24,
     .memory_mb = 4,
     .transfer_mb = 1,
     .socket_kb = 64,
     .may_miss = true},
    {.name = "a timeout",
     .device_mb = 24,
     .memory_mb = 8,
     .transfer_mb = 1,
     .socket_kb = 8,
     .may_miss = true,
     .timeout_ms = 200},
    {.name = "a limit on writes",
     .device_mb = 24,
     .memory_mb = 4,
     .transfer_mb = 2,
     .socket_kb = 64,
     .may_miss = true,
     .write_rate = MB},
};

enum kind {
    GET,
    STATS,
    SET,
    QUIT
};

struct asked {
    enum kind kind;
    uint64_t seed;                       /* of the keys that have yet to be answered */
    size_t key_count;                    /* how many those are */
    uint32_t least_versions[LARGE_KEYS]; /* as they were when it was asked */
};

static struct peer {
    int fd;
    bool is_done_asking, has_hung_up;
    uint64_t paused_until_ns;
    struct asked asked[MOST_ASKED];
    size_t asked_count, out_length, in_length;
    char out[4 * MB], in[MB];
} peers[PEERS];

static const struct scenario *scenario;
static uint64_t state, closed_count, changed_count;

/* A value's flags are its version. The test itself overwrites the even large keys, so it knows the
 * order of their versions. The peers overwrite the odd ones. */
static uint32_t last_version, stored_versions[LARGE_KEYS];

/* Most versions are of one length, so that an overwrite would fit the old value's chunk. */
static size_t length_of(unsigned key, uint32_t version) {
    if (key >= LARGE_KEYS)
        return 10 + key % 90;
    bool is_oversized = scenario->has_oversized_values && key >= LARGE_KEYS - 2;
    return (is_oversized ? LARGEST_VALUE_BYTES : 3000 + key * key * 2500) -
           (version % 3 ? 0 : version % 700);
}

static int write_key(char *to, unsigned key) {
    return sprintf(to, "%0*u", 4 + (int)(key % 240), key);
}

static const char *value_of(unsigned key, uint32_t version) {
    static char bytes[LARGEST_VALUE_BYTES + VALUE_STARTS];
    for (size_t i = bytes[0] ? sizeof bytes : 0; i < sizeof bytes; i++)
        bytes[i] = (char)('a' + bytes_mix(i) % 26);
    return bytes + (key * 7919 + version * 31) % VALUE_STARTS;
}

static unsigned next_key(struct asked *asked) {
    EXPECT(asked->key_count);
    bool is_large = random_below(&asked->seed, asked->key_count--) == 0;
    return (unsigned)(is_large ? random_below(&asked->seed, LARGE_KEYS)
                               : LARGE_KEYS + random_below(&asked->seed, KEYS));
}

static void store_key(unsigned key) {
    char name[256];
    struct store_request request;
    struct store_view view;
    uint32_t version = ++last_version;
    struct store_write write = {.value = {value_of(key, version), length_of(key, version)},
                                .flags = version};
    store_request_init(world.server.store, &request,
                       (struct span){name, (size_t)write_key(name, key)}, &caller.waiter);
    while (caller_waits(&caller, store_write(world.server.store, &request, &write, &view)))
        continue;
    store_request_release(&request);
    if (key < LARGE_KEYS && key % 2 == 0)
        stored_versions[key] = version;
}

static void store_keys(void) {
    for (unsigned key = 0; key < KEYS; key++)
        store_key(key);
}

static void ask(struct peer *peer) {
    static const size_t most_keys[] = {1, 1, 3, 30, 200, 200, 600, 3000};
    uint64_t choice = random_below(&state, 40);
    struct asked asked = {.kind = choice < 26   ? GET
                                  : choice < 33 ? STATS
                                  : choice < 39 ? SET
                                                : QUIT,
                          .seed = random_below(&state, UINT64_MAX)};
    asked.key_count = 1 + random_below(&state, most_keys[choice % COUNT_OF(most_keys)]);
    memcpy(asked.least_versions, stored_versions, sizeof stored_versions);
    peer->asked[peer->asked_count++] = asked;
    peer->is_done_asking = asked.kind == QUIT;
    char *at = peer->out + peer->out_length;
    if (asked.kind == GET) {
        for (at = stpcpy(at, choice % 5 ? "get" : "gat 0"); asked.key_count;) {
            *at++ = ' ';
            at += write_key(at, next_key(&asked));
        }
    } else if (asked.kind == SET) {
        unsigned key = 1 + 2 * (unsigned)random_below(&state, LARGE_KEYS);
        uint32_t version = ++last_version;
        at = stpcpy(at, "set ");
        at += write_key(at, key);
        at += sprintf(at, " %u 0 %zu\r\n", version, length_of(key, version));
        at = mempcpy(at, value_of(key, version), length_of(key, version));
    } else {
        at = stpcpy(at, asked.kind == STATS ? "stats" : "quit");
    }
    peer->out_length = (size_t)(stpcpy(at, "\r\n") - peer->out);
}

static bool begins(const char *line, const char *text) {
    return strncmp(line, text, strlen(text)) == 0;
}

/* As check_one(), for a VALUE line that is whole. */
static size_t check_value(struct asked *asked, const char *line, size_t line_bytes, size_t length) {
    char *rest;
    unsigned key = (unsigned)strtoul(line + strlen("VALUE "), &rest, 10);
    uint32_t version = (uint32_t)strtoul(rest, &rest, 10);
    size_t value_bytes = strtoul(rest, NULL, 10);
    EXPECT(value_bytes == length_of(key, version));
    if (length < line_bytes + value_bytes + 2)
        return 0;
    for (unsigned next; (next = next_key(asked)) != key;)
        EXPECT(next >= KEYS || scenario->may_miss);
    EXPECT(memcmp(line + line_bytes, value_of(key, version), value_bytes) == 0);
    EXPECT(key >= LARGE_KEYS || version >= asked->least_versions[key]);
    changed_count += key < LARGE_KEYS && version < stored_versions[key];
    return line_bytes + value_bytes + 2;
}

/* Returns how much it has checked, which is nothing if more has to come first. */
static size_t check_one(struct peer *peer, const char *line, size_t length) {
    const char *end = memchr(line, '\n', length);
    if (!end++)
        return 0;
    struct asked *asked = peer->asked;
    EXPECT(peer->asked_count);
    if (asked->kind == STATS && begins(line, "STAT "))
        return (size_t)(end - line);
    if (asked->kind == GET && begins(line, "VALUE "))
        return check_value(asked, line, (size_t)(end - line), length);
    if (begins(line, "SERVER_ERROR "))
        EXPECT(world.server.metrics.buffer_reclaims || scenario->may_miss);
    else if (!begins(line, asked->kind == SET ? "STORED\r" : "END\r"))
        ck_abort_msg("heard %.60s", line);
    else
        while (asked->kind == GET && asked->key_count)
            EXPECT(next_key(asked) >= KEYS || scenario->may_miss);
    memmove(asked, asked + 1, --peer->asked_count * sizeof *asked);
    return (size_t)(end - line);
}

static void redial(struct peer *peer) {
    if (peer->fd)
        close(peer->fd);
    memset(peer, 0, offsetof(struct peer, out));
    peer->fd = network_dial("");
}

static void speak(struct peer *peer) {
    ssize_t sent = peer->out_length ? send(peer->fd, peer->out, peer->out_length, MSG_NOSIGNAL) : 0;
    if (sent > 0)
        memmove(peer->out, peer->out + sent, peer->out_length -= (size_t)sent);
}

static bool hear(struct peer *peer) {
    ssize_t length = recv(peer->fd, peer->in + peer->in_length, MB - peer->in_length, 0);
    if (length <= 0) {
        if (length < 0 && errno == EAGAIN)
            return false;
        closed_count += peer->asked_count && peer->asked[0].kind != QUIT;
        EXPECT(closed_count <= world.server.metrics.buffer_reclaims);
        redial(peer);
        return true;
    }
    peer->in_length += (size_t)length;
    size_t at = 0;
    for (size_t checked; (checked = check_one(peer, peer->in + at, peer->in_length - at));)
        at += checked;
    memmove(peer->in, peer->in + at, peer->in_length -= at);
    return true;
}

static void act(struct peer *peer) {
    uint64_t choice = random_below(&state, 100);
    if (choice < 70 && !peer->is_done_asking && peer->asked_count < MOST_ASKED) {
        ask(peer);
    } else if (choice >= 70 && choice < 85) {
        peer->paused_until_ns = world.clock.now_ns + random_below(&state, 6 * NS_PER_SECOND);
    } else if (choice >= 94 && choice < 98 && !peer->out_length) {
        shutdown(peer->fd, SHUT_WR);
        peer->is_done_asking = true;
    } else if (choice >= 98) {
        redial(peer);
    }
}

static void disturb(void) {
    uint64_t choice = random_below(&state, 1000);
    if (choice < 60) {
        world.fake.holds_reads = choice % 4 == 0;
        world.fake.holds_writes = choice % 3 == 0;
    } else if (choice < 140 && !world.fake.holds_writes && !world.fake.holds_reads) {
        client_ask(&client, "ms other%d %d|%*s|", (int)random_below(&state, 30), FILLER_BYTES,
                   FILLER_BYTES, "");
    } else if (choice < 400 && !world.fake.holds_writes && !world.fake.holds_reads) {
        store_key(2 * (unsigned)random_below(&state, LARGE_KEYS / 2));
    } else if (choice == 999 && scenario->may_miss) {
        world.fake.holds_reads = world.fake.holds_writes = false;
        store_flush(world.server.store, 0);
        store_keys();
    }
}

static bool turn(uint64_t ms, bool keeps_pauses) {
    bool has_heard = false;
    for (struct peer *peer = peers; peer < peers + PEERS; peer++) {
        speak(peer);
        if (!keeps_pauses || world.clock.now_ns >= peer->paused_until_ns)
            has_heard |= hear(peer);
    }
    uint64_t now_ns = world.clock.now_ns;
    network_turn();
    world_turn(&world);
    world.clock.now_ns = now_ns + ms * NS_PER_MS;
    return has_heard;
}

static bool is_owed(void) {
    for (size_t i = 0; i < PEERS; i++)
        if (peers[i].asked_count)
            return true;
    return false;
}

TEST_RUNS(clients_that_pause_at_random_get_all_of_their_replies, COUNT_OF(scenarios)) {
    struct store_config *config = &world.cache.config;
    scenario = &scenarios[run];
    state = (uint64_t)run;
    network_prepare_large(scenario->device_mb);
    config->memory_bytes = scenario->memory_mb * MB;
    config->max_item_bytes = scenario->has_oversized_values ? MB : 0;
    config->request_timeout_ms = scenario->timeout_ms;
    config->max_write_rate = scenario->write_rate;
    network_start((struct net_config){.transfer_bytes = scenario->transfer_mb * MB});
    network_limit_socket_buffers(scenario->socket_kb * KB);
    store_keys();
    for (size_t i = 0; i < PEERS; i++)
        redial(&peers[i]);
    for (int step = 0; step < STEPS; step++) {
        act(&peers[random_below(&state, PEERS)]);
        disturb();
        turn(random_below(&state, 30), true);
    }
    world.fake.holds_reads = world.fake.holds_writes = false;
    for (int quiet_turns = 0; is_owed(); quiet_turns = turn(2, false) ? 0 : quiet_turns + 1)
        EXPECT(quiet_turns < 10000);
    ck_assert_msg(changed_count > 0, "%s: no value changed while it was sent", scenario->name);
    ck_assert_uint_eq(world_metrics(&world).checksum_errors, 0);
    network_stop();
}
