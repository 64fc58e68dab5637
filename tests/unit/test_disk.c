/* On real files. Block devices, which need root, are in tests/system. */
#include <sys/stat.h>
#include <unistd.h>

#include "unit/unit.h"

static void start(void) {
    unit_prepare(8);
    unit_enter_empty_folder();
}

static bool open_share(struct disk *disk, const char *path, uint64_t create_bytes, uint32_t id,
                       uint32_t count) {
    struct disk_config config = {.path = path,
                                 .create_bytes = create_bytes,
                                 .share_id = id,
                                 .share_count = count,
                                 .least_data_bytes = MB};
    return disk_open(disk, &config, &world.log, &world.error);
}

static struct stat status_of(const struct disk *disk) {
    struct stat status;
    ck_assert_int_eq(fstat(disk->fd, &status), 0);
    return status;
}

TEST(a_new_file_is_private_and_one_with_no_label_keeps_its_size) {
    struct disk disk;
    start();
    ck_assert(open_share(&disk, "cache", 8 * MB, 0, 1));
    ck_assert_uint_eq(status_of(&disk).st_mode & 0777, 0600);
    ck_assert_uint_eq(status_of(&disk).st_size, 8 * MB);
    disk_close(&disk);
    ck_assert(open_share(&disk, "cache", 16 * MB, 0, 1));
    ck_assert_uint_eq(disk.share.device_bytes, 8 * MB);
    ck_assert(world_logged(&world, "keeps its 8 MB"));
    disk_close(&disk);
}

TEST(without_a_path_the_file_has_no_name) {
    struct disk disk;
    start();
    setenv("TMPDIR", ".", 1);
    ck_assert(open_share(&disk, NULL, 8 * MB, 0, 1));
    ck_assert_uint_eq(status_of(&disk).st_nlink, 0);
    disk_close(&disk);
    setenv("TMPDIR", "missing", 1);
    EXPECT_REFUSAL(open_share(&disk, NULL, 8 * MB, 0, 1), "name a device with -D");
}

TEST(a_refusal_removes_only_a_file_that_it_has_just_made) {
    struct disk disk;
    start();
    EXPECT_REFUSAL(open_share(&disk, ".", 8 * MB, 0, 1), "neither a block device");
    EXPECT_REFUSAL(open_share(&disk, "cache", 0, 0, 1), "pass --device-size");
    EXPECT_REFUSAL(open_share(&disk, "cache", MB, 0, 1), "too small");
    ck_assert_int_ne(access("cache", F_OK), 0);
    unit_write_file("cache", "someone's");
    EXPECT_REFUSAL(open_share(&disk, "cache", 8 * MB, 0, 1), "too small");
    ck_assert_int_eq(access("cache", F_OK), 0);
}

TEST(shares_exclude_each_other_just_where_they_overlap) {
    struct disk held, other;
    start();
    ck_assert(open_share(&held, "cache", 32 * MB, 1, 4));
    EXPECT_REFUSAL(open_share(&other, "cache", 0, 1, 4), "in use by another fatcache");
    EXPECT_REFUSAL(open_share(&other, "cache", 0, 0, 2), "in use by another fatcache");
    for (uint32_t id = 0; id < 4; id += 2) {
        ck_assert(open_share(&other, "cache", 0, id, 4));
        disk_close(&other);
    }
    disk_close(&held);
    ck_assert(open_share(&other, "cache", 0, 0, 1));
    ck_assert(!world_logged(&world, "in flight"));
    disk_close(&other);
}

static int lingering_fd;

static bool give_up_once_warned(void) {
    return world_logged(&world, "in flight");
}

static bool end_transfers_once_warned(void) {
    if (give_up_once_warned())
        close(lingering_fd);
    return false;
}

TEST_RUNS(a_start_never_goes_on_while_a_dead_instance_has_transfers, 2) {
    struct disk disk;
    start();
    ck_assert(open_share(&disk, "cache", 8 * MB, 0, 1));
    lingering_fd = dup(disk.fd);
    disk_close(&disk);
    struct disk_config config = {.path = "cache",
                                 .share_count = 1,
                                 .is_interrupted =
                                     run ? end_transfers_once_warned : give_up_once_warned};
    ck_assert_int_eq(disk_open(&disk, &config, &world.log, &world.error), run);
    ck_assert(world_logged(&world, "in flight"));
    disk_close(&disk);
}
