/* Daemonizing and changing user, which take a whole process, are in tests/system. */
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "config/fc_process.h"
#include "unit/unit.h"

TEST(a_closed_standard_descriptor_is_filled_and_a_stop_is_held_for_the_loop) {
    close(STDIN_FILENO);
    process_prepare();
    ck_assert_int_ge(fcntl(STDIN_FILENO, F_GETFD), 0);
    raise(SIGPIPE);
    raise(SIGUSR1);
    ck_assert(!process_stop_is_pending());
    raise(SIGTERM);
    ck_assert(process_stop_is_pending());
}

TEST(the_limit_on_open_files_is_raised_to_fit) {
    struct rlimit limit;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, limit.rlim_max}), 0);
    ck_assert_uint_eq(process_allow_connections(500), 500);
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    ck_assert_uint_gt(limit.rlim_cur, 500);
}

TEST(systemd_hears_of_the_start_and_the_stop) {
    char name[64], message[32] = "";
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length = snprintf(name, sizeof name, "@fatcache-unit-%ld", (long)getpid());
    memcpy(address.sun_path + 1, name + 1, (size_t)length - 1);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    ck_assert_int_eq(bind(fd, &address, offsetof(struct sockaddr_un, sun_path) + length), 0);
    setenv("NOTIFY_SOCKET", name, 1);
    process_announce_ready(-1, false);
    process_announce_stopping();
    ssize_t first = recv(fd, message, 16, 0);
    ck_assert(first > 0 && recv(fd, message + first, 15, 0) > 0);
    ck_assert_str_eq(message, "READY=1STOPPING=1");
    close(fd);
}

TEST(a_user_is_a_name_or_a_number) {
    struct user user = {.uid = 1};
    struct error *error = &world.error;
    ck_assert(user_find(&user, "root", error) && user.uid == 0);
    ck_assert(user_find(&user, "1234567", error) && user.uid == 1234567 && user.gid == 1234567);
    EXPECT_REFUSAL(user_find(&user, "no-such-user", error), "there is no user");
    EXPECT_REFUSAL(user_find(&user, "-1", error), "there is no user");
    /* To the kernel, this number means "leave it as it is". */
    EXPECT_REFUSAL(user_find(&user, "4294967295", error), "there is no user");
}

static bool accepts_outputs(const char *log, const char *pid) {
    struct options options = {.log_path = log,
                              .pid_path = pid,
                              .device_path = "cache",
                              .auth_path = "users",
                              .tls.key_path = "key"};
    return process_check_outputs(&options, &world.error);
}

TEST(the_log_and_the_pid_file_may_not_be_something_precious) {
    unit_enter_empty_folder();
    unit_write_file("cache", "");
    unit_write_file("users", "ann:secret\n");
    unit_write_file("pid", "12345\n");
    unit_write_file("notes", "Far too long to be the number of a process, so it is someone's own.");
    ck_assert_int_eq(symlink("cache", "alias"), 0);
    ck_assert(accepts_outputs("log", "pid") && accepts_outputs(NULL, NULL));
    EXPECT_REFUSAL(accepts_outputs("alias", NULL), "the log would damage alias");
    EXPECT_REFUSAL(accepts_outputs("./users", NULL), "the log would damage ./users");
    EXPECT_REFUSAL(accepts_outputs("key", NULL), "the log would damage key");
    const char *const not_pid_files[] = {"alias", "users", "log", "notes", "."};
    for (size_t i = 0; i < COUNT_OF(not_pid_files); i++)
        EXPECT_REFUSAL(accepts_outputs("log", not_pid_files[i]), "is not a pid file");
}

TEST(the_pid_file_holds_our_number_and_is_never_written_through_a_link) {
    char text[32] = "";
    unit_enter_empty_folder();
    unit_write_file("pid", "99999999999999999999\n");
    ck_assert(process_write_pid_file("pid", &world.error));
    int fd = open("pid", O_RDONLY);
    ck_assert_int_gt(read(fd, text, sizeof text - 1), 0);
    close(fd);
    char *rest;
    ck_assert_int_eq(strtol(text, &rest, 10), getpid());
    ck_assert_str_eq(rest, "\n");
    ck_assert_int_eq(symlink("pid", "alias"), 0);
    EXPECT_REFUSAL(process_write_pid_file("alias", &world.error), "cannot write alias");
}
