/* Random pipelines from several clients against a plain dictionary, on a device that completes late
 * and out of order. A reply is written at the instant that its command takes effect, so checking
 * each client's output right after its step replays the commands in their true order. */
#include <inttypes.h>

#include "unit/unit.h"

enum {
    CLIENTS = 6,
    KEYS = 500,
    DEPTH = 12,
    COMMANDS = 30000,
    MOST_VALUE_BYTES = 12000,
    SPANNING_SLAB_BYTES = 4096,
    /* That may be moved while one command waits. */
    MOST_WAITED_SLABS = 64 + 32,
};

enum verb {
    GETS,
    SET,
    ADD,
    REPLACE,
    APPEND,
    PREPEND,
    CAS,
    INCR,
    DELETE,
    TOUCH,
    FLUSH,
    FLUSH_PREFIX,
};
static const char *const verb_names[] = {"gets",   "set",     "add",       "replace",
                                         "append", "prepend", "cas",       "incr",
                                         "delete", "touch",   "flush_all", "flush_prefix"};

struct command_sent {
    enum verb verb;
    unsigned key, flags, ttl;
    unsigned prefix_digits; /* of the key's three, for flush_prefix */
    uint64_t cas;
    char value[MOST_VALUE_BYTES];
};

static struct entry {
    bool is_present;
    unsigned flags;
    uint32_t expiry;
    uint64_t cas, last_seen_cas; /* the first is zero from a write until it is next seen */
    char value[2 * MOST_VALUE_BYTES];
} dictionary[KEYS];

static struct player {
    struct client client;
    struct command_sent queue[DEPTH];
    unsigned sent, answered;
    uint64_t work_at_last_answer;
} players[CLIENTS];

enum trait {
    QUICK_DISK = 0,
    SLOW_DISK = 1 << 0,
    SLOWEST_DISK = 1 << 1,
    FIFO = 1 << 2,
    WARM = 1 << 3,     /* --warm-restart */
    KILLED = 1 << 4,   /* --warm-restart=always */
    SPANNING = 1 << 5, /* items of up to three slabs, and all the streams */
    WRITE_LIMIT = 1 << 6,
    MOST_WRITES_FAIL = 1 << 7,
};

static const struct scenario {
    const char *name;
    size_t device_slabs;
    unsigned traits;
} * scenario;
#define SCENARIO(device_slabs, traits)                                                             \
    { #device_slabs " slabs, " #traits, device_slabs, traits }

static bool has(enum trait trait) {
    return scenario->traits & trait;
}

static uint64_t random_state, answered_count;
static bool may_lose_items;
static uint64_t largest_item;

static unsigned pick(unsigned limit) {
    return (unsigned)random_below(&random_state, limit);
}

static void invent(struct command_sent *command) {
    static const enum verb mix[] = {GETS, GETS,    GETS,   GETS,    GETS, SET,  SET,    SET,
                                    ADD,  REPLACE, APPEND, PREPEND, CAS,  INCR, DELETE, TOUCH};
    command->verb = pick(8000) ? mix[pick(COUNT_OF(mix))] : FLUSH;
    command->verb = pick(250) ? command->verb : FLUSH_PREFIX;
    command->prefix_digits = pick(20) ? 2 + pick(2) : 1;
    command->key = pick(1 + pick(KEYS));
    command->flags = pick(1000000);
    command->ttl = pick(4) ? 0 : 1 + pick(20);
    command->cas = dictionary[command->key].last_seen_cas;
    int length = (int)(1 + pick((unsigned[]){8, 90, 900, (unsigned)largest_item / 4 * 3}[pick(4)]));
    bool is_counter = command->verb <= REPLACE && length < 8;
    snprintf(command->value, sizeof command->value, is_counter ? "%0*u" : "v%0*u", length,
             pick(1000));
}

static void send_command(struct player *player) {
    struct command_sent *c = &player->queue[player->sent++ % DEPTH];
    invent(c);
    char text[2 * MOST_VALUE_BYTES];
    char *end = text + sprintf(text, "%s", verb_names[c->verb]);
    if (c->verb != FLUSH)
        end += sprintf(end, " k%03u", c->key);
    if (c->verb == FLUSH_PREFIX)
        end -= 3 - c->prefix_digits;
    if (c->verb == INCR || c->verb == TOUCH)
        end += sprintf(end, " %u", c->ttl);
    if (c->verb >= SET && c->verb <= CAS) {
        end += sprintf(end, " %u %u %zu", c->flags, c->ttl, strlen(c->value));
        if (c->verb == CAS)
            end += sprintf(end, " %" PRIu64, c->cas);
        end += sprintf(end, "\r\n%s", c->value);
    }
    sprintf(end, "\r\n");
    client_send(&player->client, text_span(text));
}

static char *take_line(char **output) {
    char *line = *output, *end = strstr(line, "\r\n");
    EXPECT(end != NULL);
    *end = '\0';
    *output = end + 2;
    return line;
}

static uint32_t expiry_of(const struct command_sent *command) {
    return command->ttl ? world.clock.now + command->ttl : 0;
}

/* Each of these returns the reply that the dictionary expects. */

static const char *apply_gets(struct entry *entry, unsigned key, const char *line, char **output) {
    char header[64];
    int length = sprintf(header, "VALUE k%03u %u %zu ", key, entry->flags, strlen(entry->value));
    if (strncmp(line, header, (size_t)length) != 0)
        return "another VALUE line";
    uint64_t cas = strtoull(line + length, NULL, 10);
    EXPECT(entry->cas ? cas == entry->cas : cas > entry->last_seen_cas);
    entry->cas = entry->last_seen_cas = cas;
    EXPECT(strcmp(take_line(output), entry->value) == 0 && strcmp(take_line(output), "END") == 0);
    return line;
}

static const char *apply_store(struct entry *entry, const struct command_sent *command) {
    char joined[2 * sizeof entry->value];
    if (command->verb == APPEND || command->verb == PREPEND) {
        bool is_append = command->verb == APPEND;
        int length = sprintf(joined, "%s%s", is_append ? entry->value : command->value,
                             is_append ? command->value : entry->value);
        if (item_size(4, (size_t)length) > largest_item)
            return "NOT_STORED";
        memcpy(entry->value, joined, (size_t)length + 1);
    } else {
        memcpy(entry->value, command->value, strlen(command->value) + 1);
        entry->flags = command->flags;
        entry->expiry = expiry_of(command);
    }
    entry->is_present = true;
    entry->cas = 0;
    return "STORED";
}

static const char *apply_incr(struct entry *entry, const struct command_sent *command) {
    static char number[32];
    char *end;
    unsigned long long value = strtoull(entry->value, &end, 10);
    if (end == entry->value || (*end && *end != ' '))
        return "CLIENT_ERROR cannot increment or decrement non-numeric value";
    sprintf(number, "%llu", value + command->ttl);
    sprintf(entry->value, "%-*s", (int)strlen(entry->value), number);
    entry->cas = 0;
    return number;
}

static const char *apply_to_present(struct entry *entry, const struct command_sent *command,
                                    const char *line, char **output) {
    switch (command->verb) {
    case GETS:
        return apply_gets(entry, command->key, line, output);
    case ADD:
        return "NOT_STORED";
    case CAS:
        return entry->cas && entry->cas == command->cas ? apply_store(entry, command) : "EXISTS";
    case INCR:
        return apply_incr(entry, command);
    case DELETE:
        entry->is_present = false;
        return "DELETED";
    case TOUCH:
        entry->expiry = expiry_of(command);
        return "TOUCHED";
    default:
        return apply_store(entry, command);
    }
}

static const char *apply_flush_prefix(const struct command_sent *command, const char *line) {
    if (strstr(line, "SERVER_ERROR too many") &&
        world_metrics(&world).prefix_flushes == WORLD_MAX_PREFIX_FLUSHES)
        return line;
    unsigned keys_each = (unsigned[]){0, 100, 10, 1}[command->prefix_digits];
    for (unsigned key = 0; key < KEYS; key++)
        dictionary[key].is_present &= key / keys_each != command->key / keys_each;
    return "OK";
}

static const char *reply_if_absent(enum verb verb) {
    if (verb == GETS)
        return "END";
    return verb <= ADD ? "STORED" : verb <= PREPEND ? "NOT_STORED" : "NOT_FOUND";
}

static void check_reply(const struct command_sent *command, char **output) {
    struct entry *entry = &dictionary[command->key];
    const char *line = take_line(output), *expected = reply_if_absent(command->verb);
    bool is_join = command->verb == APPEND || command->verb == PREPEND;
    bool would_not_fit =
        is_join && item_size(4, strlen(entry->value) + strlen(command->value)) > largest_item;
    if ((entry->expiry && entry->expiry <= world.clock.now) ||
        (may_lose_items && !would_not_fit && strcmp(line, expected) == 0))
        entry->is_present = false; /* and it must not come back */

    if (command->verb == FLUSH) {
        for (size_t key = 0; key < KEYS; key++)
            dictionary[key].is_present = false;
        expected = "OK";
    } else if (command->verb == FLUSH_PREFIX) {
        expected = apply_flush_prefix(command, line);
    } else if (entry->is_present) {
        expected = apply_to_present(entry, command, line, output);
    } else if (command->verb == SET || command->verb == ADD) {
        apply_store(entry, command);
    }
    if (strcmp(line, expected) != 0)
        ck_abort_msg("%s: %s k%03u: got '%s', expected '%s'", scenario->name,
                     verb_names[command->verb], command->key, line, expected);
}

static void reconnect(struct player *player) {
    client_close(&player->client);
    client_open(&player->client, &world);
    player->answered = player->sent;
}

static void check_wait(struct player *player, bool has_answer) {
    uint64_t work = world_reclaimed_slabs(&world);
    if (has_answer || !run_awaits_store(player->client.status) ||
        work < player->work_at_last_answer)
        player->work_at_last_answer = work;
    EXPECT(work - player->work_at_last_answer <= MOST_WAITED_SLABS);
}

static void play(struct player *player) {
    struct client *conversation = &player->client;
    for (unsigned burst = pick(DEPTH); burst && player->sent - player->answered < DEPTH; burst--)
        if (conversation->input_length < 32 * KB)
            send_command(player);
    conversation->refuses_room = pick(20) == 0;
    client_step(conversation);
    check_wait(player, client_take_output(conversation).length > 0);
    for (char *output = conversation->output; *output; answered_count++)
        check_reply(&player->queue[player->answered++ % DEPTH], &output);
    if (conversation->status == RUN_CLOSE || pick(300) == 0)
        reconnect(player);
}

static void restart(void) {
    for (size_t i = 0; i < CLIENTS; i++)
        client_close(&players[i].client);
    if (world.cache.survives_kills && pick(4))
        unit_kill();
    else
        unit_stop();
    world.cache.config.index_bytes = (64 + 64 * pick(2)) * KB;
    unit_start();
    world_recount(&world);
    for (size_t i = 0; i < CLIENTS; i++) {
        client_open(&players[i].client, &world);
        players[i].answered = players[i].sent;
    }
}

/* Every item that the usage counters count can be read, and no other. */
static void check_usage_counters(void) {
    unit_allocation_failure_per_mille = world.fake.read_error_per_mille = 0;
    world.fake.garble_per_mille = 0;
    unit_refuses_walks = false;
    world_settle(&world);
    world_recount(&world);
    uint64_t found = 0;
    for (unsigned key = 0; key < KEYS; key++)
        found += client_ask(&client, "mg k%03u u|", key)[0] == 'H';
    ck_assert_uint_eq(world_metrics(&world).curr_items, found);
    ck_assert_uint_eq(world_metrics(&world).read_buffer_bytes, 0);
    for (unsigned key = 0; key < KEYS; key++)
        client_ask(&client, "delete k%03u|", key);
    ck_assert_uint_eq(world_metrics(&world).bytes, 0);
}

static bool must_keep_live_items;

static void turn(void) {
    struct store_metrics before = world_metrics(&world);
    world_turn(&world);
    if (must_keep_live_items && world_metrics(&world).evictions > before.evictions)
        EXPECT(before.bytes * 100 >= (world.fake.size - LABEL_BYTES) * 60);
}

static void run_model(int seed, bool restarts) {
    random_state = world.fake.random = (uint64_t)seed;
    world.fake.delay_per_mille = has(SLOWEST_DISK) ? 970 : has(SLOW_DISK) ? 800 : 300;
    for (size_t i = 0; i < CLIENTS; i++)
        client_open(&players[i].client, &world);
    uint64_t turns_per_recount = world.cache.config.index_bytes / (4 * KB); /* it walks the index */
    for (uint64_t turns = 0; answered_count < COMMANDS; turns++) {
        EXPECT(turns < (uint64_t)200 * COMMANDS);
        for (unsigned plays = pick(CLIENTS); plays; plays--)
            play(&players[pick(CLIENTS)]);
        turn();
        if (turns % turns_per_recount == 0)
            world_recount(&world);
        if (pick(300) == 0)
            world_pass_seconds(&world, 1);
        if (pick(200) == 0) /* so that items move, and restarts come, while flushes are under way */
            unit_refuses_walks = !unit_refuses_walks;
        if (restarts && pick(400) == 0)
            restart();
    }
    for (size_t i = 0; i < CLIENTS; i++)
        client_close(&players[i].client);
    check_usage_counters();
}

static void prepare(const struct scenario *chosen) {
    struct store_config *config = &world.cache.config;
    scenario = chosen;
    unit_prepare(scenario->device_slabs);
    config->eviction = has(FIFO) ? STORE_EVICT_FIFO : STORE_EVICT_CLOCK;
    config->keeps_room_to_save = has(WARM) || has(KILLED);
    world.cache.survives_kills = has(KILLED);
    config->max_write_rate = has(WRITE_LIMIT) ? 20 * KB : 0;
    config->memory_bytes = (uint64_t)10 * WORLD_SLAB_BYTES;
    largest_item = 4096;
    if (has(SPANNING)) {
        config->classes =
            (struct class_config){SPANNING_SLAB_BYTES, .profile = {3, {128, 1024, 2032}}};
        config->max_item_bytes = largest_item = MOST_VALUE_BYTES;
    }
}

static const struct scenario roomy[] = {
    SCENARIO(4096, QUICK_DISK),
    SCENARIO(4096, WARM | SLOW_DISK),
    SCENARIO(4096, SPANNING | SLOWEST_DISK),
    SCENARIO(4096, WARM | SPANNING | QUICK_DISK),
    SCENARIO(4096, FIFO | SLOW_DISK),
    SCENARIO(4096, WARM | SLOWEST_DISK),
    SCENARIO(4096, SPANNING | QUICK_DISK),
    SCENARIO(4096, WARM | SPANNING | SLOW_DISK),
};

TEST_RUNS(with_room_nothing_is_ever_lost, COUNT_OF(roomy)) {
    prepare(&roomy[run]);
    unit_start();
    run_model(run, has(WARM));
    ck_assert_uint_eq(world_metrics(&world).evictions + world_metrics(&world).checksum_errors, 0);
}

/* The live items come to about 60% of it, at times more and at times less. */
static const struct scenario snug[] = {
    SCENARIO(18, QUICK_DISK),
    SCENARIO(18, WARM | SLOW_DISK),
    SCENARIO(36, SPANNING | SLOWEST_DISK),
    SCENARIO(36, WARM | SPANNING | QUICK_DISK),
};

TEST_RUNS(nothing_is_evicted_while_little_is_live, COUNT_OF(snug)) {
    prepare(&snug[run]);
    unit_start();
    may_lose_items = must_keep_live_items = true;
    run_model(run, false);
    ck_assert_uint_gt(world_metrics(&world).compacted_items, 100);
    ck_assert_uint_eq(world_metrics(&world).checksum_errors, 0);
}

static const struct scenario cramped[] = {
    SCENARIO(2, QUICK_DISK),
    SCENARIO(2, SLOW_DISK),
    SCENARIO(2, SPANNING | SLOWEST_DISK),
    SCENARIO(2, SPANNING | QUICK_DISK),
    SCENARIO(10, FIFO | SLOW_DISK),
    SCENARIO(10, WARM | SLOWEST_DISK),
    SCENARIO(10, SPANNING | QUICK_DISK),
    SCENARIO(10, WARM | SPANNING | SLOW_DISK),
    SCENARIO(9, SLOWEST_DISK),
    SCENARIO(16, FIFO | WARM | QUICK_DISK),
    SCENARIO(9, SPANNING | SLOW_DISK),
    SCENARIO(16, WARM | SPANNING | SLOWEST_DISK),
};

TEST_RUNS(under_eviction_nothing_is_ever_wrong, COUNT_OF(cramped)) {
    prepare(&cramped[run]);
    unit_start();
    may_lose_items = true;
    run_model(run, false);
    ck_assert_uint_gt(world_metrics(&world).evict_time, 10);
    ck_assert_uint_eq(world_metrics(&world).checksum_errors, 0);
}

/* The smaller device has to evict, and the larger one compacts. */
static const struct scenario long_regions[] = {
    SCENARIO(176, SPANNING | QUICK_DISK),         SCENARIO(176, WARM | SPANNING | SLOW_DISK),
    SCENARIO(256, SPANNING | SLOWEST_DISK),       SCENARIO(256, WARM | SPANNING | QUICK_DISK),
    SCENARIO(256, SPANNING | KILLED | SLOW_DISK), SCENARIO(256, SPANNING | KILLED | SLOWEST_DISK),
};

TEST_RUNS(with_64_slabs_a_region_and_a_sparse_index_nothing_is_ever_wrong, COUNT_OF(long_regions)) {
    prepare(&long_regions[run]);
    world.cache.config.region_slots = 64;
    world.cache.config.index_bytes = has(KILLED) ? MB : 32 * MB;
    unit_start();
    may_lose_items = true;
    run_model(run, has(KILLED));
    struct store_metrics metrics = world_metrics(&world);
    ck_assert(!world_logged(&world, "damaged"));
    if (!has(KILLED))
        ck_assert_uint_gt(metrics.regions_evicted + metrics.regions_reclaimed, 2);
    ck_assert(!world_logged(&world, "checksum"));
}

static const struct scenario killed[] = {
    SCENARIO(20, KILLED | QUICK_DISK),
    SCENARIO(20, KILLED | SLOW_DISK),
    SCENARIO(20, SPANNING | KILLED | SLOWEST_DISK),
    SCENARIO(20, SPANNING | KILLED | QUICK_DISK),
    SCENARIO(20, FIFO | KILLED | WRITE_LIMIT | SLOW_DISK),
    SCENARIO(20, KILLED | WRITE_LIMIT | SLOWEST_DISK),
    SCENARIO(20, SPANNING | KILLED | WRITE_LIMIT | QUICK_DISK),
    SCENARIO(20, SPANNING | KILLED | WRITE_LIMIT | SLOW_DISK),
};

TEST_RUNS(through_kills_and_a_limit_on_writes_nothing_is_ever_wrong, COUNT_OF(killed)) {
    prepare(&killed[run]);
    unit_start();
    may_lose_items = true;
    run_model(run, true);
    ck_assert(world_logged(&world, "recovered") && !world_logged(&world, "damaged"));
    ck_assert(!world_logged(&world, "checksum"));
}

static const struct scenario failing[] = {
    SCENARIO(24, QUICK_DISK),
    SCENARIO(24, WARM | SLOW_DISK),
    SCENARIO(24, SPANNING | SLOWEST_DISK),
    SCENARIO(24, WARM | SPANNING | QUICK_DISK),
    SCENARIO(24, FIFO | SLOW_DISK),
    SCENARIO(24, WARM | SLOWEST_DISK),
    SCENARIO(24, SPANNING | QUICK_DISK),
    SCENARIO(24, WARM | SPANNING | SLOW_DISK),
    SCENARIO(24, MOST_WRITES_FAIL | SLOWEST_DISK),
    SCENARIO(24, FIFO | WARM | MOST_WRITES_FAIL | QUICK_DISK),
    SCENARIO(24, SPANNING | MOST_WRITES_FAIL | SLOW_DISK),
    SCENARIO(24, WARM | SPANNING | MOST_WRITES_FAIL | SLOWEST_DISK),
};

TEST_RUNS(with_a_failing_device_and_failing_allocations_nothing_is_ever_wrong, COUNT_OF(failing)) {
    prepare(&failing[run]);
    unit_start();
    may_lose_items = true;
    world.fake.read_error_per_mille = world.fake.garble_per_mille = 40;
    world.fake.write_error_per_mille = has(MOST_WRITES_FAIL) ? 600 : 60;
    world.fake.lost_write_per_mille = 60;
    unit_allocation_failure_per_mille = 300;
    run_model(run, false);
    ck_assert_uint_gt(world_metrics(&world).lost_items, 0);
    ck_assert_uint_gt(world_metrics(&world).checksum_errors, 0);
}
