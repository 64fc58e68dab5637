/* Links of other users, which take root to make, are in tests/system/test_privileges.py. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "unit/unit.h"
#include "util/fc_path.h"

/* "open" is a folder that everyone can write to, and "sticky" is one like /tmp. */
static void start(void) {
    unit_enter_empty_folder();
    static const struct {
        const char *name;
        mode_t mode;
    } folders[] = {{"own", 0755}, {"open", 0777}, {"sticky", 01777}};
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        ck_assert(mkdir(folders[i].name, 0) == 0 && chmod(folders[i].name, folders[i].mode) == 0);
    unit_write_file("own/file", "precious");
}

static off_t size_of(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 ? status.st_size : -1;
}

static int error_of_opening(const char *path, int flags) {
    int fd = path_open(path, flags, 0600);
    return fd < 0 ? errno : close(fd);
}

static const struct scenario {
    const char *name;
    int (*make_link)(const char *target, const char *path);
    const char *target, *link, *path;
    int error;
} scenarios[] = {
    {"a link in our own folder", symlink, "file", "own/link", "own/link", 0},
    {"a link to a folder, in our own", symlink, "../own", "own/link", "own//link/./file", 0},
    {"a hard link in our own folder", link, "own/file", "own/link", "own/link", 0},
    {"our link in a sticky folder", symlink, "../own/file", "sticky/link", "sticky/link", 0},
    {"a way through an open folder", symlink, "../open/../own/file", "own/link", "own/link", 0},
    {"a link in an open folder", symlink, "../own/file", "open/link", "open/link", PATH_PLANTED},
    {"a link in the middle", symlink, "../own", "open/link", "open/link/file", PATH_PLANTED},
    {"a hard link in an open folder", link, "own/file", "open/link", "open/link", PATH_PLANTED},
    {"a hard link in a sticky one", link, "own/file", "sticky/link", "sticky/link", PATH_PLANTED},
    {"a link to itself", symlink, "link", "own/link", "own/link", ELOOP},
    {"a file in the middle", symlink, "file", "own/link", "own/link/", ENOTDIR},
    {"a missing folder", symlink, "missing", "own/link", "own/link/file", ENOENT},
};

TEST_RUNS(a_link_is_followed_only_if_no_one_else_could_have_put_it_there, COUNT_OF(scenarios)) {
    const struct scenario *scenario = &scenarios[run];
    start();
    ck_assert_int_eq(scenario->make_link(scenario->target, scenario->link), 0);
    int error = error_of_opening(scenario->path, O_WRONLY | O_CREAT | O_TRUNC);
    ck_assert_msg(error == scenario->error, "%s: %s", scenario->name, path_strerror(error));
    ck_assert_int_eq(size_of("own/file"), error ? (off_t)strlen("precious") : 0);
}

TEST(a_safe_link_does_not_vouch_for_a_planted_one) {
    start();
    ck_assert(symlink("../open/link", "own/link") == 0 && symlink("../own/new", "open/link") == 0);
    ck_assert_int_eq(error_of_opening("own/link", O_WRONLY | O_CREAT), PATH_PLANTED);
    ck_assert_int_eq(size_of("own/new"), -1);
}

TEST(the_flags_of_open_keep_their_meanings) {
    start();
    ck_assert_int_eq(symlink("new", "own/link"), 0);
    ck_assert_int_eq(error_of_opening("own/link", O_WRONLY | O_CREAT | O_EXCL), EEXIST);
    ck_assert_int_eq(error_of_opening("own/link", O_WRONLY | O_CREAT | O_NOFOLLOW), ELOOP);
    ck_assert_int_eq(error_of_opening("own/link", O_WRONLY), ENOENT);
    ck_assert_int_eq(error_of_opening("own/link", O_WRONLY | O_CREAT), 0);
    ck_assert_int_eq(size_of("own/new"), 0);
    ck_assert_int_eq(error_of_opening("", O_RDONLY), ENOENT);
}

TEST(the_links_in_proc_lead_to_open_files) {
    int ends[2];
    char path[32], byte = 0;
    ck_assert_int_eq(pipe(ends), 0);
    snprintf(path, sizeof path, "/dev/fd/%d", ends[1]);
    ck_assert_int_eq(write(path_open(path, O_WRONLY | O_APPEND | O_CREAT, 0600), "x", 1), 1);
    ck_assert(read(ends[0], &byte, 1) == 1 && byte == 'x');
}

TEST(nothing_is_removed_through_a_planted_link) {
    start();
    ck_assert_int_eq(symlink("../own", "open/link"), 0);
    ck_assert(path_unlink("open/link/file") < 0 && errno == PATH_PLANTED);
    ck_assert_int_eq(path_check_folders("open/link/socket"), PATH_PLANTED);
    ck_assert_int_eq(path_unlink("open/link"), 0);
    ck_assert_int_gt(size_of("own/file"), 0);
    ck_assert(path_unlink("own/file") == 0 && size_of("own/file") == -1);
}
