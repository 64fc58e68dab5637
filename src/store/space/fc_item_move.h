/* One item on its way into a device slab, from memory or from another slab. The index points at the
 * old copy until the new one is whole, and then at the new one only if the key has not changed. */
#ifndef FC_ITEM_MOVE_H
#define FC_ITEM_MOVE_H

#include "store/flash/fc_slab_writer.h"
#include "store/index/fc_index.h"

/* How far a job has got with its share of a turn. */
enum progress {
    PROGRESS_DONE,
    PROGRESS_PAUSED,  /* it has used up its budget */
    PROGRESS_WAITING, /* for the device, or for the sweep */
    PROGRESS_NO_SLOT,
};

struct haul {
    struct catalog *catalog;
    struct packer *packer;

    bool is_active;
    enum stream_id stream;
    struct itemx_key key;
    struct place from;
    uint64_t size;
    /* The caller sets the digest, and then each piece of the item in turn, which stays in place. */
    uint64_t digest;
    const uint8_t *bytes;
    size_t length;
};

/* DONE if it has begun. */
enum progress haul_begin(struct haul *haul, enum stream_id stream, struct itemx_key key,
                         struct place from, const struct parcel *parcel);

/* DONE once the piece is in, or the item is lost. */
enum progress haul_copy(struct haul *haul, uint64_t kept_slots, uint64_t *budget);

static inline uint64_t haul_bytes_left(const struct haul *haul) {
    return haul->is_active ? haul->packer->streams[haul->stream].bytes_left : 0;
}

/* True if the item was whole and `is_wanted`, and is now listed in its new place. */
bool haul_end(struct haul *haul, bool is_wanted, bool cools);

#endif
