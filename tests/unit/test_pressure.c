/* Large values, and what becomes of one client or another when transfer memory is short. */
#include <inttypes.h>
#include <unistd.h>

#include "proto/text/fc_text_framing.h"
#include "unit/network.h"

#define VALUE_BYTES ((size_t)NETWORK_LARGEST_VALUE_BYTES)
#define STALL_MS ((uint64_t)TRANSFER_STALL_MS + 2 * (uint64_t)STALL_CHECK_MS)
#define NO_MEMORY "SERVER_ERROR out of memory storing object\r\n"

static const struct server_metrics *const metrics = &world.server.metrics;

static void start(size_t transfer_bytes) {
    network_prepare_large(64);
    network_start((struct net_config){.transfer_bytes = transfer_bytes});
}

/* `head`, `length` of `filler`, and `tail`. Valid until the next call. */
static struct span text_of(const char *head, char filler, size_t length, const char *tail) {
    static char bytes[TEXT_MAX_KEYS_LINE_BYTES + KB];
    char *end = stpcpy(bytes, head);
    memset(end, filler, length);
    return (struct span){bytes, (size_t)(stpcpy(end + length, tail) - bytes)};
}

static struct span set_of(const char *key, char filler) {
    char head[64];
    snprintf(head, sizeof head, "set %s 0 0 %zu\r\n", key, VALUE_BYTES);
    return text_of(head, filler, VALUE_BYTES, "\r\n");
}

static struct span part_of(struct span text, size_t from, size_t to) {
    return (struct span){text.bytes + from, min_u64(to, text.length) - from};
}

/* Keeps sending, and returns how many milliseconds that took. */
static uint64_t persist(int fd, struct span request) {
    uint64_t ms = 0;
    for (size_t sent = 0;
         (sent += network_offer(fd, part_of(request, sent, SIZE_MAX))) < request.length; ms += 50) {
        EXPECT(ms < 60000);
        network_pass_ms(50);
    }
    return ms;
}

static void store(const char *key, char filler) {
    int fd = network_dial("");
    persist(fd, set_of(key, filler));
    const char *heard = "";
    /* The reclaimer may need some turns in which neither the network nor the device is busy. */
    for (int tries = 0; tries < 50 && !*heard; tries++)
        heard = network_heard(fd);
    EXPECT(strcmp(heard, "STORED\r\n") == 0);
    close(fd);
}

static void push_to_device(void) {
    for (char key[] = "filler-a"; key[7] <= 'z'; key[7]++)
        store(key, '.');
}

static void expect_value(int fd, char filler) {
    struct span reply = network_read_all(fd);
    struct span expected = text_of("VA 500000\r\n", filler, VALUE_BYTES, "\r\n");
    EXPECT(reply.length == expected.length && !memcmp(reply.bytes, expected.bytes, reply.length));
}

/* Returns the first of them. */
static int stall_uploads(size_t count, size_t sent_bytes) {
    int first = -1;
    for (size_t i = 0; i < count; i++) {
        int fd = network_dial("");
        network_offer(fd, part_of(set_of("stalled", 's'), 0, sent_bytes));
        first = i ? first : fd;
    }
    return first;
}

TEST_RUNS(a_value_that_is_overwritten_or_evicted_while_it_is_sent_arrives_whole, 2) {
    start(64 * MB);
    store("a", 'x');
    if (run)
        push_to_device();
    int reader = network_dial("mg a v\r\n");
    network_settle();
    ck_assert_uint_ge(metrics->buffer_bytes, VALUE_BYTES);
    store("a", 'y');
    for (int lap = 0; lap < 6; lap++)
        push_to_device();
    expect_value(reader, 'x');
    network_stop();
}

TEST(a_value_that_is_arriving_outlasts_the_memory_that_it_began_in) {
    start(64 * MB);
    int fd = network_dial("");
    network_offer(fd, part_of(set_of("a", 'x'), 0, 100 * KB));
    push_to_device();
    ck_assert_str_eq(network_heard(network_dial("mg a v\r\n")), "EN\r\n");
    network_offer(fd, part_of(set_of("a", 'x'), 100 * KB, SIZE_MAX));
    ck_assert_str_eq(network_heard(fd), "STORED\r\n");
    expect_value(network_dial("mg a v\r\n"), 'x');
    network_stop();
}

TEST(a_large_value_may_be_split_anywhere_and_its_line_end_is_checked) {
    const size_t length = 40000, head = strlen("set a 0 0 40000\r\n");
    const size_t cuts[] = {
        head,          head + 1,          2 * KB,           33 * KB, head + length - 1,
        head + length, head + length + 1, head + length + 2};
    start(64 * MB);
    int fd = network_dial("");
    for (size_t i = 0; i < 2 * COUNT_OF(cuts); i++) {
        struct span request =
            text_of("set a 0 0 40000\r\n", 'x', length, i % 2 ? "\r\nmg a s\r\n" : "\r!mn\r\n");
        network_offer(fd, part_of(request, 0, cuts[i / 2]));
        network_offer(fd, part_of(request, cuts[i / 2], SIZE_MAX));
        ck_assert_str_eq(network_heard(fd), i % 2 ? "STORED\r\nHD s40000\r\n"
                                                  : "CLIENT_ERROR bad data chunk\r\nMN\r\n");
    }
    network_stop();
}

TEST(announcing_a_value_takes_no_memory) {
    start(4 * MB);
    stall_uploads(200, KB);
    ck_assert_uint_le(metrics->buffer_bytes, 200 * (MBUF_SMALL_BYTES + 64));
    ck_assert_uint_eq(persist(network_dial(""), set_of("a", 'x')), 0);
    network_stop();
}

TEST(announcing_a_value_takes_no_memory_on_a_connection_that_has_sent_one_before) {
    start(4 * MB);
    int fd = network_dial("");
    persist(fd, set_of("a", 'x'));
    ck_assert_str_eq(network_heard(fd), "STORED\r\n");
    network_offer(fd, part_of(set_of("a", 'x'), 0, KB));
    ck_assert_uint_le(metrics->buffer_bytes, MBUF_SMALL_BYTES + 64);
    network_stop();
}

TEST(a_stalled_value_is_refused_and_its_connection_goes_on) {
    start(4 * MB);
    store("stalled", 'o');
    int first = stall_uploads(200, 100 * KB), honest = network_dial("");
    ck_assert_str_eq(network_heard(network_dial("ms small 1\r\nx\r\n")), "HD\r\n");
    ck_assert_uint_le(persist(honest, set_of("a", 'x')), STALL_MS);
    ck_assert_str_eq(network_heard(honest), "STORED\r\n");
    network_pass_ms(STALL_MS);
    ck_assert_str_eq(network_heard(first), NO_MEMORY);
    network_offer(first, part_of(set_of("stalled", 's'), 100 * KB, SIZE_MAX));
    network_offer(first, text_span("mg stalled\r\n"));
    ck_assert_str_eq(network_heard(first), "EN\r\n");
    network_stop();
}

TEST(the_middle_of_a_short_line_is_left_alone_and_that_of_a_long_one_is_not) {
    start(4 * MB);
    int brief = network_dial(""), lengthy = network_dial("");
    network_offer(brief, text_of("get", ' ', 20 * KB, "a\r\nget ab"));
    network_offer(lengthy, text_of("get", ' ', 300 * KB, ""));
    for (int i = 0; i < 10; i++)
        network_offer(network_dial(""), text_of("get", ' ', 300 * KB, ""));
    network_pass_ms(3 * STALL_MS);
    network_offer(brief, text_span("c\r\n"));
    ck_assert_str_eq(network_heard(brief), "END\r\nEND\r\n");
    ck_assert_str_eq(network_heard(lengthy),
                     "SERVER_ERROR out of memory reading request\r\n<closed>");
    network_stop();
}

TEST(the_longest_line_is_served_with_any_memory_and_takes_no_byte_of_the_next) {
    start(MB);
    int fd = network_dial("");
    persist(fd, text_of("get a", ' ', TEXT_MAX_KEYS_LINE_BYTES - 6, "\r\nget b"));
    ck_assert_str_eq(network_heard(fd), "END\r\n");
    ck_assert_uint_le(metrics->buffer_bytes, MBUF_SMALL_BYTES + 64);
    persist(fd, text_of("", ' ', TEXT_MAX_KEYS_LINE_BYTES, "\r\nmn\r\n"));
    ck_assert_str_eq(network_heard(fd), "CLIENT_ERROR line too long\r\nMN\r\n");
    network_stop();
}

TEST(readers_that_pause_cost_one_read_for_each_hit_while_memory_lasts) {
    int fds[40];
    start(512 * MB);
    store("a", 'x');
    push_to_device();
    uint64_t reads = world.device.metrics.device_reads;
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        fds[i] = network_dial("mg a u v\r\nmg a u v\r\nmg a u v\r\n");
    network_pass_ms(10 * STALL_MS);
    for (size_t total = 0, rounds = 0; total < COUNT_OF(fds) * 3 * (VALUE_BYTES + 13); rounds++) {
        EXPECT(rounds < 1000);
        total += network_read_all(fds[rounds % COUNT_OF(fds)]).length;
    }
    ck_assert_uint_le(world.device.metrics.device_reads - reads, 3 * COUNT_OF(fds));
    ck_assert(!metrics->buffer_releases && !metrics->buffer_reclaims);
    network_stop();
}

TEST_RUNS(readers_hold_no_read_while_they_wait_for_a_copy_in_memory, 2) {
    network_prepare_large(64);
    world.cache.config.memory_bytes = 16 * MB;
    network_start((struct net_config){.transfer_bytes = 16 * MB});
    store("a", 'x');
    push_to_device();
    push_to_device();
    for (int i = 0; i < 100; i++)
        network_dial("mg a v\r\n");
    while (network_turn())
        continue;
    /* Their reads are under way when the item comes into memory, or into the hot tier. */
    if (run)
        client_ask(&client, "ms a %zu|%*s|", VALUE_BYTES, (int)VALUE_BYTES, "");
    network_settle();
    LIST_FOR_EACH (link, &net.connections.all) {
        const struct account *account =
            &CONTAINER_OF(link, struct connection, all_link)->source.account;
        EXPECT(!account_is_queued(account) || !account->total_bytes);
    }
    ck_assert_uint_gt(world.device.metrics.device_reads, 2);
    network_stop();
}

/* Has each ask for a value, and read none of it until they have all had their turn at memory. */
static void dial_idle_readers(int *fds, size_t count, const char *request) {
    for (size_t i = 0; i < count; i++)
        fds[i] = network_dial(request);
    network_settle();
    for (size_t i = 0; i < count; i++)
        network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
}

static void expect_values(const int *fds, size_t count, char filler) {
    for (size_t i = 0; i < count; i++)
        expect_value(fds[i], filler);
}

TEST_RUNS(idle_readers_hold_up_no_one_and_lose_nothing, 2) {
    int fds[100];
    start(4 * MB);
    store("a", 'x');
    if (run)
        push_to_device();
    dial_idle_readers(fds, COUNT_OF(fds), "mg a u v\r\n");
    int newcomer = network_dial("mg a u v\r\n");
    network_settle();
    network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    expect_value(newcomer, 'x');
    network_pass_ms(10 * STALL_MS);
    expect_values(fds, COUNT_OF(fds), 'x');
    ck_assert(metrics->buffer_releases > 90 && !metrics->buffer_reclaims);
    ck_assert_uint_le(world.device.metrics.device_read_bytes, VALUE_BYTES * 2 * 101);
    network_stop();
}

TEST(a_slow_reader_has_only_a_few_pieces_read_again_at_a_time) {
    static char bytes[16 * KB];
    int fds[40];
    size_t total = 0;
    start(MB);
    store("a", 'x');
    push_to_device();
    network_limit_socket_buffers(32 * KB);
    dial_idle_readers(fds, COUNT_OF(fds), "mg a u v\r\n");
    for (size_t rounds = 0; total < COUNT_OF(fds) * (VALUE_BYTES + 13); rounds++) {
        EXPECT(rounds < 1000);
        for (size_t i = 0; i < COUNT_OF(fds); i++) {
            ssize_t length = recv(fds[i], bytes, sizeof bytes, 0);
            total += length > 0 ? (size_t)length : 0;
        }
        for (int i = 0; i < 10; i++)
            network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
    ck_assert(metrics->buffer_releases > 5 * COUNT_OF(fds) && !metrics->buffer_reclaims);
    ck_assert_uint_le(world.device.metrics.device_read_bytes, 5 * total);
    network_stop();
}

/* From memory and from the device; and then whether the drain comes by, and when. */
TEST_RUNS(a_value_that_was_let_go_arrives_whole_after_an_overwrite_or_a_flush, 8) {
    int fds[30];
    start(4 * MB);
    store("a", 'x');
    if (run % 4 == 1)
        push_to_device();
    dial_idle_readers(fds, COUNT_OF(fds), "mg a u v\r\n");
    if (run % 4 == 2)
        push_to_device();
    if (run >= 4)
        store_flush(world.server.store, 0);
    store("a", 'y');
    if (run % 4 == 3)
        push_to_device();
    network_pass_ms(10 * STALL_MS);
    expect_values(fds, COUNT_OF(fds), 'x');
    ck_assert(metrics->buffer_releases > 20 && !metrics->buffer_reclaims);
    network_stop();
}

/* Valid until the next call. */
static const char *key_of(size_t number) {
    static char key[32];
    snprintf(key, sizeof key, "k%zu", number);
    return key;
}

/* The values end up in memory, in stream buffers and on the device. */
static void dial_readers_of_own_values(int *fds, size_t count) {
    for (size_t i = 0; i < count; i++) {
        char request[64];
        store(key_of(i), (char)('a' + i));
        snprintf(request, sizeof request, "mg %s u v\r\n", key_of(i));
        dial_idle_readers(&fds[i], 1, request);
        network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
}

/* Together they are far more than may be copied aside. */
TEST_RUNS(dead_values_wait_on_the_device_for_their_readers_while_it_has_other_room, 6) {
    int fds[24];
    network_prepare_large(64);
    if (run >= 3) { /* which makes them oversized */
        world.cache.config.classes = (struct class_config){256 * KB, 84, 1.25, {2, {128, 250000}}};
        world.cache.config.max_item_bytes = MB;
    }
    network_start((struct net_config){.transfer_bytes = 2 * MB});
    dial_readers_of_own_values(fds, COUNT_OF(fds));
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        if (run % 3 == 0)
            EXPECT(strcmp(client_ask(&client, "md %s|", key_of(i)), "HD|") == 0);
        else if (run % 3 == 1)
            store(key_of(i), '.');
        else
            store_flush(world.server.store, 0);
    }
    for (int lap = 0; lap < 8; lap++)
        push_to_device();
    network_pass_ms(2 * STALL_MS);
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        expect_value(fds[i], (char)('a' + i));
    network_stop();
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);
}

static const struct full_scenario {
    const char *name;
    size_t reader_count;
    bool closes_some;
} full_scenarios[] = {
    {.name = "readers hold a tenth of the device", .reader_count = 12},
    {.name = "readers hold half of the device", .reader_count = 64, .closes_some = true},
};

TEST_RUNS(readers_of_dead_values_on_a_full_device_are_closed_only_if_they_hold_much_of_it,
          COUNT_OF(full_scenarios)) {
    const struct full_scenario *scenario = &full_scenarios[run];
    int fds[64];
    uint64_t closed_count = 0;
    start(2 * MB);
    dial_readers_of_own_values(fds, scenario->reader_count);
    store_flush(world.server.store, 0);
    for (size_t i = 0; i < 400; i++) /* three times the device, all of it live */
        store(key_of(i), '.');
    for (size_t i = 0; i < scenario->reader_count; i++) {
        struct span reply = network_read_all(fds[i]);
        struct span whole = text_of("VA 500000\r\n", (char)('a' + i), VALUE_BYTES, "\r\n");
        ck_assert_mem_eq(reply.bytes, whole.bytes, reply.length);
        closed_count += reply.length < whole.length;
    }
    ck_assert_uint_eq(metrics->buffer_reclaims, closed_count);
    ck_assert_msg((closed_count > 0) == scenario->closes_some, "%s", scenario->name);
    ck_assert_uint_lt(closed_count, scenario->reader_count / 2);
    ck_assert(world_logged(&world, "value left the cache") == scenario->closes_some);
    network_stop();
}

enum {
    SPREAD_COUNT = 110, /* readers, which is nearly one for each slot */
    SPREAD_BYTES = 80000,
    OTHER_BYTES = 7000,
    OTHER_COUNT = 3600, /* 40% of the device */
};

static void overwrite_others(uint64_t *seed, size_t bytes) {
    for (size_t i = 0; i < bytes / OTHER_BYTES; i++)
        client_ask(&client, "ms other%" PRIu64 " %d|%*s|", random_below(seed, OTHER_COUNT),
                   OTHER_BYTES, OTHER_BYTES, "");
}

static const struct spread_scenario {
    const char *name;
    bool dies_late; /* after compaction has moved it while it was live */
    bool is_flushed, has_leavers;
} spread_scenarios[] = {
    {.name = "deleted"},
    {.name = "deleted a lap later", .dies_late = true},
    {.name = "flushed", .is_flushed = true},
    {.name = "a second reader of each leaves meanwhile", .has_leavers = true},
};

TEST_RUNS(readers_in_every_region_lose_nothing_while_the_device_is_half_full,
          COUNT_OF(spread_scenarios)) {
    const struct spread_scenario *scenario = &spread_scenarios[run];
    int fds[SPREAD_COUNT], leavers[SPREAD_COUNT];
    uint64_t seed = 1;
    start(MB);
    network_limit_socket_buffers(16 * KB);
    for (size_t i = 0; i < SPREAD_COUNT; i++) {
        char request[64];
        client_ask(&client, "ms %s %d|%s|", key_of(i), SPREAD_BYTES,
                   text_of("", (char)('a' + i % 26), SPREAD_BYTES, "").bytes);
        snprintf(request, sizeof request, "mg %s u v\r\n", key_of(i));
        dial_idle_readers(&fds[i], 1, request);
        dial_idle_readers(&leavers[i], scenario->has_leavers, request);
        overwrite_others(&seed, 500 * KB);
    }
    overwrite_others(&seed, scenario->dies_late ? 64 * MB : 0);
    if (scenario->is_flushed)
        store_flush(world.server.store, 0);
    for (size_t i = 0; i < SPREAD_COUNT; i++)
        client_ask(&client, "md %s|", key_of(i));
    for (size_t i = 0; i < SPREAD_COUNT; i++) {
        overwrite_others(&seed, MB);
        if (scenario->has_leavers)
            close(leavers[i]);
        network_turn();
    }
    for (size_t i = 0; i < SPREAD_COUNT; i++) {
        struct span reply = network_read_all(fds[i]);
        struct span whole = text_of("VA 80000\r\n", (char)('a' + i % 26), SPREAD_BYTES, "\r\n");
        ck_assert_msg(reply.length == whole.length &&
                          !memcmp(reply.bytes, whole.bytes, whole.length),
                      "%s: reader %zu", scenario->name, i);
    }
    struct store_metrics store_metrics = world_metrics(&world);
    ck_assert(!store_metrics.evictions && !store_metrics.checksum_errors);
    ck_assert_uint_gt(metrics->buffer_releases, SPREAD_COUNT / 2);
    network_stop();
}

/* Sparing their regions would leave too little room for the live items. */
TEST(readers_of_dead_values_cause_no_eviction_while_live_data_is_under_60_percent) {
    int fds[24];
    uint64_t seed = 1;
    start(2 * MB);
    dial_readers_of_own_values(fds, COUNT_OF(fds));
    store_flush(world.server.store, 0);
    for (size_t i = 0; i < 800; i++)
        store(key_of(random_below(&seed, 64 * MB / 100 * 59 / VALUE_BYTES)), '.');
    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    network_stop();
}

TEST(copies_of_values_that_may_not_be_written_keep_to_their_limit_and_the_idle_make_way) {
    int fds[3][10], others[10];
    network_prepare_large(64);
    world.cache.config.max_write_rate = 1;
    world.cache.config.eviction = STORE_EVICT_FIFO; /* which keeps none of the rate back */
    network_start((struct net_config){.transfer_bytes = 2 * MB}); /* room for one copy */
    while (!world_metrics(&world).not_admitted_items)
        push_to_device();
    for (int i = 0; i < 3; i++) {
        network_pass_ms(i == 1 ? STALL_MS : 0);
        store("a", (char)('x' + i));
        dial_idle_readers(fds[i], COUNT_OF(fds[i]), "mg a u v\r\n");
        /* The last of them gives its memory up only when other clients want it. */
        store("other", '.');
        dial_idle_readers(others, COUNT_OF(others), "mg other u v\r\n");
        for (size_t other = 0; other < COUNT_OF(others); other++)
            close(others[other]);
        store("a", '.');
        push_to_device();
    }
    ck_assert_uint_lt(network_read_all(fds[0][0]).length, VALUE_BYTES);
    expect_value(fds[1][0], 'y');
    ck_assert_uint_lt(network_read_all(fds[2][0]).length, VALUE_BYTES);
    network_stop();
}

/* It has closed its sending side late, so the rest of its value waits for the last turn. */
TEST(a_command_that_times_out_does_not_strand_the_value_before_it) {
    int others[10];
    network_prepare_large(64);
    world.cache.config.request_timeout_ms = 1000;
    network_start((struct net_config){.transfer_bytes = 4 * MB});
    store("a", 'x');
    client_ask(&client, "ms b 200000|%200000s|", "");
    client_fill(&client, 0, 200, 10);
    push_to_device();
    network_limit_socket_buffers(32 * KB);
    int fd = network_dial("mg b u v\r\n");
    network_settle();
    dial_idle_readers(others, COUNT_OF(others), "mg a u v\r\n");
    for (size_t i = 0; i < COUNT_OF(others); i++)
        close(others[i]);
    network_settle();

    static char bytes[MB];
    ssize_t taken = 0;
    world.fake.holds_reads = true;
    for (int i = 0; i < 100; i++) {
        snprintf(bytes, sizeof bytes, "mg k%d v\r\n", i);
        network_dial(bytes);
    }
    for (int ms = 0; ms < 1200; ms++) {
        if (ms == 10)
            EXPECT(send(fd, "mg k199 q v\r\n", strlen("mg k199 q v\r\n"), 0) > 0);
        if (ms == 100)
            shutdown(fd, SHUT_WR);
        if (ms == 110)
            taken = recv(fd, bytes, sizeof bytes, 0);
        network_turn();
        world_turn(&world);
    }
    ck_assert_uint_eq(metrics->get_timeouts, 101);
    world.fake.holds_reads = false;
    ck_assert_uint_eq((size_t)taken + network_read_all(fd).length,
                      200000 + strlen("VA 200000\r\n\r\n"));
    network_stop();
}

/* It has closed its sending side late, so the rest of its value waits for the last turn. */
TEST(a_quit_does_not_strand_the_value_before_it) {
    int others[4];
    start(MB);
    network_limit_socket_buffers(4 * KB);
    store("a", 'x');
    client_ask(&client, "ms small 1|x|");
    push_to_device();
    client_ask(&client, "ms b 100000|%100000s|", "");
    world.fake.holds_reads = true;
    int fd = network_dial("mg b v\r\nmg small v\r\nquit\r\n");
    network_turn_for_ms(500);
    shutdown(fd, SHUT_WR);
    network_turn_for_ms(1);
    world.fake.holds_reads = false;
    dial_idle_readers(others, COUNT_OF(others), "mg a v\r\n");
    push_to_device();
    size_t length = 0;
    for (int i = 0; i < 20; i++, network_pass_ms(STALL_CHECK_MS))
        length += network_read_all(fd).length;
    ck_assert_uint_eq(length, 100000 + strlen("VA 100000\r\n\r\nVA 1\r\nx\r\n"));
    network_stop();
}

/* They are parsed in the turn in which the value before them has to queue for memory. A half-close
 * then wakes the connection, and another takes whatever buffer is free. */
TEST(commands_that_wait_behind_a_value_keep_their_keys) {
    static char bytes[MB];
    start(MB);
    network_limit_socket_buffers(4 * KB);
    store("a", 'x');
    client_ask(&client, "ms b 40000|%40000s|", "");
    push_to_device();
    client_ask(&client, "ms mine 1|x|");
    int fd = network_dial("mg a u v\r\n");
    network_pass_ms(100);
    world.fake.holds_reads = true;
    for (int i = 0; i < 36; i++) {
        network_dial(i < 6 ? "mg a u v\r\n" : "mg b u v\r\n");
        network_turn_for_ms(40);
    }
    size_t length = (size_t)recv(fd, bytes, sizeof bytes, 0);
    char *end = bytes;
    for (int i = 0; i < 300; i++)
        end = stpcpy(end, "mg mine v\r\n");
    EXPECT(send(fd, bytes, strlen(bytes), 0) > 0);
    network_turn_for_ms(2);
    shutdown(fd, SHUT_WR);
    network_turn_for_ms(2);
    network_dial(text_of("", 'x', 1500, "").bytes);
    network_turn_for_ms(4);
    world.fake.holds_reads = false;
    for (int i = 0; i < 40; i++, network_pass_ms(STALL_CHECK_MS))
        length += network_read_all(fd).length;
    ck_assert_uint_eq(length,
                      VALUE_BYTES + strlen("VA 500000\r\n\r\n") + 300 * strlen("VA 1\r\nx\r\n"));
    network_stop();
}

TEST(a_client_may_write_one_slow_request_before_it_reads) {
    int fds[100];
    start(4 * MB);
    store("a", 'x');
    int fd = network_dial("mg a v\r\n");
    dial_idle_readers(fds, COUNT_OF(fds), "mg a v\r\n");
    for (size_t at = 0; at < VALUE_BYTES; at += 20 * KB) {
        network_offer(fd, part_of(set_of("b", 'y'), at, at + 20 * KB));
        network_dial("mg a v\r\n");
        network_pass_ms(500);
    }
    ck_assert_uint_eq(network_read_all(fd).length,
                      VALUE_BYTES + strlen("VA 500000\r\n\r\nSTORED\r\n"));
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);
    network_stop();
}

/* The lines come to several times their quota. Keys and runs of spaces fall across every edge of
 * the input's mbuf, and each line is followed by one that must be refused whole. */
TEST(readers_of_many_long_gets_may_pause_and_then_read_in_any_order) {
    static char request[32 * KB], expected[64 * KB];
    int fds[150];
    start(2 * MB);
    network_limit_socket_buffers(4 * KB);
    char *line = stpcpy(request, "get"), *reply = expected;
    for (int i = 0; i < 100; i++) {
        char key[128];
        ck_assert_int_eq(snprintf(key, sizeof key, "%0*d", 3 + i, i), 3 + i);
        client_ask(&client, "set %s 0 0 300|%0300d|", key, i);
        line = stpcpy(stpcpy(line, &"   "[i % 3]), key);
        reply += sprintf(reply, "VALUE %s 0 300\r\n%0300d\r\n", key, i);
    }
    reply = stpcpy(reply, "END\r\nCLIENT_ERROR bad command line format\r\nMN\r\n");
    for (int i = 0; i < (int)COUNT_OF(fds); i++) {
        sprintf(line, "%*s\r\nget 000%3000s%0251d\r\nmn\r\n", i, "", "", 0);
        fds[i] = network_dial(request);
    }
    network_pass_ms(3 * STALL_MS);
    for (size_t i = COUNT_OF(fds); i-- > 0;) {
        struct span heard = network_read_all(fds[i]);
        ck_assert_uint_eq(heard.length, (size_t)(reply - expected));
        ck_assert_mem_eq(heard.bytes, expected, heard.length);
    }
    network_stop();
}

TEST_RUNS(a_refused_dump_ends_those_whose_readers_have_stalled, 2) {
    static char bytes[40 * KB];
    const char *request = "lru_crawler metadump all\r\n";
    network_prepare_large(64);
    world.cache.config.index_bytes = MB;
    network_start((struct net_config){.transfer_bytes = 64 * MB});
    client_fill(&client, 0, 12000, 10);
    int slow = network_dial(request);
    for (int i = 1; i < STORE_MAX_DUMPS; i++)
        network_dial(request);
    network_settle();
    for (uint64_t ms = 0; run && ms < 2 * STALL_MS; ms += 2000) {
        EXPECT(recv(slow, bytes, sizeof bytes, 0) > 0);
        network_pass_ms(2000);
    }
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);
    ck_assert(strstr(network_heard(network_dial(request)), "BUSY"));
    for (int i = 0; i < 2; i++) {
        EXPECT(recv(slow, bytes, sizeof bytes, 0) > 0);
        network_pass_ms(2500);
    }
    ck_assert_uint_eq(metrics->buffer_reclaims, STORE_MAX_DUMPS - 1);
    ck_assert(strstr(network_heard(network_dial(request)), "key="));
    struct span rest = network_read_all(slow);
    ck_assert_mem_eq(rest.bytes + rest.length - strlen("END\r\n"), "END\r\n", strlen("END\r\n"));
    network_stop();
}

TEST(a_reader_that_pauses_after_an_append_has_run_holds_up_no_other_append_and_is_not_cut_off) {
    start(MB);
    client_ask(&client, "ms b 1|x|ms c 1|x|");
    push_to_device();
    store("a", 'x');
    int reader = network_dial(""), other = network_dial("");
    persist(reader, text_of("ms b 100000 MA\r\n", 'y', 100000, "\r\nmg a v\r\nmg a v\r\n"));
    persist(other, text_of("ms c 100000 MA\r\n", 'y', 100000, "\r\n"));
    ck_assert_str_eq(network_heard(other), "HD\r\n");
    network_pass_ms(STALL_MS);
    ck_assert_uint_eq(network_read_all(reader).length,
                      strlen("HD\r\n") + 2 * (VALUE_BYTES + strlen("VA 500000\r\n\r\n")));
    network_stop();
}

static struct account *newest_account(void) {
    return connection_account(
        CONTAINER_OF(net.connections.all.previous, struct connection, all_link));
}

/* The text that follows the value goes to the device, and the value's last bytes wait for it. */
TEST(a_reply_that_waits_for_a_hung_disk_gives_up_its_value_from_memory) {
    static char bytes[4 * KB];
    start(MB);
    network_limit_socket_buffers(4 * KB);
    client_ask(&client, "ms a 200000|%200000s|ms small 3000|%3000s|", "", "");
    int reader = network_dial("mg a v\r\nmg small v\r\n");
    network_settle();
    net.connections.memory.calls->give_up(newest_account(), FOR_SPEED);
    push_to_device();
    store("b", 'y');
    world.fake.holds_reads = true;
    size_t length = 0;
    for (ssize_t more; (more = recv(reader, bytes, sizeof bytes, 0)) > 0; network_settle())
        length += (size_t)more;
    ck_assert_uint_lt(length, 200000);
    int other = network_dial("mg b v\r\n");
    network_pass_ms(STALL_CHECK_MS);
    expect_value(other, 'y');
    world.fake.holds_reads = false;
    ck_assert_uint_eq(length + network_read_all(reader).length,
                      200000 + 3000 + strlen("VA 200000\r\n\r\nVA 3000\r\n\r\n"));
    network_stop();
}

TEST(a_reader_whose_value_the_drain_could_not_write_gives_up_its_memory_and_is_not_cut_off) {
    network_prepare_large(64);
    world.cache.config.max_write_rate = 1;
    world.cache.config.eviction = STORE_EVICT_FIFO; /* which keeps none of the rate back */
    network_start((struct net_config){.transfer_bytes = 3 * MB});
    while (!world_metrics(&world).not_admitted_items)
        push_to_device();
    store("a", 'x');
    int reader = network_dial("mg a u v\r\n");
    network_settle();
    store("a", '.');
    push_to_device();
    store("b", 'y');
    int other = network_dial("mg b v\r\n");
    network_settle();
    network_pass_ms(STALL_MS);
    expect_value(other, 'y');
    expect_value(reader, 'x');
    network_stop();
}
