/* Connections, their buffers and the batch. Run 1 batches through io_uring, where there is one. */
#include <arpa/inet.h>
#include <liburing.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>

#include "unit/network.h"

static struct server_metrics *const metrics = &world.server.metrics;

static void start(int run, uint64_t max_connections) {
    unit_prepare(128);
    network_start((struct net_config){.transfer_bytes = 64 * MB, .may_use_uring = run});
    metrics->max_connections = max_connections;
}

TEST_RUNS(each_of_several_batches_of_clients_gets_its_own_reply_and_keeps_no_buffer, 2) {
    int fds[3 * BATCH_MAX_TRANSFERS];
    char text[64];
    start(run, COUNT_OF(fds));
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        snprintf(text, sizeof text, "mg absent O%zu\r\n", i);
        fds[i] = network_dial(text);
    }
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        snprintf(text, sizeof text, "EN O%zu\r\n", i);
        ck_assert_str_eq(network_heard(fds[i]), text);
    }
    ck_assert_uint_eq(metrics->curr_connections, COUNT_OF(fds));
    ck_assert_uint_eq(metrics->buffer_bytes, 0);
    network_stop();
}

TEST_RUNS(a_half_close_or_a_quit_waits_for_the_reply_from_the_device, 2) {
    start(run, 10);
    EXPECT_REPLY("set a 0 0 1|x|", "STORED|");
    unit_drain();
    int half_closed = network_dial("get a\r\n"), quitting = network_dial("get a\r\nquit\r\n");
    shutdown(half_closed, SHUT_WR);
    ck_assert_str_eq(network_heard(half_closed), "VALUE a 0 1\r\nx\r\nEND\r\n<closed>");
    ck_assert_str_eq(network_heard(quitting), "VALUE a 0 1\r\nx\r\nEND\r\n<closed>");
    ck_assert_uint_gt(world.device.metrics.device_reads, 0);
    network_stop();
}

TEST_RUNS(a_client_that_vanishes_under_a_read_has_its_delete_run_and_is_freed, 2) {
    start(run, 10);
    EXPECT_REPLY("set a 0 0 1|x|set b 0 0 1|y|", "STORED|STORED|");
    unit_drain();
    int fd = network_dial("get a\r\ndelete b\r\n");
    while (network_turn())
        continue;
    ck_assert(!device_is_idle(&world.device));
    close(fd);
    network_turn();
    network_settle();
    ck_assert_uint_eq(metrics->curr_connections, 0);
    EXPECT_REPLY("get a b|", "VALUE a 0 1|x|END|");
    network_stop();
}

TEST_RUNS(a_client_that_does_not_read_holds_little_and_loses_nothing, 2) {
    enum {
        GETS = 2000,
        REPLY_BYTES = sizeof "VALUE k0 0 4000\r\n\r\nEND\r\n" - 1 + 4000
    };
    static char requests[GETS * 8 + 1], replies[64 * KB];
    start(run, 10);
    client_fill(&client, 0, 1, 4000);
    for (size_t i = 0; i < GETS; i++)
        memcpy(requests + i * 8, "get k0\r\n", 8);
    int slow = network_dial(requests);
    ck_assert_str_eq(network_heard(network_dial("mn\r\n")), "MN\r\n");
    ck_assert_uint_lt(metrics->cmd_get, GETS / 2);
    ck_assert_uint_le(metrics->buffer_bytes, MB);
    size_t total = 0;
    for (ssize_t length; (length = recv(slow, replies, sizeof replies, 0)) > 0; network_settle())
        total += (size_t)length;
    ck_assert_uint_eq(total, (size_t)GETS * REPLY_BYTES);
    network_stop();
}

TEST(a_connection_past_the_limit_is_told_why) {
    start(0, 1);
    int admitted = network_dial("");
    ck_assert_str_eq(network_heard(network_dial("")),
                     "ERROR Too many open connections\r\n<closed>");
    ck_assert_uint_eq(metrics->rejected_connections, 1);
    close(admitted);
    network_settle();
    ck_assert_str_eq(network_heard(network_dial("mn\r\n")), "MN\r\n");
    network_stop();
}

TEST(out_of_descriptors_the_listener_rests_and_tries_again) {
    struct rlimit usual;
    start(0, 10);
    int fd = network_dial("mn\r\n");
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &usual), 0);
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    network_turn();
    bool spins = network_turn();
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &usual), 0);
    ck_assert(!spins && !metrics->accepting_conns && net_idle_ms(&net) > 0);
    world_pass_seconds(&world, 1);
    network_turn();
    ck_assert_str_eq(network_heard(fd), "MN\r\n");
    ck_assert(metrics->accepting_conns && metrics->listen_disabled_num == 1);
    network_stop();
}

TEST(winding_down_answers_what_has_arrived_and_no_more) {
    start(0, 10);
    int idle = network_dial(""), busy = network_dial("");
    network_settle();
    ck_assert_int_eq(send(busy, "mn\r\n", 4, 0), 4);
    net_wind_down(&net);
    ck_assert_int_eq(send(busy, "mn\r\n", 4, 0), 4);
    ck_assert_str_eq(network_heard(idle), "<closed>");
    ck_assert_uint_eq(metrics->curr_connections, 0);
    ck_assert_str_eq(network_heard(busy), "MN\r\n<closed>");
    network_stop();
}

TEST(a_unix_client_that_has_sent_more_gets_its_last_reply_and_then_an_end) {
    static char more[100 * KB];
    start(0, 1);
    int fd = network_dial("mn\r\nquit\r\n"), refused = network_dial("mn\r\n");
    ck_assert_int_eq(send(fd, more, sizeof more, 0), sizeof more);
    ck_assert_str_eq(network_heard(fd), "MN\r\n<closed>");
    ck_assert_str_eq(network_heard(refused), "ERROR Too many open connections\r\n<closed>");
    network_stop();
}

TEST(a_ring_that_stops_working_gives_way_to_plain_calls) {
    start(1, 10);
    if (net.batch.ring)
        dup2(net.epoll_fd, net.batch.ring->ring_fd);
    int first = network_dial("mn\r\n"), second = network_dial("mn\r\n");
    ck_assert_str_eq(network_heard(first), "MN\r\n");
    ck_assert_str_eq(network_heard(second), "MN\r\n");
    ck_assert_ptr_null(net.batch.ring);
    network_stop();
}

TEST(the_idle_timeout_closes_the_silent_and_not_those_who_talk_or_wait_for_us) {
    unit_prepare(128);
    network_start((struct net_config){.transfer_bytes = 64 * MB, .idle_seconds = 10});
    EXPECT_REPLY("set a 0 0 1|x|", "STORED|");
    unit_drain();
    int silent = network_dial("get"), talker = network_dial(""), waiter = network_dial("get a\r\n");
    for (int second = 0; second < 30; second++) {
        EXPECT(send(talker, "delete b noreply\r\n", 18, 0) == 18);
        while (network_turn())
            continue;
        EXPECT(metrics->idle_kicks == (second >= 10));
        EXPECT(net_idle_ms(&net) > 0 && net_idle_ms(&net) <= 10000);
        world_pass_seconds(&world, 1);
    }
    ck_assert_str_eq(network_heard(silent), "<closed>");
    ck_assert_str_eq(network_heard(talker), "");
    ck_assert_str_eq(network_heard(waiter), "VALUE a 0 1\r\nx\r\nEND\r\n");
    network_stop();
}

TEST(with_no_idle_timeout_a_quiet_server_sleeps_and_closes_no_one) {
    start(0, 10);
    int fd = network_dial("m");
    network_settle();
    world_pass_seconds(&world, 1000000);
    network_settle();
    ck_assert_int_eq(net_idle_ms(&net), -1);
    network_offer(fd, text_span("n\r\n"));
    ck_assert_str_eq(network_heard(fd), "MN\r\n");
    network_stop();
}

/* Returns the client's end of a TCP connection that the server has taken. Its limit on pauses is
 * cut to 100 ms, as the kernel's timer does not follow the fake clock. */
static int dial_impatient_tcp(void) {
    struct listener tcp = {0};
    struct socket_kind kind = {.protocol = SOCKET_MEMCACHE};
    struct sockaddr_in address;
    int limit_ms = 0, fd = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(listener_bind_tcp(&tcp, "127.0.0.1", 0, kind, &world.error));
    ck_assert(listener_listen(&tcp, &world.error));
    getsockname(tcp.sockets[0].fd, &address, &(socklen_t){sizeof address});
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){4 * KB}, sizeof(int));
    ck_assert_int_eq(connect(fd, &address, sizeof address), 0);
    int accepted;
    while ((accepted = accept4(tcp.sockets[0].fd, NULL, NULL, SOCK_NONBLOCK)) < 0)
        EXPECT(errno == EAGAIN);
    listener_close(&tcp);
    getsockopt(accepted, IPPROTO_TCP, TCP_USER_TIMEOUT, &limit_ms, &(socklen_t){sizeof limit_ms});
    ck_assert_int_eq(limit_ms, 160000);
    setsockopt(accepted, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){100}, sizeof(int));
    ck_assert(connection_open(&net.connections, accepted, kind, net.epoll_fd));
    return fd;
}

static void turn_until_all_are_closed(void) {
    while (metrics->curr_connections) {
        EXPECT(poll(&(struct pollfd){.fd = net.epoll_fd, .events = POLLIN}, 1, 60000) == 1);
        network_settle();
    }
}

TEST(a_reader_that_pauses_past_the_limit_is_counted_and_logged_and_one_that_resets_is_not) {
    start(0, 10);
    client_fill(&client, 0, 1, 4000);
    int fd = dial_impatient_tcp();
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    close(fd);
    turn_until_all_are_closed();
    ck_assert_uint_eq(metrics->unresponsive_kicks, 0);

    fd = dial_impatient_tcp();
    for (int i = 0; i < 100; i++)
        EXPECT(dprintf(fd, "get k0\r\n") > 0);
    turn_until_all_are_closed();
    ck_assert_uint_eq(metrics->unresponsive_kicks, 1);
    ck_assert(world_logged(&world, "from tcp:127.0.0.1:") &&
              world_logged(&world, "replies unread"));
    network_stop();
}
