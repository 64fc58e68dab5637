/* The slab allocator: frames of one slab each, cut into the chunks of a class. It decides nothing.
 *
 * A chunk that has been taken holds an item, or is kept for a writer, or is lent as room to receive
 * into. A frame is free again once it has no chunk out, or has been drained. Whenever lent bytes
 * are about to be given up, they are first moved to a block, so a lease never holds a frame. */
#ifndef FC_MEMORY_SLAB_H
#define FC_MEMORY_SLAB_H

#include "store/common/fc_block.h"
#include "store/index/fc_image_header.h"
#include "store/memory/fc_class.h"

#define CHUNK_NONE UINT32_MAX

struct frame {
    struct list link;         /* among the free frames, or the open ones */
    struct list partial_link; /* in its class's list while it has a chunk to give */
    struct list leases;
    uint64_t sequence;    /* zero while it is free */
    uint32_t used_chunks; /* those past this have never been given out */
    uint32_t first_hole;
    uint32_t taken_count;
    uint32_t kept_count; /* of those, for writers that have been woken */
    uint32_t written_at; /* when it last took an item */
    uint8_t class_id;
    bool is_closed;   /* gives out no chunks */
    bool is_draining; /* closed, and takes no items even into chunks that are out */
};

struct chunk {
    uint32_t frame, number;
};

struct frames {
    const struct classes *classes;
    uint32_t slab_bytes, count;
    struct root *root;
    struct ledger *ledger;
    struct pool *pool;

    uint8_t *memory;
    struct frame *all;
    struct list free, open; /* the second is oldest first */
    struct list partial[CLASS_MAX_COUNT], flushed_partial;
    uint32_t free_count;
    uint32_t filling_count; /* open ones with chunks that have never been given out */
    uint32_t class_counts[CLASS_MAX_COUNT];
};

/* The caller has zeroed the struct and set the first group of fields. */
bool frames_init(struct frames *frames);
void frames_free(struct frames *frames);

static inline bool frame_is_alive(const struct frames *frames, const struct frame *frame) {
    return frame->sequence >= frames->root->flushed_below;
}

static inline uint32_t frames_chunk_bytes(const struct frames *frames, uint32_t frame) {
    return frames->classes->chunk_bytes[frames->all[frame].class_id];
}

static inline uint8_t *frames_chunk(const struct frames *frames, struct chunk chunk) {
    return frames->memory + (size_t)chunk.frame * frames->slab_bytes +
           classes_chunk_offset(frames->classes, frames->all[chunk.frame].class_id, chunk.number);
}

static inline uint32_t frames_number(const struct frames *frames, const struct frame *frame) {
    return (uint32_t)(frame - frames->all);
}

/* NULL if none is open. */
static inline struct frame *frames_oldest(const struct frames *frames) {
    return list_is_empty(&frames->open) ? NULL
                                        : CONTAINER_OF(frames->open.next, struct frame, link);
}

/* Chunks. */

static inline bool frames_have_chunk(const struct frames *frames, unsigned class_id) {
    return !list_is_empty(&frames->partial[class_id]);
}

/* The class must have a chunk, or a frame must be free. Holes go first. */
struct chunk frames_take(struct frames *frames, unsigned class_id);
void frames_give_back(struct frames *frames, struct chunk chunk);

/* Whether a chunk that is out may be given an item. */
static inline bool frames_accept(const struct frames *frames, struct chunk chunk) {
    const struct frame *frame = &frames->all[chunk.frame];
    return frame_is_alive(frames, frame) && !frame->is_draining;
}

/* Leases. */

static inline bool frames_contain(const struct frames *frames, const char *bytes) {
    return (uintptr_t)bytes - (uintptr_t)frames->memory <
           (size_t)frames->count * frames->slab_bytes;
}

/* The lease's bytes lie in a chunk that is out, and are not empty. A lease of room owns it. */
void frames_lend(struct frames *frames, struct store_lease *lease);
struct chunk frames_chunk_of(const struct frames *frames, const struct store_lease *lease);

/* Leaves the chunk out. */
void frames_end_lease(struct store_lease *lease);

/* Moves the leases of a chunk that is about to be overwritten. */
void frames_vacate(struct frames *frames, struct chunk chunk);

/* A frame's life. */

void frames_close(struct frame *frame);

/* Makes a frame the youngest and, unless it is draining, opens it again. */
void frames_renew(struct frames *frames, struct frame *frame);

/* The frame must keep no chunk for a writer. */
void frames_begin_drain(struct frame *frame);

/* The index must no longer point into the frame. */
void frames_end_drain(struct frames *frames, struct frame *frame);

/* After root->flushed_below has risen. Takes time that depends only on the number of classes. */
void frames_flush(struct frames *frames);

#endif
