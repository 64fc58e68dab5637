/* The memory in which --warm-restart=always keeps a store's image: a System V shared memory
 * segment, which outlives its process and not its kernel. Unlike a file in /dev/shm it needs no
 * mount, and a container does not cap its size.
 *
 * A segment's key comes from the device, and its head names the share and the run. The caller holds
 * the share's lock throughout. */
#ifndef FC_SHARED_MEMORY_H
#define FC_SHARED_MEMORY_H

#include "device/fc_disk_open.h"
#include "util/fc_clock.h"

enum {
    /* Faults count as being in a row while no run between them lasts this long. */
    SEGMENT_HEALTHY_SECONDS = 3600
};

/* Starts zeroed. */
struct segment {
    struct segment_head *head; /* NULL if there is none */
    int id;
    void *image;
    size_t image_bytes;
};

/* Attaches the segment that the run `run_id` has left on this share, if there is one. Returns how
 * many runs in a row have ended in a fault, as any segment of the share tells it. */
unsigned segment_find(struct segment *segment, const struct disk *disk, uint64_t run_id);

/* Removes every segment that overlaps the share. None may be attached. */
void segments_remove(const struct disk *disk);

/* Gives the share's idle segments to the user that the daemon is about to become. */
void segments_hand_over(const struct disk *disk, uid_t user);

/* Creates and attaches a segment, with an image of zeros. */
bool segment_create(struct segment *segment, const struct disk *disk, size_t image_bytes,
                    unsigned fault_count, struct error *error);

/* From here on, a failed assert or a bad access adds to the segment's count. Being killed does not.
 */
void segment_count_faults(struct segment *segment);

/* Keeps the clock's wall_offset for the next start. Resets the count of faults once the run has
 * lasted SEGMENT_HEALTHY_SECONDS. */
void segment_note_time(struct segment *segment, const struct clock *clock);

/* The wall_offset that segment_note_time() last kept. */
int64_t segment_wall_offset(const struct segment *segment);

/* Adds a new run's id to the segment. Call it before the id is written to the label, so that the
 * segment matches the label whenever the process dies. */
void segment_propose_run(struct segment *segment, uint64_t run_id);

/* Drops the earlier run's id, once the label has the proposed one. */
void segment_confirm_run(struct segment *segment);

/* Whether a run has served from the segment, so that the next start may need it. */
bool segment_has_run(const struct segment *segment);

/* Marks the segment, if there is one, for removal. It stays usable until it is detached. */
void segment_remove(const struct segment *segment);

/* Unmaps the segment, if there is one. */
void segment_detach(struct segment *segment);

#endif
