/* An exclusive claim on a block device, for as long as any instance serves from it. While there is
 * one, the kernel refuses to mount the device, and mkfs, mkswap, LVM and RAID refuse to use it.
 *
 * Only one open file can have the claim, so the instances queue for it on a lock. The first takes
 * it itself. Each later one waits in a small child process, which takes the claim as soon as its
 * turn comes. The child keeps the rights that the instance started with, as after -u the instance
 * may no longer be able to open the device. */
#ifndef FC_CLAIM_H
#define FC_CLAIM_H

#include <sys/types.h>

#include "util/fc_log.h"
#include "util/fc_user.h"

/* The lock covers one byte that lies in no share. */
#define CLAIM_LOCK_OFFSET (INT64_MAX - 2)

/* Starts zeroed. */
struct device_claim {
    bool is_held;  /* this process holds the claim itself */
    int lock_fd;   /* while is_held: has the lock on which the instances queue */
    int device_fd; /* while is_held: the device, opened with O_EXCL */
    pid_t child;   /* the process that waits for the claim on our behalf, or zero */
    int pipe_fd;   /* with a child: closing it ends the child */
};

/* Fails if something that is not an instance has the device. If such a program takes the device in
 * the moment between two instances' claims, this process logs it and exits at once, saving nothing.
 */
bool claim_take(struct device_claim *claim, const char *path, const struct user *user,
                const struct log *log, struct error *error);

/* Safe to call twice, and after a failure. */
void claim_release(struct device_claim *claim);

/* Whether anything has a claim on the device. */
bool claim_exists(const char *path);

#endif
