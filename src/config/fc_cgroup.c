#include "config/fc_cgroup.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

/* A file of a group, and the start of its line that holds a limit. */
static const struct limit_file {
    const char *name, *prefix;
} limit_files[] = {
    {"memory.max", ""},
    {"memory.high", ""}, /* past which the process is all but stopped */
    /* Version 1. The second also covers the groups above that a container cannot see. */
    {"memory.limit_in_bytes", ""},
    {"memory.stat", "hierarchical_memory_limit "},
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
static uint64_t lowest_limit(const char *root, const char *mount, const char *group) {
    char path[PATH_MAX];
    size_t top_length = strlen(root) + strlen(mount);
    for (;; group += 1 + strcspn(group + 1, "/")) {
        snprintf(path, sizeof path, "%s%s%s", root, mount, group);
        if (!*group || access(path, F_OK) == 0)
            break;
    }
    uint64_t limit = UINT64_MAX;
    for (size_t length = strlen(path); length >= top_length; length--)
        for (size_t i = 0; (path[length] == '/' || !path[length]) && i < COUNT_OF(limit_files); i++)
            limit = min_u64(limit, read_limit((struct span){path, length}, &limit_files[i]));
    return limit;
}

static bool lists_memory(struct span controllers) {
    for (struct span first; text_split(controllers, ',', &first, &controllers);)
        if (text_is(first, "memory"))
            return true;
    return text_is(controllers, "memory");
}

/* Each line reads NUMBER:CONTROLLERS:GROUP. Version 2's names no controllers. */
uint64_t cgroup_memory_limit(const char *root) {
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *input = fopen(line, "re");
    if (!input)
        return UINT64_MAX;
    uint64_t limit = UINT64_MAX;
    while (fgets(line, sizeof line, input)) {
        line[strcspn(line, "\n")] = '\0';
        struct span number, rest, controllers, group;
        if (!text_split(text_span(line), ':', &number, &rest) ||
            !text_split(rest, ':', &controllers, &group))
            continue;
        if (!controllers.length)
            limit = min_u64(limit, lowest_limit(root, "/sys/fs/cgroup", group.bytes));
        else if (lists_memory(controllers))
            limit = min_u64(limit, lowest_limit(root, "/sys/fs/cgroup/memory", group.bytes));
    }
    fclose(input);
    return limit;
}

/* Socket buffers count against a limit too. Version 1 shows no limit as a very large one. */
uint64_t cgroup_auto_memory(uint64_t limit_bytes, uint64_t machine_bytes, uint32_t instance_count) {
    uint64_t bytes =
        limit_bytes <= machine_bytes ? limit_bytes * 4 / 5 : machine_bytes / 2 / instance_count;
    return max_u64(bytes / MB, 1) * MB;
}
