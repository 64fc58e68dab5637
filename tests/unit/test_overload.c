/* What clients see of a disk that is behind: with no flag, and with --request-timeout. */
#include <unistd.h>

#include "unit/network.h"

#define TIMED_OUT "SERVER_ERROR timed out reading the device"

enum {
    KEY_COUNT = 600,
    TIMEOUT_MS = 160,
};

static const struct server_metrics *const metrics = &world.server.metrics;
static const struct device_metrics *const device = &world.device.metrics;

/* The keys k0 and up, and the counter n, are on the device, which then holds all reads. */
static void start(uint64_t timeout_ms) {
    unit_prepare(64);
    world.cache.config.request_timeout_ms = timeout_ms;
    network_start((struct net_config){.transfer_bytes = 16 * MB});
    EXPECT_REPLY("set n 0 0 1|5|", "STORED|");
    client_fill(&client, 0, KEY_COUNT, 10);
    unit_drain();
    device_reset_metrics(&world.device);
    world.fake.holds_reads = true;
}

/* One line that begins with `head`, or with no head a get for each key. Valid until the next call.
 */
static const char *for_keys(const char *head, int first, int count, const char *tail) {
    static char text[16 * KB];
    char *end = stpcpy(text, head);
    for (int i = first; i < first + count; i++)
        end += sprintf(end, "%sk%d%s", *head ? " " : "get ", i, *head ? "" : "\r\n");
    memcpy(end, tail, strlen(tail) + 1);
    return text;
}

static const char *multiget(int first, int count) {
    return for_keys("get", first, count, "\r\n");
}

static size_t count_of(struct span text, const char *word) {
    size_t count = 0;
    for (size_t i = 0; i + strlen(word) <= text.length; i++)
        count += memcmp(text.bytes + i, word, strlen(word)) == 0;
    return count;
}

static void fill_the_window(void) {
    network_dial(multiget(500, READ_WINDOW_BURST));
    network_turn_for_ms(5);
}

static void release_disk(void) {
    world.fake.holds_reads = false;
    network_settle();
}

TEST(the_reads_of_clients_that_have_gone_are_not_made_but_their_changes_are) {
    start(0);
    fill_the_window();
    int fd = network_dial(for_keys("get", 0, 300, "\r\nincr n 1\r\ndelete k7\r\n"));
    network_turn_for_ms(50);
    close(fd);
    network_turn_for_ms(5);
    release_disk();
    ck_assert_uint_eq(device->device_reads, READ_WINDOW_BURST + 1);
    ck_assert_uint_ge(device->device_reads_dropped, 100);
    ck_assert_uint_eq(metrics->curr_connections, 1);
    EXPECT_REPLY("get n k7|", "VALUE n 0 1|6|END|");
    network_stop();
}

TEST_RUNS(a_client_that_closes_only_its_sending_side_gets_every_hit_for_one_read_each, 2) {
    start(0);
    fill_the_window();
    int fd = network_dial(multiget(0, 300));
    network_turn_for_ms(run ? 50 : 0);
    shutdown(fd, SHUT_WR);
    network_turn_for_ms(5);
    ck_assert_uint_eq(device->device_queue, READ_WINDOW_BURST + !run);
    release_disk();
    ck_assert_uint_eq(count_of(network_read_all(fd), "VALUE"), 300);
    ck_assert_uint_eq(device->device_reads, READ_WINDOW_BURST + 300);
    network_stop();
}

TEST(one_that_gave_up_has_its_turn_among_endless_reads_of_others) {
    start(0);
    fill_the_window();
    int fd = network_dial("get n\r\n");
    network_turn_for_ms(50);
    shutdown(fd, SHUT_WR);
    network_turn_for_ms(5);
    for (int i = 0; i < 10; i++)
        network_dial(for_keys("", 1, 500, ""));
    network_turn_for_ms(5);
    world.fake.holds_reads = false;
    world.fake.delay_per_mille = 900;
    for (int ms = 0; recv(fd, &(char){0}, 1, MSG_PEEK) <= 0; ms++) {
        EXPECT(ms < 1000);
        network_turn_for_ms(1);
    }
    ck_assert(!device_has_spare_reads(&world.device));
    network_stop();
}

TEST(clients_that_gave_up_never_keep_a_new_one_out) {
    start(0);
    world.server.metrics.max_connections = 40;
    fill_the_window();
    for (int i = 0; i < 100; i++) {
        int fd = network_dial(multiget(i, 1));
        network_turn_for_ms(30);
        shutdown(fd, SHUT_WR);
    }
    ck_assert(metrics->hung_up_kicks > 50 && !metrics->rejected_connections);
    release_disk();
    network_stop();
}

/* Others time out after 300 ms, and are closed to make room. So many hang up after 50 ms that some
 * of those must be timeouts too. */
TEST(one_that_hangs_up_well_before_others_time_out_is_not_put_behind_them) {
    int early[10];
    start(0);
    world.server.metrics.max_connections = 40;
    fill_the_window();
    for (int i = 0; i < 100; i++) {
        int fd = network_dial(multiget(i, 1));
        bool is_early = i >= 4 * PRESENCE_GIVE_UPS_PER_DOUBT &&
                        i < 4 * PRESENCE_GIVE_UPS_PER_DOUBT + (int)COUNT_OF(early);
        if (is_early)
            early[i - 4 * PRESENCE_GIVE_UPS_PER_DOUBT] = fd;
        network_turn_for_ms(is_early ? 50 : 300);
        shutdown(fd, SHUT_WR);
    }
    release_disk();
    for (size_t i = 0; i < COUNT_OF(early); i++)
        ck_assert_uint_eq(count_of(network_read_all(early[i]), "VALUE"), i < 4);
    network_stop();
}

TEST(clients_that_close_their_sending_side_late_are_all_served_while_they_fit) {
    int fds[39];
    start(0);
    world.server.metrics.max_connections = COUNT_OF(fds) + 1;
    fill_the_window();
    for (int i = 0; i < (int)COUNT_OF(fds); i++) {
        fds[i] = network_dial(multiget(i, 1));
        network_turn_for_ms(30);
        shutdown(fds[i], SHUT_WR);
    }
    network_turn_for_ms(5);
    release_disk();
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        ck_assert_uint_eq(count_of(network_read_all(fds[i]), "VALUE"), 1);
    network_stop();
}

/* Returns how many milliseconds the reply took. */
static uint64_t time_reply(const char *request, const char *expected) {
    uint64_t began_ns = world.clock.now_ns;
    EXPECT_REPLY(request, expected);
    return (world.clock.now_ns - began_ns) / NS_PER_MS;
}

TEST_RUNS(a_retrieval_that_times_out_is_a_miss_and_any_other_command_fails, 17) {
    static const char *const exchanges[][2] = {
        {"get n|", "END|"},
        {"gets n k1 k2|", "END|"},
        {"gat -1 n|", "END|"},
        {"mg n v k|", "EN kn|"},
        {"mg n q v T-1|mn|", "MN|"},
        {"me n|", "EN|"},
        {"mg n v N30|", TIMED_OUT "|"},
        {"incr n 1|", TIMED_OUT "|"},
        {"ma n N30 J9 q|", TIMED_OUT "|"},
        {"append n 0 0 1|x|", TIMED_OUT "|"},
        {"ms n 1 MA N30|x|", TIMED_OUT "|"},
        {"cas n 0 0 1 1|x|", TIMED_OUT "|"},
        {"ms n 1 C1 I|x|", TIMED_OUT "|"},
        {"md n C1|", TIMED_OUT "|"},
        {"md n I|", TIMED_OUT "|"},
        {"md n x C1|", TIMED_OUT "|"},
        {"decr n 1 noreply|mn|", "MN|"},
    };
    start(TIMEOUT_MS);
    uint64_t ms = time_reply(exchanges[run][0], exchanges[run][1]);
    ck_assert(ms > TIMEOUT_MS - TIMEOUT_MS / 8 && ms <= TIMEOUT_MS + 2);
    ck_assert((metrics->get_timeouts > 0) == (run < 6) && metrics->command_timeouts == (run >= 6));
    release_disk();
    EXPECT_REPLY("mg n v t|", "VA 1 t-1|5|");
    ck_assert_uint_eq(world_metrics(&world).lost_items, 0);
    network_stop();
}

TEST(a_binary_increment_that_times_out_creates_no_counter) {
    static const char increment[24 + 20 + 1] = {'\x80', 0x05,      0,        1,
                                                20,     [11] = 21, [31] = 1, [44] = 'n'};
    start(TIMEOUT_MS);
    int fd = network_dial("");
    ck_assert_int_eq(send(fd, increment, sizeof increment, 0), sizeof increment);
    network_turn_for_ms(TIMEOUT_MS + 5);
    release_disk();
    ck_assert_mem_eq(network_read_all(fd).bytes, "\x81\x05\0\0\0\0\0\x86", 8);
    EXPECT_REPLY("get n|", "VALUE n 0 1|5|END|");
    network_stop();
}

TEST(a_dump_that_times_out_ends_with_an_error) {
    start(TIMEOUT_MS);
    const char *reply = client_ask(&client, "lru_crawler mgdump all|");
    ck_assert(strstr(reply, TIMED_OUT) && !strstr(reply, "EN|") && metrics->command_timeouts == 1);
    release_disk();
    network_stop();
}

TEST(while_the_disk_hangs_commands_do_not_each_wait_and_the_log_says_so) {
    start(TIMEOUT_MS);
    time_reply("get k0|", "END|");
    uint64_t waited_ms = 0;
    for (int i = 0; i < 1000; i++)
        waited_ms += time_reply("get k1|", "END|") - 1;
    ck_assert_uint_eq(waited_ms, 0);
    ck_assert(world_logged(&world, "is overloaded") && device->device_overloaded);
    network_turn_for_ms(DEVICE_HUNG_MS);
    ck_assert(device->device_hung && !world_logged(&world, "overload has ended"));
    release_disk();
    ck_assert_uint_eq(client_count(&client, 0, KEY_COUNT, 10), KEY_COUNT);
    network_turn_for_ms(DEVICE_CALM_MS);
    ck_assert(world_logged(&world, "overload has ended"));
    ck_assert(!device->device_hung && !device->device_overloaded && device->device_overloads == 1);
    network_stop();
}

TEST(one_stuck_read_does_not_keep_the_device_out_of_use) {
    start(TIMEOUT_MS);
    time_reply("get k0|", "END|");
    struct device_io *stuck = world.fake.pending[--world.fake.pending_count];
    world.fake.holds_reads = false;
    network_turn_for_ms(10 * TIMEOUT_MS);
    for (int i = 1; i < 4; i++) {
        ck_assert_uint_eq(client_count(&client, (unsigned)i, 1, 10), 1);
        network_turn_for_ms(2 * TIMEOUT_MS);
    }
    world.fake.pending[world.fake.pending_count++] = stuck;
    network_stop();
}

TEST_RUNS(a_long_multiget_or_pipeline_on_a_slow_disk_waits_once, 2) {
    start(TIMEOUT_MS);
    world.fake.holds_reads = false;
    world.fake.delay_per_mille = 990;
    int fd = network_dial(run ? multiget(0, KEY_COUNT) : for_keys("", 0, KEY_COUNT, ""));
    network_turn_for_ms(TIMEOUT_MS + 15);
    uint64_t hits = world_metrics(&world).hits_device;
    ck_assert(hits > 20 && metrics->get_timeouts > 200 &&
              hits + metrics->get_timeouts == KEY_COUNT);
    ck_assert_uint_eq(count_of(network_read_all(fd), "VALUE"), hits);
    world.fake.delay_per_mille = 0;
    network_offer(fd, text_span(multiget(0, KEY_COUNT)));
    ck_assert_uint_eq(count_of(network_read_all(fd), "VALUE"), KEY_COUNT);
    network_stop();
}

/* As a proxy does, it sends 5,000 gets a second whatever becomes of them, to a disk that reads
 * 3,000. Each is answered soon after it is parsed, so it is the unparsed ones that pile up. */
TEST(a_stream_of_requests_on_one_connection_does_not_pile_up) {
    static char replies[MB];
    start(TIMEOUT_MS);
    world.fake.holds_reads = false;
    world.fake.engine.limits.requests = 3;
    int fd = network_dial("");
    size_t asked = 0, answered = 0;
    for (int ms = 0; ms < 5000; ms++) {
        char requests[100], *end = requests;
        for (int i = 0; i < 5; i++)
            end += sprintf(end, "mg k%zu u\r\n", asked++ % KEY_COUNT);
        EXPECT(send(fd, requests, (size_t)(end - requests), 0) == end - requests);
        network_turn_for_ms(1);
        ssize_t length = recv(fd, replies, sizeof replies, 0);
        answered += count_of((struct span){replies, length > 0 ? (size_t)length : 0}, "\n");
        EXPECT((asked - answered) / 5 <= 2 * (size_t)TIMEOUT_MS);
    }
    ck_assert_uint_ge(answered - metrics->get_timeouts, 3 * 5000 * 8 / 10);
    network_stop();
}

TEST(a_client_that_is_slow_to_read_its_replies_times_nothing_out) {
    start(TIMEOUT_MS);
    world.fake.holds_reads = false;
    network_limit_socket_buffers(4 * KB);
    int fd = network_dial("");
    for (int i = 0; i < 30; i++)
        network_offer(fd, text_span(multiget(0, KEY_COUNT)));
    network_turn_for_ms(10 * TIMEOUT_MS);
    ck_assert_uint_eq(count_of(network_read_all(fd), "VALUE"), 30 * (size_t)KEY_COUNT);
    network_stop();
}

TEST(a_device_is_failing_after_three_failures_until_one_works) {
    start(0);
    world.fake.holds_reads = false;
    world.fake.read_error_per_mille = 1000;
    for (unsigned i = 0; i < DEVICE_FAILURES_IN_A_ROW; i++) {
        ck_assert(!device->device_failing);
        ck_assert_uint_eq(client_count(&client, i, 1, 10), 0);
    }
    ck_assert(device->device_failing);
    world.fake.read_error_per_mille = 0;
    ck_assert_uint_eq(client_count(&client, 9, 1, 10), 1);
    ck_assert(!device->device_failing);
    network_stop();
}

TEST(a_slow_disk_is_not_spent_on_oversized_items_that_are_then_dropped) {
    const size_t length = (size_t)5 * WORLD_SLAB_BYTES;
    unit_prepare(2048);
    world.cache.config.memory_bytes = (uint64_t)64 * WORLD_SLAB_BYTES;
    world.cache.config.max_item_bytes = length + KB;
    world.cache.config.request_timeout_ms = 20;
    unit_start();
    world.fake.delay_per_mille = 980;
    for (unsigned key = 0; key < 200; key++) {
        caller_set(&caller, key, 1, length, 0);
        for (int ms = 0; ms < 20; ms++)
            world_turn(&world);
    }
    world.fake.delay_per_mille = 0;
    world_settle(&world);
    uint64_t kept = caller_count(&caller, 0, 200);
    ck_assert_uint_eq(world_metrics(&world).timeout_dropped_items, 200 - kept);
    ck_assert_uint_lt(kept, 180);
    ck_assert_uint_ge(kept * length, device->device_write_bytes / 10 * 9);
}
