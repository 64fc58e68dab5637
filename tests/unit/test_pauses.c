/* Clients that pipeline long gets, statistics and writes, and pause, hang up and leave at random,
 * while transfer memory is tiny and the device holds its transfers. */
#include <unistd.h>

#include "unit/network.h"

enum {
    RUNS = 6,
    STEPS = 1500,
    PEERS = 24,
    KEYS = 300,
    LARGE_KEYS = 12, /* the first of those */
    MOST_ASKED = 4,
    FILLER_BYTES = 400000,
};

enum kind {
    GET,
    STATS,
    SET,
    QUIT
};

struct asked {
    enum kind kind;
    uint64_t seed; /* with the next, gives the keys that have yet to be answered */
    size_t key_count;
};

static struct peer {
    int fd;
    bool is_done_asking, has_hung_up;
    uint64_t paused_until_ns;
    struct asked asked[MOST_ASKED];
    size_t asked_count, out_length, in_length;
    char out[2 * MB], in[MB];
} peers[PEERS];

static uint64_t state, closed_count;
static bool may_miss;

static size_t length_of(unsigned key) {
    return key < LARGE_KEYS ? 3000 + key * key * 2500 : 10 + key % 90;
}

static int write_key(char *to, unsigned key) {
    return sprintf(to, "%0*u", 4 + (int)(key % 240), key);
}

static const char *value_of(unsigned key) {
    static char bytes[NETWORK_LARGEST_VALUE_BYTES];
    for (size_t i = bytes[0] ? sizeof bytes : 0; i < sizeof bytes; i++)
        bytes[i] = (char)('a' + bytes_mix(i) % 26);
    return bytes + key;
}

static unsigned next_key(struct asked *asked) {
    EXPECT(asked->key_count);
    bool is_large = random_below(&asked->seed, asked->key_count--) == 0;
    return (unsigned)(is_large ? random_below(&asked->seed, LARGE_KEYS)
                               : LARGE_KEYS + random_below(&asked->seed, KEYS));
}

static void store_keys(void) {
    char name[256];
    for (unsigned key = 0; key < KEYS; key++) {
        write_key(name, key);
        client_ask(&client, "set %s 0 0 %zu|%.*s|", name, length_of(key), (int)length_of(key),
                   value_of(key));
    }
}

static void ask(struct peer *peer) {
    static const size_t most_keys[] = {1, 1, 3, 30, 200, 200, 600, 3000};
    uint64_t choice = random_below(&state, 40);
    struct asked asked = {choice < 26   ? GET
                          : choice < 33 ? STATS
                          : choice < 39 ? SET
                                        : QUIT,
                          random_below(&state, UINT64_MAX),
                          1 + random_below(&state, most_keys[choice % COUNT_OF(most_keys)])};
    peer->asked[peer->asked_count++] = asked;
    peer->is_done_asking = asked.kind == QUIT;
    char *at = peer->out + peer->out_length;
    if (asked.kind == GET) {
        for (at = stpcpy(at, choice % 5 ? "get" : "gat 0"); asked.key_count;) {
            *at++ = ' ';
            at += write_key(at, next_key(&asked));
        }
    } else if (asked.kind == SET) {
        unsigned key = (unsigned)random_below(&state, (uint64_t)2 * LARGE_KEYS);
        at = stpcpy(at, "set ");
        at += write_key(at, key);
        at += sprintf(at, " 0 0 %zu\r\n", length_of(key));
        at = mempcpy(at, value_of(key), length_of(key));
    } else {
        at = stpcpy(at, asked.kind == STATS ? "stats" : "quit");
    }
    peer->out_length = (size_t)(stpcpy(at, "\r\n") - peer->out);
}

static bool begins(const char *line, const char *text) {
    return strncmp(line, text, strlen(text)) == 0;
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
    if (asked->kind == GET && begins(line, "VALUE ")) {
        unsigned key = (unsigned)strtoul(line + strlen("VALUE "), NULL, 10);
        if (length < (size_t)(end - line) + length_of(key) + 2)
            return 0;
        for (unsigned next; (next = next_key(asked)) != key;)
            EXPECT(next >= KEYS || may_miss);
        EXPECT(memcmp(end, value_of(key), length_of(key)) == 0);
        return (size_t)(end - line) + length_of(key) + 2;
    }
    if (begins(line, "SERVER_ERROR "))
        EXPECT(world.server.metrics.buffer_reclaims || may_miss);
    else if (!begins(line, asked->kind == SET ? "STORED\r" : "END\r"))
        ck_abort_msg("heard %.60s", line);
    else
        while (asked->kind == GET && asked->key_count)
            EXPECT(next_key(asked) >= KEYS || may_miss);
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
    } else if (choice == 999 && may_miss) {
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

TEST_RUNS(clients_that_pause_at_random_get_all_of_their_replies, RUNS) {
    uint64_t seed = state = (uint64_t)run;
    may_miss = seed % 2;
    network_prepare_large(may_miss ? 24 : 96);
    world.cache.config.memory_bytes = seed % 3 ? 4 * MB : 8 * MB;
    world.cache.config.request_timeout_ms = seed % 8 == 3 ? 200 : 0;
    world.cache.config.max_write_rate = seed % 8 == 5 ? MB : 0;
    network_start((struct net_config){.transfer_bytes = MB << seed / 4 % 2});
    network_limit_socket_buffers(seed / 2 % 2 ? 8 * KB : 64 * KB);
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
    network_stop();
}
