/* On a tree of files in the shape of /proc and /sys. */
#include <sys/stat.h>

#include "config/fc_cgroup.h"
#include "unit/unit.h"

#define V2 "sys/fs/cgroup"
#define V1 "sys/fs/cgroup/memory"
#define V1_NO_LIMIT "9223372036854771712\n"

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

TEST(without_control_groups_there_is_no_limit) {
    unit_enter_empty_folder();
    ck_assert_uint_eq(cgroup_memory_limit("."), UINT64_MAX);
    put("proc/self/cgroup", "nonsense\n0::/a\n");
    put(V2 "/a/memory.max", "max\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), UINT64_MAX);
}

TEST(the_lowest_limit_on_the_way_up_counts) {
    start_in_groups("0::/pods/pod:1/box\n");
    put(V2 "/pods/other/memory.max", "1000\n");
    put(V2 "/pods/pod:1/box/inner/memory.max", "1000\n");
    put(V2 "/pods/pod:1/box/memory.max", "9000\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 9000);
    put(V2 "/pods/pod:1/memory.max", "max\n");
    put(V2 "/pods/memory.max", "8000\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 8000);
    put(V2 "/pods/pod:1/memory.high", "7000\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 7000);
}

TEST(a_container_with_a_namespace_has_its_limit_at_the_top) {
    start_in_groups("0::/\n");
    put(V2 "/memory.max", "5000\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 5000);
}

TEST(version_1_has_a_hierarchy_for_memory) {
    start_in_groups("5:cpu,cpuacct:/b\n4:hugetlb,memory:/a/box\n0::/\n");
    put(V1 "/b/memory.limit_in_bytes", "1000\n");
    put(V1 "/a/box/memory.limit_in_bytes", V1_NO_LIMIT);
    put(V1 "/a/memory.limit_in_bytes", "6000\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 6000);
}

TEST(version_1_in_a_container_shows_only_the_containers_part) {
    start_in_groups("4:memory:/docker/1234/service\n");
    put(V1 "/service/memory.limit_in_bytes", "4000\n");
    put(V1 "/memory.limit_in_bytes", V1_NO_LIMIT);
    ck_assert_uint_eq(cgroup_memory_limit("."), 4000);
    put(V1 "/memory.stat", "rss 1\nhierarchical_memory_limit 3000\nhierarchical_memsw_limit 2\n");
    ck_assert_uint_eq(cgroup_memory_limit("."), 3000);
}

TEST(auto_is_four_fifths_of_a_limit_or_else_a_share_of_half_the_machine) {
    ck_assert_uint_eq(cgroup_auto_memory(1000 * MB, 64 * GB, 4), 800 * MB);
    ck_assert_uint_eq(cgroup_auto_memory(UINT64_MAX, 64 * GB, 4), 8 * GB);
    ck_assert_uint_eq(cgroup_auto_memory(65 * GB, 64 * GB, 1), 32 * GB);
    ck_assert_uint_gt(cgroup_auto_memory(0, 64 * GB, 1), 0);
}
