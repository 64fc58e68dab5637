/* A crowd of clients with random sizes, rates, pauses and stalls, on a fake clock and with far too
 * little memory. Every honest one must get exactly its replies, in bounded time. The disk may be
 * slow or hung, and a request that needs no read must not wait for it. */
#include <unistd.h>

#include "unit/network.h"

#define TRANSFER_BYTES (4 * MB)

enum {
    CLIENT_COUNT = 160,
    STALLED_CROWD_COUNT = 1000,
    NEWCOMER_COUNT = 6,
    REQUESTS_EACH = 3,
    SHARED_KEY_COUNT = 40,
    TICK_MS = 50,
    LONGEST_PAUSE_MS = 2500,
    LONGEST_RUN_MS = 120000,
    SLOW_READ_MS = 200,
    HUNG_MS = 3 * TRANSFER_STALL_MS,
};

enum disk_state {
    DISK_SOUND,
    DISK_SLOW, /* every SLOW_READ_MS, it answers the reads that it has been given */
    DISK_HUNG, /* it answers no read */
};

enum kind {
    UPLOAD,
    SHORT_GET,
    LONG_GET,
    KIND_COUNT,
};

struct text {
    char *bytes;
    size_t length, done;
};

/* It writes each request whole, and only then reads the reply. */
static struct actor {
    int fd;
    unsigned requests_left;
    struct text request, reply;
    size_t bytes_per_tick;
    size_t pauses_at; /* bytes into the exchange */
    uint64_t pause_ms;
    bool stalls; /* its pause never ends */
} actors[STALLED_CROWD_COUNT + NEWCOMER_COUNT];

static uint64_t seed;
static size_t shared_lengths[SHARED_KEY_COUNT];
static char pattern[NETWORK_LARGEST_VALUE_BYTES + COUNT_OF(actors)];

/* As likely to be in any one doubling as in another. */
static size_t any_size(size_t least, size_t most) {
    size_t top = most >> random_below(&seed, bits_for(most / least));
    return top / 2 + random_below(&seed, top / 2);
}

static void put_value(FILE *out, size_t number, size_t length) {
    fwrite(pattern + number, 1, length, out);
    fputs("\r\n", out);
}

static void plan_set(FILE *request, FILE *reply, size_t number) {
    size_t length = any_size(4 * KB, NETWORK_LARGEST_VALUE_BYTES);
    fprintf(request, "set own%zu 0 0 %zu noreply\r\n", number, length);
    put_value(request, number, length);
    fprintf(request, "mg own%zu v\r\n", number);
    fprintf(reply, "VA %zu\r\n", length);
    put_value(reply, number, length);
}

static void plan_get(FILE *request, FILE *reply, size_t absent_count) {
    fputs("get", request);
    for (uint64_t left = 1 + random_below(&seed, 6); left; left--) {
        size_t key = random_below(&seed, SHARED_KEY_COUNT);
        fprintf(request, " shared%zu", key);
        fprintf(reply, "VALUE shared%zu 0 %zu\r\n", key, shared_lengths[key]);
        put_value(reply, key, shared_lengths[key]);
    }
    for (size_t i = 0; i < absent_count; i++)
        fprintf(request, " %0240zu", i);
    fputs("\r\n", request);
    fputs("END\r\n", reply);
}

static void forget(struct actor *actor) {
    free(actor->request.bytes);
    free(actor->reply.bytes);
    actor->request = actor->reply = (struct text){0};
}

static void plan_kind(struct actor *actor, enum kind kind) {
    FILE *request = open_memstream(&actor->request.bytes, &actor->request.length);
    FILE *reply = open_memstream(&actor->reply.bytes, &actor->reply.length);
    if (kind == UPLOAD)
        plan_set(request, reply, (size_t)(actor - actors));
    else
        plan_get(request, reply, kind == LONG_GET ? any_size(8, 2000) : 0);
    fclose(request);
    fclose(reply);
}

static void plan(struct actor *actor) {
    static const enum kind kinds[] = {UPLOAD, UPLOAD, LONG_GET, SHORT_GET, SHORT_GET};
    plan_kind(actor, kinds[random_below(&seed, COUNT_OF(kinds))]);
    actor->bytes_per_tick = any_size(100 * KB, 50 * MB) * TICK_MS / 1000;
    actor->pauses_at = random_below(&seed, actor->request.length + actor->reply.length);
    actor->pause_ms = random_chance(&seed, 300) ? random_below(&seed, LONGEST_PAUSE_MS) : 0;
}

static size_t move_bytes(struct actor *actor, size_t most) {
    static char received[256 * KB];
    bool is_writing = actor->request.done < actor->request.length;
    struct text *text = is_writing ? &actor->request : &actor->reply;
    size_t wanted = min_u64(min_u64(most, sizeof received), text->length - text->done);
    ssize_t length = is_writing ? send(actor->fd, text->bytes + text->done, wanted, MSG_NOSIGNAL)
                                : recv(actor->fd, received, wanted, 0);
    if (length < 0 && errno == EAGAIN)
        return 0;
    EXPECT(length > 0);
    EXPECT(is_writing || memcmp(received, text->bytes + text->done, (size_t)length) == 0);
    text->done += (size_t)length;
    return (size_t)length;
}

/* Returns whether it is an honest one with more to do. */
static bool act(struct actor *actor) {
    size_t done = actor->request.done + actor->reply.done;
    bool will_pause = actor->stalls || actor->pause_ms;
    if (!actor->requests_left)
        return false;
    if (will_pause && done == actor->pauses_at) {
        actor->pause_ms -= min_u64(actor->pause_ms, TICK_MS);
        return !actor->stalls;
    }
    size_t most = min_u64(actor->bytes_per_tick, will_pause ? actor->pauses_at - done : SIZE_MAX);
    move_bytes(actor, most);
    if (actor->reply.done == actor->reply.length) {
        forget(actor);
        if (--actor->requests_left)
            plan(actor);
    }
    return !actor->stalls;
}

static void store_shared_values(void) {
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (char)('a' + random_below(&seed, 26));
    for (size_t key = 0; key < SHARED_KEY_COUNT; key++) {
        size_t length = shared_lengths[key] = any_size(64, NETWORK_LARGEST_VALUE_BYTES);
        EXPECT(strcmp(client_ask(&client, "set shared%zu 0 0 %zu|%.*s|", key, length, (int)length,
                                 pattern + key),
                      "STORED|") == 0);
    }
}

/* The bound, less what buffer_bytes does not count. */
static size_t most_memory(void) {
    return net_memory_bound(TRANSFER_BYTES, store_max_item_bytes(world.server.store)) -
           connections_idle_bytes(TRANSFER_BYTES) - connections_copy_bytes(TRANSFER_BYTES) -
           SESSION_IDLE_MSG_BYTES + CLIENT_COUNT * (2 * (MBUF_SMALL_BYTES + 64));
}

/* Lets one tick pass. A disk that is not sound recovers at HUNG_MS. */
static void tick(enum disk_state disk, uint64_t ms) {
    bool holds_reads = disk != DISK_SOUND && ms < HUNG_MS;
    world.fake.holds_reads = holds_reads && (disk == DISK_HUNG || ms % SLOW_READ_MS);
    world_turn(&world);
    world.fake.holds_reads = holds_reads;
    network_pass_ms(TICK_MS);
}

static const struct crowd_scenario {
    const char *name;
    size_t socket_bytes; /* zero for the system's default */
    enum disk_state disk;
    bool may_use_uring, has_stalls;
} crowd_scenarios[] = {
    {.name = "all honest"},
    {.name = "some stall, on io_uring", .has_stalls = true, .may_use_uring = true},
    {.name = "some stall, small sockets", .has_stalls = true, .socket_bytes = 32 * KB},
    {.name = "slow disk, small sockets", .disk = DISK_SLOW, .socket_bytes = 32 * KB},
    {.name = "hung disk, on io_uring", .disk = DISK_HUNG, .may_use_uring = true},
    {.name = "hung disk, some stall", .disk = DISK_HUNG, .has_stalls = true},
};

TEST_RUNS(every_honest_client_of_a_crowd_is_served_in_bounded_time_and_memory,
          COUNT_OF(crowd_scenarios)) {
    const struct crowd_scenario *scenario = &crowd_scenarios[run];
    const struct server_metrics *metrics = &world.server.metrics;
    seed = (uint64_t)run;
    network_prepare_large(160);
    network_start((struct net_config){.transfer_bytes = TRANSFER_BYTES,
                                      .may_use_uring = scenario->may_use_uring});
    network_limit_socket_buffers(scenario->socket_bytes);
    store_shared_values();
    size_t stalled_count = 0;
    for (struct actor *actor = actors; actor < actors + CLIENT_COUNT; actor++) {
        *actor = (struct actor){.fd = network_dial(""), .requests_left = REQUESTS_EACH};
        stalled_count += actor->stalls = scenario->has_stalls && random_chance(&seed, 400);
        plan(actor);
    }
    bool is_busy = true;
    for (uint64_t ms = 0; is_busy; ms += TICK_MS) {
        EXPECT(ms < LONGEST_RUN_MS);
        is_busy = false;
        for (size_t i = 0; i < CLIENT_COUNT; i++)
            is_busy |= act(&actors[i]);
        for (int turns = 0; turns < 4; turns++) {
            network_turn();
            EXPECT(metrics->buffer_bytes <= most_memory());
        }
        tick(scenario->disk, ms);
    }
    ck_assert_uint_gt(metrics->buffer_waits, CLIENT_COUNT / 2);
    ck_assert_uint_gt(world.device.metrics.device_reads, 0);
    ck_assert_msg(metrics->buffer_reclaims <= stalled_count, "%s", scenario->name);
    ck_assert_msg(metrics->buffer_reclaims >= scenario->has_stalls, "%s", scenario->name);
    for (size_t i = 0; i < CLIENT_COUNT; i++)
        forget(&actors[i]);
    network_stop();
}

/* One thread asks on each of its connections, and then reads them one after another, in the order
 * of `stride`. Only the one that it has come to moves. */
struct owner {
    struct actor *first;
    size_t count, stride, done;
    uint64_t pause_ms;
};

static bool act_as_owner(struct owner *owner) {
    if (owner->pause_ms) {
        owner->pause_ms -= min_u64(owner->pause_ms, TRANSFER_BRIEF_PAUSE_MS);
        return true;
    }
    while (owner->done < owner->count) {
        struct actor *actor = &owner->first[owner->done * owner->stride % owner->count];
        size_t length = move_bytes(actor, actor->bytes_per_tick);
        network_settle();
        if (actor->reply.done < actor->reply.length && length < actor->bytes_per_tick && length)
            continue;
        if (actor->reply.done < actor->reply.length)
            return true;
        forget(actor);
        owner->done++;
    }
    return false;
}

TEST_RUNS(clients_that_own_many_connections_may_read_them_in_any_order_and_at_any_pace, 4) {
    const struct server_metrics *metrics = &world.server.metrics;
    struct owner owners[] = {
        {.first = actors, .count = 101, .stride = 1},
        {.first = actors + 101,
         .count = 41,
         .stride = 40,
         .pause_ms = 3 * (uint64_t)TRANSFER_STALL_MS},
        {.first = actors + 142, .count = 17, .stride = 7},
    };
    seed = (uint64_t)run;
    network_prepare_large(160);
    network_start((struct net_config){.transfer_bytes = TRANSFER_BYTES, .may_use_uring = run & 1});
    network_limit_socket_buffers(run & 2 ? 16 * KB : 64 * KB);
    store_shared_values();
    for (size_t i = 0; i < 159; i++) {
        actors[i] = (struct actor){.fd = network_dial(""), .bytes_per_tick = i < 142 ? MB : 4 * KB};
        plan_kind(&actors[i], i >= 101 && i % 2 ? LONG_GET : SHORT_GET);
        for (uint64_t ms = 0; actors[i].request.done < actors[i].request.length; ms += TICK_MS) {
            EXPECT(ms < LONGEST_RUN_MS);
            if (!move_bytes(&actors[i], SIZE_MAX))
                network_pass_ms(TICK_MS);
        }
    }
    bool is_busy = true;
    for (uint64_t ms = 0; is_busy; ms += TRANSFER_BRIEF_PAUSE_MS) {
        EXPECT(ms < LONGEST_RUN_MS && metrics->buffer_bytes <= most_memory());
        /* The first never pauses, and waits only for each reply to have its turn at memory. */
        EXPECT(ms < TRANSFER_STALL_MS || owners[0].done == owners[0].count);
        is_busy = false;
        for (size_t i = 0; i < COUNT_OF(owners); i++)
            is_busy |= act_as_owner(&owners[i]);
        network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
    ck_assert(metrics->buffer_releases > 50 && !metrics->buffer_reclaims);
    network_stop();
}

/* It sends most of a large request and stops, or all of a small one and reads nothing. */
static void stall(struct actor *actor, enum kind kind) {
    *actor = (struct actor){.fd = network_dial("")};
    plan_kind(actor, kind);
    size_t length = kind == SHORT_GET ? actor->request.length : actor->request.length / 10 * 9;
    EXPECT(send(actor->fd, actor->request.bytes, length, 0) > 0);
    forget(actor);
    network_turn();
}

/* Has each newcomer make one request at full speed. Returns how long the slowest took. */
static uint64_t serve_newcomers(void) {
    struct actor *first = &actors[STALLED_CROWD_COUNT], *end = first + NEWCOMER_COUNT;
    for (struct actor *actor = first; actor < end; actor++)
        plan_kind(actor, (enum kind)((actor - first) % KIND_COUNT));
    for (uint64_t ms = 0;; ms += TICK_MS) {
        bool is_busy = false;
        for (struct actor *actor = first; actor < end; actor++) {
            do
                network_settle();
            while (actor->reply.done < actor->reply.length && move_bytes(actor, SIZE_MAX));
            is_busy |= actor->reply.done < actor->reply.length;
        }
        if (!is_busy || ms > LONGEST_RUN_MS) {
            for (struct actor *actor = first; actor < end; actor++)
                forget(actor);
            return ms;
        }
        network_pass_ms(TICK_MS);
    }
}

TEST_RUNS(a_stalled_crowd_of_any_kind_holds_newcomers_up_for_seconds, 2 * (KIND_COUNT + 1)) {
    size_t kind = (size_t)run % (KIND_COUNT + 1); /* the last is a mixture */
    seed = (uint64_t)run;
    network_prepare_large(160);
    network_start((struct net_config){.transfer_bytes = 64 * MB});
    store_shared_values();
    for (size_t i = 0; i < STALLED_CROWD_COUNT; i++)
        stall(&actors[i], (enum kind)(kind < KIND_COUNT ? kind : i % KIND_COUNT));
    network_settle();
    for (size_t i = STALLED_CROWD_COUNT; i < COUNT_OF(actors); i++)
        actors[i] = (struct actor){.fd = network_dial("")};
    uint64_t waited_ms = 0;
    for (int round = 0; round < 10; round++) {
        uint64_t ms = serve_newcomers();
        ck_assert_uint_le(ms, TRANSFER_STALL_MS + 1000);
        waited_ms += ms;
        network_pass_ms(700);
    }
    ck_assert_uint_le(waited_ms, 2 * TRANSFER_STALL_MS + 1000);
    ck_assert((world.server.metrics.buffer_reclaims == 0) == (kind == SHORT_GET));
    network_stop();
}

/* Crowds that wait for the disk. Each client has a value of its own there, `cold<number>`. */

enum {
    WAITING_COUNT = 150,
    COLD_BYTES = 60000,
    TINY_COUNT = 400, /* values of one byte, `tiny<number>`, which they share */
    /* The longest that a request may wait if it needs no read. Paused clients have given their
     * memory up by then. */
    BYSTANDER_MS = TRANSFER_LONG_PAUSE_MS + 2 * TICK_MS,
};

typedef void plan_fn(FILE *request, FILE *reply, size_t number);

static void plan_cold_get(FILE *request, FILE *reply, size_t number) {
    fprintf(request, "mg cold%zu v\r\n", number);
    fprintf(reply, "VA %d\r\n", COLD_BYTES);
    put_value(reply, number, COLD_BYTES);
}

static void plan_cold_multiget(FILE *request, FILE *reply, size_t number) {
    fputs("get", request);
    for (size_t i = 0; i < TINY_COUNT; i++) {
        size_t key = (number + i) % TINY_COUNT;
        fprintf(request, " tiny%060zu", key);
        fprintf(reply, "VALUE tiny%060zu 0 1\r\nx\r\n", key);
    }
    fputs("\r\n", request);
    fputs("END\r\n", reply);
}

static void plan_cold_append(FILE *request, FILE *reply, size_t number) {
    size_t length = number % 2 ? 20 * KB : 100 * KB;
    fprintf(request, "append cold%zu 0 0 %zu\r\n", number, length);
    put_value(request, number, length);
    fputs("STORED\r\n", reply);
}

/* A large reply from memory and a large set, on either side of reads. */
static void plan_cold_pipeline(FILE *request, FILE *reply, size_t number) {
    fprintf(request, "set warm%zu 0 0 10000 noreply\r\n", number);
    put_value(request, number, 10000);
    fprintf(request, "mg warm%zu v\r\n", number);
    fputs("VA 10000\r\n", reply);
    put_value(reply, number, 10000);
    for (size_t i = 0; i < 50; i++) {
        fprintf(request, "mg tiny%060zu v\r\n", (number + i) % TINY_COUNT);
        fputs("VA 1\r\nx\r\n", reply);
    }
    fprintf(request, "set warm%zu 0 0 50000\r\n", number);
    put_value(request, number, 50000);
    fputs("STORED\r\n", reply);
}

static void plan_cold_mixture(FILE *request, FILE *reply, size_t number) {
    static plan_fn *const plans[] = {plan_cold_get, plan_cold_multiget, plan_cold_append,
                                     plan_cold_pipeline};
    plans[number / 2 % COUNT_OF(plans)](request, reply, number);
}

/* The bystanders' requests: a line of misses, or a set and a get of what was set. */
static void plan_warm(FILE *request, FILE *reply, size_t number) {
    static const size_t lengths[NEWCOMER_COUNT] = {0, 100, 5000, 20000, 100000, 200000};
    size_t length = lengths[number - WAITING_COUNT];
    if (length) {
        fprintf(request, "ms own%zu %zu q\r\n", number, length);
        put_value(request, number, length);
        fprintf(request, "mg own%zu v\r\n", number);
        fprintf(reply, "VA %zu\r\n", length);
        put_value(reply, number, length);
        return;
    }
    fputs("get", request);
    for (size_t i = 0; i < 200; i++)
        fprintf(request, " %0240zu", i);
    fputs("\r\n", request);
    fputs("END\r\n", reply);
}

static void plan_with(struct actor *actor, plan_fn *plan_request) {
    FILE *request = open_memstream(&actor->request.bytes, &actor->request.length);
    FILE *reply = open_memstream(&actor->reply.bytes, &actor->reply.length);
    plan_request(request, reply, (size_t)(actor - actors));
    fclose(request);
    fclose(reply);
}

/* Moves what it can with no time passing. Returns whether it has had its whole reply. */
static bool hurry(struct actor *actor) {
    while (actor->reply.done < actor->reply.length && move_bytes(actor, SIZE_MAX))
        network_settle();
    return actor->reply.done == actor->reply.length;
}

static void store_cold_values(void) {
    for (size_t key = 0; key < TINY_COUNT; key++)
        client_ask(&client, "ms tiny%060zu 1|x|", key);
    for (size_t key = 0; key < 2 * (size_t)WAITING_COUNT + 50; key++)
        client_ask(&client, "ms cold%zu %d|%.*s|", key, COLD_BYTES, COLD_BYTES, pattern + key);
}

static const struct waiting_scenario {
    const char *name;
    plan_fn *plan;
    enum disk_state disk;
} waiting_scenarios[] = {
    {.name = "large gets, hung disk", .plan = plan_cold_get, .disk = DISK_HUNG},
    {.name = "multigets, hung disk", .plan = plan_cold_multiget, .disk = DISK_HUNG},
    {.name = "multigets, slow disk", .plan = plan_cold_multiget, .disk = DISK_SLOW},
    {.name = "appends, hung disk", .plan = plan_cold_append, .disk = DISK_HUNG},
    {.name = "pipelines, hung disk", .plan = plan_cold_pipeline, .disk = DISK_HUNG},
    {.name = "a mixture, slow disk", .plan = plan_cold_mixture, .disk = DISK_SLOW},
};

TEST_RUNS(a_request_that_needs_no_read_does_not_wait_for_a_crowd_that_does,
          COUNT_OF(waiting_scenarios)) {
    const struct waiting_scenario *scenario = &waiting_scenarios[run];
    struct actor *bystanders = actors + WAITING_COUNT;
    uint64_t asked_ms[NEWCOMER_COUNT] = {0};
    network_prepare_large(160);
    network_start((struct net_config){.transfer_bytes = TRANSFER_BYTES});
    store_shared_values();
    store_cold_values();
    world.fake.holds_reads = true;
    for (struct actor *actor = actors; actor < bystanders + NEWCOMER_COUNT; actor++) {
        *actor = (struct actor){.fd = network_dial("")};
        plan_with(actor, actor < bystanders ? scenario->plan : plan_warm);
    }
    for (uint64_t ms = 0, left_count = WAITING_COUNT; left_count; ms += TICK_MS) {
        EXPECT(ms < LONGEST_RUN_MS && world.server.metrics.buffer_bytes <= most_memory());
        left_count = 0;
        for (size_t i = 0; i < WAITING_COUNT; i++)
            left_count += !hurry(&actors[i]);
        EXPECT(ms > TRANSFER_STALL_MS || left_count > WAITING_COUNT / 2);
        for (size_t i = 0; i < NEWCOMER_COUNT && ms < HUNG_MS; i++) {
            if (ms < asked_ms[i])
                continue;
            if (ms - asked_ms[i] > BYSTANDER_MS)
                ck_abort_msg("%s: bystander %zu is still waiting", scenario->name, i);
            if (hurry(&bystanders[i])) {
                bystanders[i].request.done = bystanders[i].reply.done = 0;
                asked_ms[i] = ms + 500;
            }
        }
        tick(scenario->disk, ms);
    }
    ck_assert(world.server.metrics.buffer_waits && !world.server.metrics.buffer_reclaims);
    for (struct actor *actor = actors; actor < bystanders + NEWCOMER_COUNT; actor++)
        forget(actor);
    network_stop();
}
