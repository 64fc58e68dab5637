/* An engine over memory that delays, reorders, fails and garbles transfers, and loses power. */
#ifndef TEST_FAKE_DISK_H
#define TEST_FAKE_DISK_H

#include "device/fc_engine.h"

enum {
    FAKE_DISK_RUNS = 16
};

struct unsynced_write {
    uint64_t offset;
    size_t length;
    uint8_t *bytes;
};

/* A test may change the first group of fields at any time. */
struct fake_disk {
    bool holds_reads, holds_writes; /* until someone blocks on them */
    unsigned delay_per_mille;
    unsigned read_error_per_mille, write_error_per_mille, garble_per_mille, lost_write_per_mille;
    int write_error; /* for every write in the next range */
    uint64_t bad_from, bad_to;
    int submit_error;   /* refuses the next submission */
    int64_t power_left; /* writes and syncs until the power goes; negative for ever */

    struct engine engine;
    uint8_t *bytes;
    size_t size;
    uint64_t random;
    struct device_io *pending[ENGINE_DEPTH];
    size_t pending_count;
    uint64_t run_ends[FAKE_DISK_RUNS]; /* the latest first */
    uint64_t following_writes;         /* that began at one of those */

    uint8_t *durable; /* NULL unless power cuts are being simulated */
    struct unsynced_write *unsynced;
    size_t unsynced_count;
};

void fake_disk_init(struct fake_disk *disk, size_t size, uint64_t seed);
void fake_disk_free(struct fake_disk *disk);

/* Takes the present contents as durable, and cuts the power after this many writes and syncs. */
void fake_disk_plan_cut(struct fake_disk *disk, int64_t operations);

/* Restores the power. Each unsynced write is dropped, kept or torn, in any order. */
void fake_disk_reboot(struct fake_disk *disk);

#endif
