#include "restart/fc_shared_memory.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

#define SEGMENT_MAGIC "fatcache image\n"
#define KEY_PREFIX 0xfc000000U

enum {
    HEAD_BYTES = 65536,    /* a multiple of any page size */
    KEYS_PER_DEVICE = 256, /* one for each record that the label can hold */
};

struct device_identity {
    uint64_t device, inode;
};

struct segment_head {
    char magic[sizeof SEGMENT_MAGIC];
    struct device_identity identity;
    struct share share;
    volatile uint64_t run_id, proposed_run_id;
    volatile uint32_t fault_count;
    volatile int32_t wall_offset;
};

static const int fault_signals[] = {SIGABRT, SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP};

/* A signal handler can be given nothing. */
static struct {
    struct segment_head *volatile head;
    bool is_installed;
    struct sigaction earlier[COUNT_OF(fault_signals)];
} faults;

static struct device_identity identity_of(const struct disk *disk) {
    struct stat status = {0};
    fstat(disk->fd, &status);
    return S_ISBLK(status.st_mode) ? (struct device_identity){status.st_rdev, 0}
                                   : (struct device_identity){status.st_dev, status.st_ino};
}

static key_t key_of(struct device_identity identity, unsigned number) {
    uint32_t hash = (uint16_t)bytes_checksum(&identity, sizeof identity, 0);
    return (key_t)(KEY_PREFIX | hash << 8 | number);
}

/* On a huge page's boundary, so that the image can be given such pages. */
static bool attach(struct segment *segment, int id, size_t bytes) {
    void *place = memory_reserve_aligned(bytes);
    void *at = place ? shmat(id, place, SHM_REMAP) : MAP_FAILED;
    if (at == MAP_FAILED) {
        int cause = errno;
        memory_unmap(place, bytes);
        errno = cause;
        return false;
    }
    *segment = (struct segment){
        .head = at, .id = id, .image = (char *)at + HEAD_BYTES, .image_bytes = bytes - HEAD_BYTES};
    return true;
}

void segment_detach(struct segment *segment) {
    if (!segment->head)
        return;
    if (faults.head == segment->head)
        faults.head = NULL;
    shmdt(segment->head);
    *segment = (struct segment){0};
}

/* Attaches the next idle segment of this device that overlaps the share. The caller holds the label
 * lock, or another share's look at a segment would pass for a run that is using it. */
static bool attach_next(struct segment *segment, const struct disk *disk, unsigned *number,
                        struct shmid_ds *status) {
    struct device_identity identity = identity_of(disk);
    while (*number < KEYS_PER_DEVICE) {
        int id = shmget(key_of(identity, (*number)++), 0, 0);
        if (id < 0 || shmctl(id, IPC_STAT, status) < 0 || status->shm_nattch ||
            status->shm_segsz < HEAD_BYTES || !attach(segment, id, status->shm_segsz))
            continue;
        const struct segment_head *head = segment->head;
        if (memcmp(head->magic, SEGMENT_MAGIC, sizeof head->magic) == 0 &&
            memcmp(&head->identity, &identity, sizeof identity) == 0 &&
            shares_conflict(&head->share, &disk->share))
            return true;
        segment_detach(segment);
    }
    return false;
}

unsigned segment_find(struct segment *segment, const struct disk *disk, uint64_t run_id) {
    unsigned fault_count = 0, number = 0;
    struct shmid_ds status;
    disk_lock_label(disk);
    for (struct segment found; attach_next(&found, disk, &number, &status);) {
        const struct segment_head *head = found.head;
        bool is_it =
            run_id && !segment->head && (head->run_id == run_id || head->proposed_run_id == run_id);
        /* Anyone can make a segment, but only one who can read the device knows a run's id. */
        if (is_it || status.shm_perm.cuid == geteuid() || status.shm_perm.cuid == 0)
            fault_count = (unsigned)max_u64(fault_count, head->fault_count);
        if (is_it) {
            found.head->run_id = run_id;
            *segment = found;
        } else {
            segment_detach(&found);
        }
    }
    disk_unlock_label(disk);
    return fault_count;
}

void segment_remove(const struct segment *segment) {
    if (segment->head)
        shmctl(segment->id, IPC_RMID, NULL);
}

void segments_remove(const struct disk *disk) {
    unsigned number = 0;
    struct shmid_ds status;
    disk_lock_label(disk);
    for (struct segment found; attach_next(&found, disk, &number, &status); segment_detach(&found))
        segment_remove(&found);
    disk_unlock_label(disk);
}

void segments_hand_over(const struct disk *disk, uid_t user) {
    unsigned number = 0;
    struct shmid_ds status;
    disk_lock_label(disk);
    for (struct segment found; attach_next(&found, disk, &number, &status);
         segment_detach(&found)) {
        status.shm_perm.uid = user;
        shmctl(found.id, IPC_SET, &status);
    }
    disk_unlock_label(disk);
}

static int create_id(const struct disk *disk, size_t bytes) {
    struct device_identity identity = identity_of(disk);
    int id = -1;
    errno = EEXIST;
    for (unsigned number = 0; id < 0 && errno == EEXIST && number < KEYS_PER_DEVICE; number++)
        id = shmget(key_of(identity, number), bytes, IPC_CREAT | IPC_EXCL | SHM_NORESERVE | 0600);
    return id;
}

bool segment_create(struct segment *segment, const struct disk *disk, size_t image_bytes,
                    unsigned fault_count, struct error *error) {
    size_t bytes = HEAD_BYTES + image_bytes;
    int id = create_id(disk, bytes);
    if (id < 0 || !attach(segment, id, bytes)) {
        error_set(error,
                  "cannot get %" PRIu64
                  " MB of System V shared memory: %s; raise kernel.shmmax and "
                  "kernel.shmall, remove old segments with ipcrm, or use plain --warm-restart",
                  divide_up(bytes, MB), strerror(errno));
        if (id >= 0)
            shmctl(id, IPC_RMID, NULL);
        return false;
    }
    *segment->head = (struct segment_head){.magic = SEGMENT_MAGIC,
                                           .identity = identity_of(disk),
                                           .share = disk->share,
                                           .fault_count = fault_count};
    return true;
}

/* The signal is blocked until this returns, and then does what it would have done. */
static void on_fault(int number) {
    struct segment_head *head = faults.head;
    faults.head = NULL;
    if (head)
        head->fault_count++;
    for (size_t i = 0; i < COUNT_OF(fault_signals); i++)
        sigaction(fault_signals[i], &faults.earlier[i], NULL);
    raise(number);
}

void segment_count_faults(struct segment *segment) {
    faults.head = segment->head;
    struct sigaction action = {.sa_handler = on_fault};
    for (size_t i = 0; i < COUNT_OF(fault_signals) && !faults.is_installed; i++)
        sigaction(fault_signals[i], &action, &faults.earlier[i]);
    faults.is_installed = true;
}

void segment_note_time(struct segment *segment, const struct clock *clock) {
    segment->head->wall_offset = (int32_t)clock->wall_offset;
    if (clock->now - clock->started >= SEGMENT_HEALTHY_SECONDS)
        segment->head->fault_count = 0;
}

int64_t segment_wall_offset(const struct segment *segment) {
    return segment->head->wall_offset;
}

void segment_propose_run(struct segment *segment, uint64_t run_id) {
    segment->head->proposed_run_id = run_id;
}

void segment_confirm_run(struct segment *segment) {
    segment->head->run_id = segment->head->proposed_run_id;
}

bool segment_has_run(const struct segment *segment) {
    return segment->head && segment->head->run_id;
}
