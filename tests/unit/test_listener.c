#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "net/fc_address.h"
#include "net/fc_listener.h"
#include "unit/unit.h"

static struct listener first, second;
static const struct socket_kind plain = {.protocol = SOCKET_MEMCACHE};

static int option_of(int fd, int level, int name) {
    int value = 0;
    ck_assert_int_eq(getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}), 0);
    return value;
}

static struct sockaddr_in bind_first_to_loopback(void) {
    struct sockaddr_in address = {0};
    ck_assert(listener_bind_tcp(&first, "127.0.0.1", 0, plain, &world.error));
    ck_assert_int_eq(getsockname(first.sockets[0].fd, &address, &(socklen_t){sizeof address}), 0);
    return address;
}

TEST(clients_are_refused_until_it_listens_and_then_kept_alive) {
    struct sockaddr_in address = bind_first_to_loopback();
    ck_assert(!first.is_public);
    int early = socket(AF_INET, SOCK_STREAM, 0), late = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(connect(early, &address, sizeof address) < 0 && errno == ECONNREFUSED);
    ck_assert(listener_listen(&first, &world.error));
    ck_assert_int_eq(connect(late, &address, sizeof address), 0);
    ck_assert_int_eq(poll(&(struct pollfd){.fd = first.sockets[0].fd, .events = POLLIN}, 1, -1), 1);
    int accepted = accept(first.sockets[0].fd, NULL, NULL);
    ck_assert(option_of(accepted, SOL_SOCKET, SO_KEEPALIVE));
    ck_assert(option_of(accepted, IPPROTO_TCP, TCP_NODELAY));
    /* The kernel looks at the timeout only when a probe is due. */
    int timeout_ms = option_of(accepted, IPPROTO_TCP, TCP_USER_TIMEOUT);
    ck_assert_int_gt(timeout_ms / 1000, option_of(accepted, IPPROTO_TCP, TCP_KEEPIDLE));
    ck_assert_int_le(timeout_ms / 1000 + option_of(accepted, IPPROTO_TCP, TCP_KEEPINTVL), 180);
    close(accepted), close(early), close(late);
    listener_close(&first);
}

TEST(a_busy_port_is_refused_with_the_fix) {
    uint16_t port = ntohs(bind_first_to_loopback().sin_port);
    ck_assert(listener_listen(&first, &world.error));
    EXPECT_REFUSAL(listener_bind_tcp(&second, "127.0.0.1", port, plain, &world.error),
                   "stop what listens there");
    ck_assert_uint_eq(second.count, 0);
    listener_close(&first);
}

TEST(a_socket_file_is_private_and_only_its_listener_removes_it) {
    struct stat status;
    unit_enter_empty_folder();
    ck_assert(listener_bind_unix(&first, "socket", 0700, plain, &world.error));
    ck_assert(listener_listen(&first, &world.error));
    EXPECT_REFUSAL(listener_bind_unix(&second, "socket", 0700, plain, &world.error), "in use");
    listener_close(&second);
    ck_assert_int_eq(stat("socket", &status), 0);
    ck_assert_uint_eq(status.st_mode & 0077, 0);
    listener_close(&first);
    ck_assert_int_ne(access("socket", F_OK), 0);
}

TEST(a_socket_file_has_the_mode_asked_for_whatever_the_umask) {
    struct stat status;
    unit_enter_empty_folder();
    umask(0077);
    ck_assert(listener_bind_unix(&first, "socket", 0760, plain, &world.error));
    ck_assert_int_eq(stat("socket", &status), 0);
    ck_assert_uint_eq(status.st_mode & 0777, 0760);
    listener_close(&first);
}

TEST(a_dead_listeners_socket_file_is_replaced_but_no_other_file) {
    unit_enter_empty_folder();
    ck_assert(listener_bind_unix(&first, "socket", 0700, plain, &world.error));
    close(first.sockets[0].fd);
    ck_assert(listener_bind_unix(&second, "socket", 0700, plain, &world.error));
    listener_close(&second);
    unit_write_file("notes", "someone's");
    EXPECT_REFUSAL(listener_bind_unix(&second, "notes", 0700, plain, &world.error), "in use");
    listener_close(&second);
    ck_assert_int_eq(access("notes", F_OK), 0);
}

TEST(an_endpoint_may_have_a_port_and_a_mark) {
    const char *list = "a,b:1, notls:c:65535,::1,[::1]:2,notls:[fe80::1%lo],notls:::1,*";
    const struct endpoint expected[] = {
        {"a", 0, false},   {"b", 1, false},         {"c", 65535, true}, {"::1", 0, false},
        {"::1", 2, false}, {"fe80::1%lo", 0, true}, {"::1", 0, true},   {"*", 0, false}};
    struct endpoint found;
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        ck_assert(address_next_endpoint(&list, &found));
        ck_assert_str_eq(found.host, expected[i].host);
        ck_assert(found.port == expected[i].port && found.is_plain == expected[i].is_plain);
    }
    ck_assert_ptr_null(list);

    const char *wrong[] = {"", ":1", "a:", "a:0", "a:65536", "notls:", "[::1", "[::1]2", "[]:1"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        list = wrong[i];
        ck_assert_msg(!address_next_endpoint(&list, &found), "%s", wrong[i]);
    }
}
