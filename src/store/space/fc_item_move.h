/* One item on its way into a device slab, from memory or from another slab. The index points at the
 * old copy until the new one is whole, and then at the new one only if the key has not changed. */
#ifndef FC_ITEM_MOVE_H
#define FC_ITEM_MOVE_H

#include "store/space/fc_space_parts.h"

/* How far a job has got with its share of a turn. */
enum progress {
    PROGRESS_DONE,
    PROGRESS_PAUSED,  /* it has done a turn's work */
    PROGRESS_WAITING, /* for the device, or for the sweep */
    PROGRESS_NO_SLOT,
};

struct item_move {
    struct policy *policy;
    struct entries *entries;
    const struct slabs *slabs;
    struct context *context;
    struct slab_writer *slab_writer;

    bool is_active;
    enum stream_id stream;
    struct itemx_key key;
    struct location from;
    uint64_t size;
    /* The caller sets the digest, and then each piece of the item in turn, which stays in place. */
    uint64_t digest;
    const uint8_t *bytes;
    size_t length;
};

void item_move_init(struct item_move *move, const struct space_parts *parts);

/* What the policy is told of a live item. */
static inline struct policy_item item_move_describe(const struct item_move *move,
                                                    struct itemx_key key,
                                                    const struct index_entry *entry,
                                                    uint64_t size) {
    struct location at = entry->location;
    return (struct policy_item){
        .tag = key.tag,
        .size = size,
        .entry = entry->stored,
        .region =
            at.kind == LOCATION_DEVICE ? region_of_slab(move->slabs, at.on_device.slab_id) : NULL,
    };
}

/* DONE if it has begun. A move makes an item look younger than any flush of its prefix, so the
 * caller must just have called entries_keep_unless_flushed(). */
enum progress item_move_begin(struct item_move *move, enum stream_id stream, struct itemx_key key,
                              struct location from, const struct incoming_item *incoming);

/* DONE once the piece is in, or the item is lost. */
enum progress item_move_copy(struct item_move *move, uint64_t kept_slots, uint64_t *work_left);

static inline uint64_t item_move_bytes_left(const struct item_move *move) {
    return move->is_active ? move->slab_writer->streams[move->stream].bytes_left : 0;
}

/* Whether the item has all been copied, and none of its new slabs has been dropped. */
static inline bool item_move_is_whole(const struct item_move *move) {
    return !item_move_bytes_left(move) &&
           !slab_writer_has_lost_item(move->slab_writer, move->stream);
}

/* Where the item is being copied to. */
static inline struct device_location item_move_target(const struct item_move *move) {
    return move->slab_writer->streams[move->stream].on_device;
}

/* True if the item was whole and `is_wanted`, and is now listed in its new place. */
bool item_move_end(struct item_move *move, bool is_wanted);

#endif
