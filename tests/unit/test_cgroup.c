/* On a tree of files in the shape of /proc and /sys. */
#include <sys/stat.h>

#include "config/fc_cgroup.h"
#include "unit/unit.h"

#define V2 "sys/fs/cgroup"
#define V1 "sys/fs/cgroup/memory"
#define V1_NO_LIMIT "9223372036854771712\n"
#define V1_NO_LIMIT_BYTES 9223372036854771712U

static void put(const char *path, const char *text) {
    char folder[256];
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
        snprintf(folder, sizeof folder, "%.*s", (int)(slash - path), path);
        mkdir(folder, 0700);
    }
    unit_write_file(path, text);
}

static void start_in_groups(const char *lines) {
    unit_enter_empty_folder();
    put("proc/self/cgroup", lines);
}

#define EXPECT_LIMITS(own, shared)                                                                 \
    do {                                                                                           \
        ck_assert_uint_eq(cgroup_memory_limits(".").own_bytes, own);                               \
        ck_assert_uint_eq(cgroup_memory_limits(".").shared_bytes, shared);                         \
    } while (0)

TEST(without_control_groups_there_is_no_limit) {
    unit_enter_empty_folder();
    EXPECT_LIMITS(UINT64_MAX, UINT64_MAX);
    put("proc/self/cgroup", "nonsense\n0::/a\n");
    put(V2 "/a/memory.max", "max\n");
    EXPECT_LIMITS(UINT64_MAX, UINT64_MAX);
}

TEST(the_lowest_limit_of_the_groups_above_is_told_from_our_own) {
    start_in_groups("0::/pods/pod:1/box\n");
    put(V2 "/pods/other/memory.max", "1000\n");
    put(V2 "/pods/pod:1/box/inner/memory.max", "1000\n");
    put(V2 "/pods/pod:1/box/memory.max", "9000\n");
    EXPECT_LIMITS(9000, UINT64_MAX);
    put(V2 "/pods/pod:1/memory.max", "max\n");
    put(V2 "/pods/memory.max", "8000\n");
    EXPECT_LIMITS(9000, 8000);
    put(V2 "/pods/pod:1/memory.high", "7000\n");
    EXPECT_LIMITS(9000, 7000);
}

TEST(a_container_with_a_namespace_has_its_limit_at_the_top) {
    start_in_groups("0::/\n");
    put(V2 "/memory.max", "5000\n");
    EXPECT_LIMITS(5000, UINT64_MAX);
}

TEST(version_1_has_a_hierarchy_for_memory) {
    start_in_groups("5:cpu,cpuacct:/b\n4:hugetlb,memory:/a/box\n0::/\n");
    put(V1 "/b/memory.limit_in_bytes", "1000\n");
    put(V1 "/a/box/memory.limit_in_bytes", V1_NO_LIMIT);
    put(V1 "/a/memory.limit_in_bytes", "6000\n");
    EXPECT_LIMITS(V1_NO_LIMIT_BYTES, 6000);
}

TEST(version_1_in_a_container_shows_only_the_containers_part) {
    start_in_groups("4:memory:/docker/1234/service\n");
    put(V1 "/service/memory.limit_in_bytes", "4000\n");
    put(V1 "/memory.limit_in_bytes", V1_NO_LIMIT);
    EXPECT_LIMITS(4000, V1_NO_LIMIT_BYTES);
    put(V1 "/memory.stat", "rss 1\nhierarchical_memory_limit 3000\nhierarchical_memsw_limit 2\n");
    EXPECT_LIMITS(4000, 3000);
}

TEST(auto_is_four_fifths_of_our_own_limit_or_else_a_share_of_half_of_what_is_shared) {
    static const struct {
        const char *name;
        struct cgroup_limits limits;
        uint32_t instances;
        uint64_t mb;
    } cases[] = {
        {"our own limit", {1000 * MB, UINT64_MAX}, 4, 800},
        {"a pod whose limit is its one container's", {1000 * MB, 1000 * MB}, 1, 800},
        {"a slice's limit", {UINT64_MAX, 1000 * MB}, 1, 400},
        {"a slice with two shares of a device", {UINT64_MAX, 1000 * MB}, 2, 200},
        {"our own limit, above the slice's", {2000 * MB, 1000 * MB}, 1, 400},
        {"no limit", {UINT64_MAX, UINT64_MAX}, 4, 8192},
        {"limits above the machine's memory", {65 * GB, 66 * GB}, 1, 32768},
        {"a limit of zero", {0, UINT64_MAX}, 1, 1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(cgroup_auto_memory(cases[i].limits, 64 * GB, cases[i].instances) ==
                          cases[i].mb * MB,
                      "%s", cases[i].name);
}
