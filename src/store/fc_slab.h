/* The slab allocator's books: which slabs exist, where each one is, and which chunks are free.
 * It decides nothing and does no I/O.
 *
 * A slab keeps one id from its first item to its eviction, so draining it touches no index entry.
 * Nor does evicting it: entries that name a dead slab are simply dead. Its id is therefore held
 * back until the sweep has been over the whole index.
 *
 * A frame is one slab's worth of -m, and a slot one slab's worth of the device. Slots are taken
 * and given up in order, as a ring. */
#ifndef FC_SLAB_H
#define FC_SLAB_H

#include "device/fc_engine.h"
#include "store/fc_class.h"

#define SLAB_NONE UINT32_MAX /* no id, frame, slot or chunk */

enum slab_state {
    SLAB_RETIRED,
    SLAB_IN_MEMORY,
    SLAB_WRITING,
    SLAB_ON_DEVICE, /* and in its frame too, until that is needed */
    SLAB_FAILED,    /* its write failed, and the slot may be tried again */
    SLAB_SKIPPED,   /* its slot stays empty for this lap */
};

struct slab_info {
    uint64_t sequence; /* never given to another slab */
    uint32_t frame, slot;
    uint32_t item_count;
    uint32_t heated_count; /* items read since they were written */
    uint32_t written_at;   /* when it last took an item */
    uint8_t class_id;
    uint8_t state;
    bool was_carried;
};

struct frame {
    struct list queue_link;   /* in free, filling, full or clean; in none while written or lent */
    struct list partial_link; /* in its class's list while it has a chunk to give */
    struct list empty_link;   /* in `emptied` while all that it held has gone */
    uint8_t *bytes;
    uint32_t slab_id;
    uint32_t used_chunks; /* those past this have never been given out */
    uint32_t first_hole;
    bool is_filling;
    bool is_closed; /* gives out no more chunks */
    struct slabs *slabs;
    struct device_io write;
};

struct class_usage {
    uint64_t items;
    uint32_t memory_slabs, device_slabs;
    uint32_t oldest_at; /* no item of the class was written before this */
};

struct place {
    uint32_t slab_id, chunk;
};

/* Ids that are not in use, oldest first. Each count only grows. */
struct id_queue {
    uint32_t *ids;
    uint64_t taken, released, retired;
    uint32_t never_used; /* ids from here up are not in the queue yet */
};

struct slabs {
    struct classes classes;
    uint32_t slab_bytes, frame_count, slot_count, id_count;
    unsigned chunk_bits;

    struct slab_info *infos; /* by id */
    struct id_queue spare;
    uint64_t next_sequence;
    uint64_t flushed_below; /* slabs with a lower sequence are dead */

    uint8_t *memory;
    struct frame *frames;
    struct list free, filling, full, clean; /* oldest first; `clean` ones are on the device too */
    struct list partial[CLASS_MAX_COUNT], flushed_partial;
    struct list emptied;
    uint32_t dirty_count; /* filling or full */
    uint32_t filling_count;

    uint32_t *ring; /* slab ids, by slot */
    uint32_t ring_first, ring_count;

    uint64_t item_count, item_bytes; /* bytes in whole chunks */
    struct class_usage usage[CLASS_MAX_COUNT];
};

/* The caller has zeroed the struct and set classes, slab_bytes and the three counts. */
bool slabs_init(struct slabs *slabs);
void slabs_free(struct slabs *slabs);

static inline bool slab_is_alive(const struct slabs *slabs, const struct slab_info *slab) {
    return slab->state >= SLAB_IN_MEMORY && slab->state <= SLAB_ON_DEVICE &&
           slab->sequence >= slabs->flushed_below;
}

static inline bool slab_has_items(const struct slabs *slabs, const struct slab_info *slab) {
    return slab->item_count && slab_is_alive(slabs, slab);
}

/* Slabs that have a slot or will need one. */
static inline uint64_t slabs_in_use(const struct slabs *slabs) {
    return (uint64_t)slabs->dirty_count + slabs->ring_count;
}

/* A place as the index keeps it, and back. */
static inline uint64_t slab_location(const struct slabs *slabs, struct place place) {
    return (uint64_t)place.slab_id << slabs->chunk_bits | place.chunk;
}

static inline struct place slab_place(const struct slabs *slabs, uint64_t location) {
    return (struct place){(uint32_t)(location >> slabs->chunk_bits),
                          (uint32_t)location & ((1U << slabs->chunk_bits) - 1)};
}

/* The slab must have a frame. */
static inline uint8_t *slab_chunk(const struct slabs *slabs, struct place place) {
    const struct slab_info *slab = &slabs->infos[place.slab_id];
    return slabs->memory + (size_t)slab->frame * slabs->slab_bytes +
           classes_chunk_offset(&slabs->classes, slab->class_id, place.chunk);
}

/* The slot that lies `ahead` places after the oldest. */
static inline uint32_t slab_ring_slot(const struct slabs *slabs, uint64_t ahead) {
    return (uint32_t)((slabs->ring_first + ahead) % slabs->slot_count);
}

/* Chunks. */

static inline bool slab_has_chunk(const struct slabs *slabs, unsigned class_id) {
    return !list_is_empty(&slabs->partial[class_id]);
}

/* Gives the class a fresh memory slab. False if every frame is busy. */
bool slab_open(struct slabs *slabs, unsigned class_id, uint32_t now);

/* The class must have a chunk. Holes go first, so that slabs drain full. */
struct place slab_take_chunk(struct slabs *slabs, unsigned class_id, uint32_t now);

/* Counts an item that is already on the device. slab_take_chunk() counts its own. */
void slab_count_item(struct slabs *slabs, uint32_t slab_id);

/* Uncounts an item of a live slab, and keeps its chunk for reuse if it can. */
void slab_release_chunk(struct slabs *slabs, struct place place, bool was_heated);

/* A slab's life. */

/* Stops a memory slab from giving out chunks, and queues it to drain. */
void slab_close(struct slabs *slabs, uint32_t slab_id);

/* These four give SLAB_NONE if there is no such slab. The first three are of memory slabs. */
uint32_t slab_any_empty(const struct slabs *slabs);
uint32_t slab_oldest_full(const struct slabs *slabs);
uint32_t slab_oldest_filling(const struct slabs *slabs);

/* From the device, else full, else filling. */
uint32_t slab_oldest(const struct slabs *slabs);

/* Gives a memory slab the next slot, of which one must be free. */
struct frame *slab_begin_write(struct slabs *slabs, uint32_t slab_id);
void slab_end_write(struct slabs *slabs, uint32_t slab_id, enum slab_state outcome);

/* Ends a slab that is in memory, or at either end of the ring and not being written. */
void slab_retire(struct slabs *slabs, uint32_t slab_id);

/* Enters a saved slab, with no items yet, at the young end of the ring. Returns its id. */
uint32_t slab_restore(struct slabs *slabs, const struct slab_info *saved);

/* Kills every slab, in time that depends only on the number of classes. */
void slabs_flush(struct slabs *slabs);

/* Frames for other uses. NULL if every frame is busy. */
struct frame *slab_borrow_frame(struct slabs *slabs);
void slab_return_frame(struct slabs *slabs, struct frame *frame);

#endif
