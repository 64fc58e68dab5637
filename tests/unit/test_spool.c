/* Readers whose requests or replies are long texts: get lines, statistics and dumps. */
#include <unistd.h>

#include "proto/text/fc_text_framing.h"
#include "unit/network.h"

#define STALL_MS ((uint64_t)TRANSFER_STALL_MS + 2 * (uint64_t)STALL_CHECK_MS)
#define KEYS_LOST "SERVER_ERROR out of memory writing get response\r\n"

enum {
    STORED_KEYS = 200,
    FILLER_BYTES = 500000,
    TIMEOUT_MS = 100,
};

static const struct server_metrics *const metrics = &world.server.metrics;
static char line[TEXT_MAX_KEYS_LINE_BYTES + KB], reply[8 * MB];
static size_t line_length, reply_length;

static void store_keys(void) {
    for (int i = 0; i < STORED_KEYS; i++)
        client_ask(&client, "set %0*d 0 0 50|%050d|", 3 + i, i, i);
}

static void start_prepared(size_t transfer_bytes) {
    network_start((struct net_config){.transfer_bytes = transfer_bytes});
    network_limit_socket_buffers(4 * KB);
    store_keys();
}

static void start(size_t transfer_bytes) {
    network_prepare_large(128);
    start_prepared(transfer_bytes);
}

/* Keys of every length, hits and misses, and runs of spaces fall across every edge. */
static void plan(const char *command, size_t least_bytes) {
    char *at = stpcpy(line, command), *answer = reply;
    for (int n = 0; at < line + least_bytes; n++) {
        int i = n % (ITEM_MAX_KEY_BYTES - 2);
        at += sprintf(at, "%*s%0*d", n % 1000 == 999 ? 5000 : 1 + n % 3, "", 3 + i, i);
        if (i < STORED_KEYS)
            answer += sprintf(answer, "VALUE %0*d 0 50\r\n%050d\r\n", 3 + i, i, i);
    }
    line_length = (size_t)(stpcpy(at, "  \r\nmn\r\n") - line);
    reply_length = (size_t)(stpcpy(answer, "END\r\nMN\r\n") - reply);
}

/* One thread writes the line on each connection in turn, and reads nothing. */
static void ask_on_each(int *fds, size_t count) {
    for (size_t i = 0; i < count; i++) {
        fds[i] = network_dial("");
        size_t sent = 0;
        for (uint64_t ms = 0;
             (sent += network_offer(fds[i], (struct span){line + sent, line_length - sent})) <
             line_length;
             ms += STALL_CHECK_MS) {
            EXPECT(ms < 3 * STALL_MS);
            network_pass_ms(STALL_CHECK_MS);
        }
    }
    network_pass_ms(3 * STALL_MS);
}

static void expect_reply(int fd) {
    size_t done = 0;
    for (uint64_t ms = 0; done < reply_length; ms += STALL_CHECK_MS) {
        struct span heard = network_read_all(fd);
        EXPECT(ms < 3 * STALL_MS && heard.length <= reply_length - done);
        EXPECT(memcmp(heard.bytes, reply + done, heard.length) == 0);
        done += heard.length;
        network_pass_ms(STALL_CHECK_MS);
    }
}

static void write_others(size_t key_count, size_t count) {
    for (size_t i = 0; i < count; i++)
        client_ask(&client, "ms other%zu %d|%*s|", i % key_count, FILLER_BYTES, FILLER_BYTES, "");
}

/* Lines of each size; and whether their keys are still in memory when they are needed. */
TEST_RUNS(readers_of_long_gets_may_pause_and_then_read_in_any_order, 6) {
    static const struct {
        size_t bytes, count;
    } crowds[] = {{20 * KB, 100}, {120 * KB, 40}, {1300 * KB, 4}};
    int fds[100];
    size_t count = crowds[run / 2].count;
    start(2 * MB);
    plan("get", crowds[run / 2].bytes);
    ask_on_each(fds, count);
    ck_assert_uint_ge(metrics->buffer_releases, count / 2);
    if (run % 2)
        write_others(40, 40);
    for (size_t i = 0; i < count; i++)
        expect_reply(fds[i * 7 % count]);
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);

    ck_assert_uint_eq(world_metrics(&world).evictions, 0);
    network_stop();
}

TEST(a_line_stays_where_it_is_while_no_one_needs_its_memory) {
    int fds[4];
    start(64 * MB);
    plan("get", MB);
    ask_on_each(fds, COUNT_OF(fds));
    ck_assert_uint_eq(metrics->buffer_releases, 0);
    ck_assert_uint_gt(metrics->buffer_bytes, COUNT_OF(fds) * MB);
    network_stop();
}

TEST(spooled_keys_outlast_a_flush_and_are_no_items) {
    int fds[2];
    start(2 * MB);
    plan("get", MB);
    ask_on_each(fds, COUNT_OF(fds));
    ck_assert_uint_eq(world_metrics(&world).curr_items, STORED_KEYS);
    store_flush(world.server.store, 0);
    write_others(40, 40);
    store_keys();
    expect_reply(fds[0]);
    network_stop();
}

TEST_RUNS(a_client_that_leaves_has_its_spooled_keys_touched_but_not_read, 2) {
    int fds[2];
    start(2 * MB);
    EXPECT_REPLY("set last 0 0 1|x|", "STORED|");
    plan(run ? "gat -1" : "get", MB);
    line_length = (size_t)(stpcpy(strchr(line, '\r'), "last\r\n") - line);
    ask_on_each(fds, COUNT_OF(fds));
    write_others(40, 40);
    close(fds[0]);
    uint64_t reads = world.device.metrics.device_reads;
    network_settle();
    ck_assert(run || world.device.metrics.device_reads == reads);
    ck_assert_str_eq(client_ask(&client, "mg last|"), run ? "EN|" : "HD|");
    network_stop();
}

/* The memory slabs fill, so a spool has to wait for the device. */
TEST_RUNS(a_reader_is_not_cut_off_while_its_keys_wait_for_room, 2) {
    int fds[2];
    start(MB);
    write_others(40, 40);
    plan("get", 7 * MB);
    ask_on_each(fds, 1);
    world.fake.holds_writes = true;
    fds[1] = network_dial("");
    EXPECT(send(fds[1], line, 100 * KB, 0) > 0);
    uint64_t waits = world_metrics(&world).writer_waits;
    network_turn_for_ms(2 * (int)STALL_MS);
    ck_assert_uint_gt(world_metrics(&world).writer_waits, waits);
    ck_assert_uint_gt(metrics->buffer_bytes, 7 * MB);
    close(fds[1]);
    if (run)
        close(fds[0]);
    network_turn();
    world.fake.holds_writes = false;
    network_pass_ms(STALL_MS);
    if (!run)
        ck_assert_uint_gt(recv(fds[0], reply, KB, 0), 0);
    ck_assert_uint_eq(metrics->curr_connections, !run);
    ck_assert(metrics->buffer_bytes < MB && !metrics->buffer_reclaims);
    network_stop();
}

/* The lines take less than a quarter of the device, or more. */
TEST_RUNS(a_full_device_keeps_few_keys_and_ends_the_replies_to_too_many_with_an_error, 2) {
    static const char ending[] = KEYS_LOST "MN\r\n";
    int fds[50];
    size_t count = run ? COUNT_OF(fds) : 10, lost_count = 0;
    start(2 * MB);
    plan("get", MB);
    ask_on_each(fds, count);
    write_others(800, 800); /* three times the device, all of it live */
    store_keys();
    for (size_t i = 0; i < count; i++) {
        struct span heard = network_read_all(fds[i]);
        size_t before_end = heard.length - strlen(ending);
        ck_assert_mem_eq(heard.bytes, reply, before_end);
        if (heard.length < reply_length)
            ck_assert_mem_eq(heard.bytes + before_end, ending, strlen(ending));
        lost_count += heard.length < reply_length;
    }
    ck_assert_uint_eq(metrics->buffer_reclaims, lost_count);
    ck_assert((lost_count > 0) == run && lost_count < count);
    ck_assert(world_logged(&world, "keys left the cache") == run);
    network_stop();
}

static void start_with_timeout(void) {
    network_prepare_large(128);
    world.cache.config.request_timeout_ms = TIMEOUT_MS;
    start_prepared(2 * MB);
}

TEST(spooled_keys_that_cannot_be_read_within_the_timeout_are_misses) {
    int fds[2];
    start_with_timeout();
    plan("get", MB);
    ask_on_each(fds, COUNT_OF(fds));
    write_others(40, 40);
    store_keys();
    world.fake.holds_reads = true;
    size_t length = 0;
    for (int ms = 0; ms < 2 * TIMEOUT_MS; ms++) {
        ssize_t more = recv(fds[0], line + length, MB, 0);
        length += more > 0 ? (size_t)more : 0;
        network_turn_for_ms(1);
    }
    size_t before_end = length - strlen("END\r\nMN\r\n");
    ck_assert_mem_eq(line, reply, before_end);
    ck_assert_mem_eq(line + before_end, "END\r\nMN\r\n", length - before_end);
    ck_assert(length < reply_length && metrics->get_timeouts == 1);
    world.fake.holds_reads = false;
    network_stop();
}

/* The command that follows the line arrives late, so the line counts as a backlog. */
TEST(the_timeouts_of_commands_after_a_spooled_line_count_from_their_own_start) {
    start_with_timeout();
    client_fill(&client, 0, 40, 20000);
    write_others(40, 40);
    store_keys();
    plan("get", MB);
    int fd = network_dial("");
    network_offer(fd, (struct span){line, line_length - strlen("mn\r\n")});
    network_pass_ms(TIMEOUT_MS);
    network_offer(fd, text_span("mn\r\n"));
    int other;
    ask_on_each(&other, 1);
    close(other);
    expect_reply(fd);
    for (int i = 0; i < 40; i++) {
        world.fake.holds_reads = true;
        EXPECT(dprintf(fd, "get k%d\r\n", i) > 0);
        network_turn_for_ms(TIMEOUT_MS / 10);
        world.fake.holds_reads = false;
        ck_assert_uint_gt(network_read_all(fd).length, 20000);
        network_pass_ms(1000);
    }
    network_stop();
}

TEST(readers_of_statistics_are_not_cut_off_while_writers_wait_for_the_device) {
    start(8 * MB);
    world.fake.holds_writes = true;
    int writer = network_dial("");
    for (int i = 0; i < 600; i++) {
        sprintf(line, "ms w%d 30000 q\r\n%30000s\r\n", i, "");
        if (send(writer, line, strlen(line), 0) < (ssize_t)strlen(line))
            break;
        network_turn_for_ms(3);
    }
    ck_assert_uint_gt(world_metrics(&world).writer_waits, 0);
    /* Their pages are more than the quotas for replies hold, but fit with the copies. */
    size_t page_bytes = pool_block_size(strlen(client_ask(&client, "stats|")));
    for (size_t bytes = 0; bytes < 3 * MB; bytes += 3 * page_bytes) {
        network_dial("stats\r\nstats\r\nstats\r\n");
        network_turn_for_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
    network_turn_for_ms((int)STALL_MS);
    ck_assert_uint_gt(metrics->buffer_releases, 0);
    ck_assert_uint_eq(metrics->buffer_reclaims, 0);
    world.fake.holds_writes = false;
    network_stop();
}

/* The limit leaves room for one spool, which has to come back each time. */
TEST(spools_keep_to_the_limit_for_copies) {
    static char bytes[100 * KB];
    start(2 * MB);
    struct store *store = world.server.store;
    struct span text = {bytes, sizeof bytes};
    store_limit_copies(store, 700);
    for (int i = 0; i < 3; i++) {
        struct store_spool *spool = store_spool_open(store, &client.session.waiter, text);
        ck_assert(spool && !store_spool_open(store, &client.session.waiter, text));
        store_spool_close(spool);
    }
    network_stop();
}

/* Each reply is more than a socket takes, and together they are several times their quota. */
TEST_RUNS(readers_of_statistics_and_dumps_hold_up_no_one_and_lose_nothing, 2) {
    int fds[100];
    start(MB);
    write_others(40, 40);
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        fds[i] = network_dial(i < STORE_MAX_DUMPS ? "lru_crawler mgdump all\r\nmn\r\n"
                                                  : "stats\r\nstats\r\nstats\r\nmn\r\n");
        network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
    }
    for (uint64_t ms = 0; ms < 2 * STALL_MS; ms += STALL_CHECK_MS) {
        network_dial("mg other0 v\r\n");
        network_pass_ms(STALL_CHECK_MS);
    }
    if (run)
        write_others(40, 40);
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        size_t length = 0;
        for (int tries = 0; length < 4 || memcmp(reply + length - 4, "MN\r\n", 4) != 0; tries++) {
            struct span heard = network_read_all(fds[i]);
            EXPECT(tries < 100);
            memcpy(reply + length, heard.bytes, heard.length);
            length += heard.length;
            network_pass_ms(TRANSFER_BRIEF_PAUSE_MS);
        }
        reply[length] = '\0';
        size_t lines = 0;
        const char *wanted = i < STORE_MAX_DUMPS ? "\nmg 00" : "\r\nEND\r\n";
        for (const char *at = reply; (at = strstr(at, wanted)); at++)
            lines++;
        ck_assert_uint_eq(lines, i < STORE_MAX_DUMPS ? STORED_KEYS : 3);
    }
    ck_assert(metrics->buffer_releases > COUNT_OF(fds) / 2 && !metrics->buffer_reclaims);
    network_stop();
}

static void spool_line_of_client(void) {
    session_spool_keys(&client.session, (struct span){client.input, client.input_length});
    ck_assert(client.session.spool);
    session_fill_spool(&client.session);
}

TEST(a_client_that_leaves_has_the_touches_ahead_of_a_spooled_get_run) {
    start(2 * MB);
    client_fill(&client, 0, 2, 10);
    write_others(40, 40);
    client_send(&client, text_span("gat -1 k0\r\nget k1 absent\r\n"));
    client_step(&client);
    spool_line_of_client();
    client.session.is_unheard = true;
    client_finish(&client);
    client.session.is_unheard = false;
    client_take_output(&client);
    EXPECT_REPLY("mg k0|mg k1|", "EN|HD|");
    network_stop();
}

/* A delete frees a chunk, and the spool takes it before the queue for room has been served. */
TEST(a_session_that_waits_for_its_spool_is_woken_however_the_spool_finds_room) {
    struct client writer;
    int count = 0;
    start(2 * MB);
    world.fake.holds_writes = true;
    for (client_open(&writer, &world); !run_awaits_store(writer.status); count++) {
        client_send(
            &writer,
            (struct span){line, (size_t)sprintf(line, "ms w%d 30000 q\r\n%30000s\r\n", count, "")});
        client_step(&writer);
        for (int i = 0; i < 20 && run_awaits_store(writer.status); i++)
            world_turn(&world);
        client_step(&writer);
    }
    client_close(&writer);
    client_send(&client, (struct span){line, (size_t)sprintf(line, "get a%30000s\r\n", "b")});
    spool_line_of_client();
    client_step(&client);
    ck_assert_int_eq(client.status, RUN_AWAITS_SPACE);

    client_open(&writer, &world);
    client_send(&writer, (struct span){line, (size_t)sprintf(line, "md w%d\r\n", count - 2)});
    client_step(&writer);
    client_close(&writer);
    session_fill_spool(&client.session);
    ck_assert(!session_is_spooling(&client.session));
    ck_assert_int_eq(client.status, RUN_UNFINISHED);
    world.fake.holds_writes = false;
    EXPECT_REPLY("", "END|");
    network_stop();
}

TEST(a_client_whose_spooled_keys_have_timed_out_waits_no_longer_for_memory_to_read_them) {
    int fds[2];
    start_with_timeout();
    plan("get", MB);
    ask_on_each(fds, COUNT_OF(fds));
    write_others(40, 40);
    store_keys();
    network_dial("");
    network_settle();
    struct account *hoarder =
        connection_account(CONTAINER_OF(net.connections.all.previous, struct connection, all_link));
    while (hoarder->total_bytes < MB)
        EXPECT(account_take(hoarder, FOR_READ, 4 * KB));
    size_t length = 0;
    for (int ms = 0; ms < 2 * TIMEOUT_MS; ms++) {
        ssize_t more = recv(fds[0], line + length, MB, 0);
        length += more > 0 ? (size_t)more : 0;
        network_turn_for_ms(1);
    }
    ck_assert_uint_eq(metrics->get_timeouts, 1);
    size_t before_end = length - strlen("END\r\nMN\r\n");
    ck_assert_mem_eq(line + before_end, "END\r\nMN\r\n", length - before_end);
    account_give_back_all(hoarder, FOR_READ);
    network_stop();
}
