#include "config/fc_cgroup.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

/* A file of a group, and the start of its line that holds a limit. */
static const struct limit_file {
    const char *name, *prefix;
    bool covers_groups_above;
} limit_files[] = {
    {.name = "memory.max", .prefix = ""},
    {.name = "memory.high", .prefix = ""}, /* past which the process is all but stopped */
    /* Version 1, whose memory.stat also covers the groups above that a container cannot see. */
    {.name = "memory.limit_in_bytes", .prefix = ""},
    {.name = "memory.stat", .prefix = "hierarchical_memory_limit ", .covers_groups_above = true},
};

/* A missing file is no limit, and neither is "max". */
static uint64_t read_limit(struct span folder, const struct limit_file *file) {
    char path[PATH_MAX], line[128];
    snprintf(path, sizeof path, "%.*s/%s", (int)folder.length, folder.bytes, file->name);
    FILE *input = fopen(path, "re");
    if (!input)
        return UINT64_MAX;
    uint64_t limit = UINT64_MAX, number;
    size_t skipped = strlen(file->prefix);
    while (fgets(line, sizeof line, input))
        if (strncmp(line, file->prefix, skipped) == 0 &&
            number_parse_unsigned((struct span){line + skipped, strcspn(line + skipped, "\n")},
                                  &number))
            limit = number;
    fclose(input);
    return limit;
}

/* `group` is a path from the top of the hierarchy. A container may have only its own part of that
 * mounted, so the group is at the longest ending of the path that exists. */
static void lower_limits(struct cgroup_limits *limits, const char *root, const char *mount,
                         const char *group) {
    char path[PATH_MAX];
    size_t top_length = strlen(root) + strlen(mount);
    for (group += strcmp(group, "/") == 0;; group += 1 + strcspn(group + 1, "/")) {
        snprintf(path, sizeof path, "%s%s%s", root, mount, group);
        if (!*group || access(path, F_OK) == 0)
            break;
    }
    for (size_t length = strlen(path); length >= top_length; length--) {
        for (size_t i = 0; (path[length] == '/' || !path[length]) && i < COUNT_OF(limit_files);
             i++) {
            bool is_own = !path[length] && !limit_files[i].covers_groups_above;
            uint64_t *limit = is_own ? &limits->own_bytes : &limits->shared_bytes;
            *limit = min_u64(*limit, read_limit((struct span){path, length}, &limit_files[i]));
        }
    }
}

static bool lists_memory(struct span controllers) {
    for (struct span first; text_split(controllers, ',', &first, &controllers);)
        if (text_is(first, "memory"))
            return true;
    return text_is(controllers, "memory");
}

/* Each line reads NUMBER:CONTROLLERS:GROUP. Version 2's names no controllers. */
struct cgroup_limits cgroup_memory_limits(const char *root) {
    struct cgroup_limits limits = {.own_bytes = UINT64_MAX, .shared_bytes = UINT64_MAX};
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *input = fopen(line, "re");
    if (!input)
        return limits;
    while (fgets(line, sizeof line, input)) {
        line[strcspn(line, "\n")] = '\0';
        struct span number, rest, controllers, group;
        if (!text_split(text_span(line), ':', &number, &rest) ||
            !text_split(rest, ':', &controllers, &group))
            continue;
        if (!controllers.length)
            lower_limits(&limits, root, "/sys/fs/cgroup", group.bytes);
        else if (lists_memory(controllers))
            lower_limits(&limits, root, "/sys/fs/cgroup/memory", group.bytes);
    }
    fclose(input);
    return limits;
}

/* Socket buffers count against a limit too. */
static uint64_t less_socket_buffers(uint64_t limit_bytes) {
    return limit_bytes * 4 / 5;
}

/* Version 1 shows no limit as a very large one. Memory that is shared with others, whether the
 * machine's or that of a group above, is half left to them. */
uint64_t cgroup_auto_memory(struct cgroup_limits limits, uint64_t machine_bytes,
                            uint32_t instance_count) {
    uint64_t bytes = machine_bytes / 2 / instance_count;
    if (limits.own_bytes <= min_u64(limits.shared_bytes, machine_bytes))
        bytes = less_socket_buffers(limits.own_bytes);
    else if (limits.shared_bytes <= machine_bytes)
        bytes = less_socket_buffers(limits.shared_bytes) / 2 / instance_count;
    return max_u64(bytes / MB, 1) * MB;
}
