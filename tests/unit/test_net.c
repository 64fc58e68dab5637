/* Connections, their buffers and the batch, a turn at a time. The clients are on a Unix socket,
 * which delivers at once. Run 1 batches through io_uring, where there is one. */
#include <sys/resource.h>
#include <sys/un.h>
#include <unistd.h>

#include "net/fc_net.h"
#include "unit/unit.h"

static const struct sockaddr_un address = {AF_UNIX, "socket"};
static const struct service_metrics *const metrics = &world.service.metrics;
static struct listener listener;
static struct net net;

static void start(int run, uint64_t max_connections) {
    unit_prepare(128);
    unit_start();
    unit_enter_empty_folder();
    world.service.metrics.max_connections = max_connections;
    ck_assert(listener_bind_unix(&listener, address.sun_path, 0700, &world.error));
    ck_assert(listener_listen(&listener, &world.error));
    ck_assert(net_init(&net, &world.service, &listener, epoll_create1(0), run));
}

static void stop(void) {
    net_close(&net);
    listener_close(&listener);
    world_settle(&world);
    ck_assert_uint_eq(net.connections.budget.pool.blocks.used_bytes, 0);
}

/* Leaves the device alone. Returns whether anything happened or is about to. */
static bool turn(void) {
    struct epoll_event events[BATCH_MAX_TRANSFERS];
    int count = epoll_wait(net.epoll_fd, events, COUNT_OF(events), 0);
    watch_dispatch(events, count);
    net_receive_and_run(&net);
    net_send(&net);
    return count || net_idle_ms(&net) == 0;
}

/* A loop that spins fails here. */
static void settle(void) {
    world_settle(&world);
    for (int turns = 0; turn() || !device_is_idle(&world.device); turns++) {
        EXPECT(turns < 10000);
        world_settle(&world);
    }
}

static int dial(const char *request) {
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    EXPECT(connect(fd, &address, sizeof address) == 0);
    EXPECT(send(fd, request, strlen(request), 0) == (ssize_t)strlen(request));
    return fd;
}

/* What has arrived, followed by "<closed>" if the server has hung up. */
static const char *heard(int fd) {
    static char text[256];
    char bytes[128];
    settle();
    ssize_t length = recv(fd, bytes, sizeof bytes, 0);
    bool is_closed = recv(fd, &(char){0}, 1, MSG_PEEK) == 0;
    snprintf(text, sizeof text, "%.*s%s", length < 0 ? 0 : (int)length, bytes,
             is_closed ? "<closed>" : "");
    return text;
}

TEST_RUNS(each_of_several_batches_of_clients_gets_its_own_reply_and_keeps_no_buffer, 2) {
    int fds[3 * BATCH_MAX_TRANSFERS];
    char text[64];
    start(run, COUNT_OF(fds));
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        snprintf(text, sizeof text, "mg absent O%zu\r\n", i);
        fds[i] = dial(text);
    }
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        snprintf(text, sizeof text, "EN O%zu\r\n", i);
        ck_assert_str_eq(heard(fds[i]), text);
    }
    ck_assert_uint_eq(metrics->curr_connections, COUNT_OF(fds));
    ck_assert_uint_eq(metrics->buffer_bytes, 0);
    stop();
}

TEST_RUNS(a_half_close_or_a_quit_waits_for_the_reply_from_the_device, 2) {
    start(run, 10);
    EXPECT_REPLY("set a 0 0 1|x|", "STORED|");
    unit_drain();
    int half_closed = dial("get a\r\n"), quitting = dial("get a\r\nquit\r\n");
    shutdown(half_closed, SHUT_WR);
    ck_assert_str_eq(heard(half_closed), "VALUE a 0 1\r\nx\r\nEND\r\n<closed>");
    ck_assert_str_eq(heard(quitting), "VALUE a 0 1\r\nx\r\nEND\r\n<closed>");
    ck_assert_uint_gt(world.device.metrics.device_reads, 0);
    stop();
}

TEST_RUNS(a_client_that_vanishes_under_a_read_has_its_delete_run_and_is_freed, 2) {
    start(run, 10);
    EXPECT_REPLY("set a 0 0 1|x|set b 0 0 1|y|", "STORED|STORED|");
    unit_drain();
    int fd = dial("get a\r\ndelete b\r\n");
    while (turn())
        continue;
    ck_assert(!device_is_idle(&world.device));
    close(fd);
    turn();
    settle();
    ck_assert_uint_eq(metrics->curr_connections, 0);
    EXPECT_REPLY("get a b|", "VALUE a 0 1|x|END|");
    stop();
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
    int slow = dial(requests);
    ck_assert_str_eq(heard(dial("mn\r\n")), "MN\r\n");
    ck_assert_uint_lt(metrics->cmd_get, GETS / 2);
    ck_assert_uint_le(metrics->buffer_bytes, MB);
    size_t total = 0;
    for (ssize_t length; (length = recv(slow, replies, sizeof replies, 0)) > 0; settle())
        total += (size_t)length;
    ck_assert_uint_eq(total, (size_t)GETS * REPLY_BYTES);
    stop();
}

TEST(a_connection_past_the_limit_is_told_why) {
    start(0, 1);
    int admitted = dial("");
    ck_assert_str_eq(heard(dial("")), "ERROR Too many open connections\r\n<closed>");
    ck_assert_uint_eq(metrics->rejected_connections, 1);
    close(admitted);
    settle();
    ck_assert_str_eq(heard(dial("mn\r\n")), "MN\r\n");
    stop();
}

TEST(out_of_descriptors_the_listener_rests_and_tries_again) {
    struct rlimit usual;
    start(0, 10);
    int fd = dial("mn\r\n");
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &usual), 0);
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    turn();
    bool spins = turn();
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &usual), 0);
    ck_assert(!spins && !metrics->accepting_conns && net_idle_ms(&net) > 0);
    world_pass_seconds(&world, 1);
    turn();
    ck_assert_str_eq(heard(fd), "MN\r\n");
    ck_assert(metrics->accepting_conns && metrics->listen_disabled_num == 1);
    stop();
}

TEST(winding_down_answers_what_has_arrived_and_no_more) {
    start(0, 10);
    int idle = dial(""), busy = dial("");
    settle();
    ck_assert_int_eq(send(busy, "mn\r\n", 4, 0), 4);
    net_wind_down(&net);
    ck_assert_int_eq(send(busy, "mn\r\n", 4, 0), 4);
    ck_assert_str_eq(heard(idle), "<closed>");
    ck_assert_uint_eq(metrics->curr_connections, 0);
    ck_assert_uint_eq(metrics->bytes_written, strlen("MN\r\n"));
    stop();
}
