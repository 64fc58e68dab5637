/* The memory that this process's control groups allow it. */
#ifndef FC_CGROUP_H
#define FC_CGROUP_H

#include "util/fc_base.h"

/* The lowest limit of its own group and of those above it, in either version of the interface.
 * UINT64_MAX if there is none. `root` is put before every path, and is "" but in tests. */
uint64_t cgroup_memory_limit(const char *root);

/* What --total-memory=auto stands for, on a machine that runs `instance_count` instances. */
uint64_t cgroup_auto_memory(uint64_t limit_bytes, uint64_t machine_bytes, uint32_t instance_count);

#endif
