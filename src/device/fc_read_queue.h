/* The order of the reads that wait for the disk, and why each gets its turn.
 *
 * When reads outrun a disk, a first-come queue serves only clients that have already timed out. So
 * a client is *fresh* only while its next read has waited less than half of what clients have been
 * seen to put up with, and at most READ_QUEUE_FRESH_MS. Fresh clients are served in the order that
 * they came, each with all the reads that it then has queued, as half a multiget is of no use. The
 * others have *fallen behind*, and so has one with more reads than the disk could do in time. They
 * take turns of one read each, with every READ_QUEUE_BEHIND_SHARE'th read and whatever the fresh
 * leave. Reads that belong to no client, as compaction's do, have every
 * READ_QUEUE_BACKGROUND_SHARE'th, and whatever all clients leave.
 *
 * Serving the newest first would answer as many in time. But a pool of connections that the disk
 * can keep up with would then, after one pause, stay split for good into a few that are served
 * again and again and the rest that wait. Here a client that has been served is fresh again, behind
 * the others. */
#ifndef FC_READ_QUEUE_H
#define FC_READ_QUEUE_H

#include "device/fc_engine.h"

enum {
    READ_QUEUE_FRESH_MS = 125,
    READ_QUEUE_BEHIND_SHARE = 10,
    READ_QUEUE_BACKGROUND_SHARE = 32,
    READ_QUEUE_GIVE_UP_MS = 20, /* a read that is withdrawn sooner says nothing of patience */
};

/* One client's reads, which are begun in their order. It must outlast those that are queued. */
struct read_client {
    struct list link, reads;
    size_t count;
};

struct read_queue {
    struct list fresh, behind; /* of clients */
    struct list background;    /* of reads */
    size_t turn_left;          /* reads that the first fresh client may still begin */
    uint64_t turn_ends_ns;
    unsigned since_behind, since_background; /* reads since that list last had a turn */
    uint64_t patience_ns, gave_up_ns;        /* of the last client that gave up on a read */
};

void read_client_init(struct read_client *client);
void read_queue_init(struct read_queue *queue);

/* Queues a read, whose progress.queued_ns must be set. */
void read_queue_add(struct read_queue *queue, struct device_io *read);
void read_queue_remove(struct read_queue *queue, struct device_io *read);

/* Learns from a client's read that is no longer wanted. True if it had waited long enough for the
 * queue to be the reason. */
bool read_queue_note_given_up(struct read_queue *queue, const struct device_io *read,
                              uint64_t now_ns);

/* The read whose turn it is, or NULL. It stays queued. `read_ns` is the disk's time for each. */
struct device_io *read_queue_next(struct read_queue *queue, uint64_t read_ns, uint64_t now_ns);

/* Removes the read that read_queue_next() gave, and counts its turn. */
void read_queue_take(struct read_queue *queue, struct device_io *read, uint64_t now_ns);

static inline bool read_queue_has_clients(const struct read_queue *queue) {
    return !list_is_empty(&queue->fresh) || !list_is_empty(&queue->behind);
}

#endif
