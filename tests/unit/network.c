#include "unit/network.h"

#include <sys/resource.h>
#include <sys/un.h>
#include <unistd.h>

struct net net;

static const struct sockaddr_un address = {AF_UNIX, "socket"};
static struct listener listener;
static int send_buffer_bytes;
static const struct socket_kind plain = {.protocol = SOCKET_MEMCACHE};

void network_prepare_large(size_t device_mb) {
    unit_prepare(device_mb * MB / WORLD_SLAB_BYTES);
    struct store_config *config = &world.cache.config;
    config->classes = (struct class_config){512 * KB, 84, 1.25, {4, {128, 8192, 65536, 510000}}};
    config->memory_bytes = 8 * MB;
}

void network_start(struct net_config config) {
    struct rlimit files;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &files), 0);
    files.rlim_cur = files.rlim_max;
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &files), 0);
    unit_start();
    unit_enter_empty_folder();
    world.server.metrics.max_connections = files.rlim_max;
    config.listener = &listener;
    ck_assert(listener_bind_unix(&listener, address.sun_path, 0700, plain, &world.error));
    ck_assert(listener_listen(&listener, &world.error));
    ck_assert(net_init(&net, &world.server, &config, epoll_create1(0)));
}

void network_stop(void) {
    net_close(&net);
    listener_close(&listener);
    world_settle(&world);
    ck_assert_uint_eq(net.connections.pool.blocks.used_bytes, 0);
    ck_assert_uint_eq(transfer_memory_used_bytes(&net.connections.memory), 0);
}

void network_limit_socket_buffers(size_t bytes) {
    send_buffer_bytes = (int)bytes / 2; /* which the kernel doubles */
}

/* A Unix socket does not inherit the size. New connections are the last in the list. */
static void limit_send_buffers(uint64_t count) {
    struct list *link = &net.connections.all;
    while (send_buffer_bytes && count-- && (link = link->previous) != &net.connections.all)
        setsockopt(CONTAINER_OF(link, struct connection, all_link)->channel.fd, SOL_SOCKET,
                   SO_SNDBUF, &send_buffer_bytes, sizeof send_buffer_bytes);
}

bool network_turn(void) {
    struct epoll_event events[BATCH_MAX_TRANSFERS];
    int count = epoll_wait(net.epoll_fd, events, COUNT_OF(events), 0);
    uint64_t accepted_before = world.server.metrics.total_connections;
    event_dispatch(events, count);
    net_receive_and_run(&net);
    net_send(&net);
    limit_send_buffers(world.server.metrics.total_connections - accepted_before);
    return count || net_idle_ms(&net) == 0;
}

void network_turn_for_ms(int ms) {
    while (ms--) {
        network_turn();
        world_turn(&world);
    }
}

/* Reads that the disk is holding do not count. */
static bool is_device_busy(void) {
    const struct fake_disk *disk = &world.fake;
    for (size_t i = 0; i < disk->pending_count; i++)
        if (disk->pending[i]->is_write)
            return true;
    return !disk->holds_reads && !device_is_idle(&world.device);
}

/* The world's turns take time, which must not count against clients that have had no turn. */
static void settle_world(void) {
    uint64_t now_ns = world.clock.now_ns;
    do
        world_turn(&world);
    while (is_device_busy());
    world.clock.now_ns = now_ns + NS_PER_US;
}

void network_settle(void) {
    for (int turns = 0, quiet_turns = 0; quiet_turns < 2; turns++) {
        EXPECT(turns < 100000);
        settle_world();
        quiet_turns = network_turn() || is_device_busy() ? 0 : quiet_turns + 1;
    }
}

void network_pass_ms(uint64_t ms) {
    for (uint64_t step; ms; ms -= step) {
        step = min_u64(ms, STALL_CHECK_MS);
        world.clock.now_ns += step * NS_PER_MS;
        network_settle();
    }
}

int network_dial(const char *request) {
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    EXPECT(connect(fd, &address, sizeof address) == 0);
    EXPECT(send(fd, request, strlen(request), 0) == (ssize_t)strlen(request));
    return fd;
}

size_t network_offer(int fd, struct span bytes) {
    size_t sent = 0;
    for (ssize_t length;
         (length = send(fd, bytes.bytes + sent, bytes.length - sent, MSG_NOSIGNAL)) > 0;) {
        sent += (size_t)length;
        network_settle();
    }
    return sent;
}

const char *network_heard(int fd) {
    static char text[256];
    char bytes[128];
    network_settle();
    ssize_t length = recv(fd, bytes, sizeof bytes, 0);
    bool is_reset = length < 0 && errno == ECONNRESET;
    ssize_t more = recv(fd, &(char){0}, 1, MSG_PEEK);
    is_reset |= more < 0 && errno == ECONNRESET;
    snprintf(text, sizeof text, "%.*s%s", length < 0 ? 0 : (int)length, bytes,
             is_reset    ? "<reset>"
             : more == 0 ? "<closed>"
                         : "");
    return text;
}

struct span network_read_all(int fd) {
    static char bytes[16 * MB];
    size_t total = 0;
    network_settle();
    for (ssize_t length; (length = recv(fd, bytes + total, sizeof bytes - total, 0)) > 0;
         network_settle())
        total += (size_t)length;
    return (struct span){bytes, total};
}
