/* The memory that this process's control groups allow it. */
#ifndef FC_CGROUP_H
#define FC_CGROUP_H

#include "util/fc_base.h"

/* Each is UINT64_MAX where there is no limit. */
struct cgroup_limits {
    uint64_t own_bytes; /* the limit of the process's own group */
    uint64_t
        shared_bytes; /* the lowest limit of the groups above, which hold other processes too */
};

/* Reads either version of the interface. `root` is put before every path, and is "" but in tests.
 */
struct cgroup_limits cgroup_memory_limits(const char *root);

/* What --total-memory=auto stands for, on a machine that runs `instance_count` instances. */
uint64_t cgroup_auto_memory(struct cgroup_limits limits, uint64_t machine_bytes,
                            uint32_t instance_count);

#endif
