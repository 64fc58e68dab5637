/* The slab allocator: memory slabs, each cut into the chunks of a class. It decides nothing. A
 * large item has a memory slab of its own, which is only as long as it needs.
 *
 * A chunk that has been taken holds an item, or is kept for a writer, or belongs to a pin: as room
 * to receive into, or because its item has died while it is being sent. A memory slab is free again
 * once it has no chunk out, or has been drained. The end of a drain moves pinned bytes to a buffer,
 * so a pin never holds up a drain. */
#ifndef FC_MEMORY_SLAB_H
#define FC_MEMORY_SLAB_H

#include "store/common/fc_class.h"
#include "store/common/fc_image_header.h"
#include "store/common/fc_shared_buffer.h"
#include "store/memory/fc_slab_pool.h"

#define CHUNK_NONE UINT32_MAX

enum {
    LEAST_MEMORY_SLABS = 2 /* that neither the hot tier nor a small device takes away */
};

struct memory_slab {
    struct list link;         /* among the free memory slabs, or the open ones */
    struct list partial_link; /* in its class's list while it has a chunk to give */
    struct list pins;
    uint64_t sequence; /* zero while it is free */
    uint8_t *chunks;
    uint32_t chunk_bytes, chunk_count;
    struct pool_run run;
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
    uint32_t memory_slab, number;
};

struct memory_slabs {
    const struct classes *classes;
    struct slab_pool *slab_pool;
    uint32_t slab_bytes, count;
    uint32_t most_units; /* of the pool; the owner may lower this */
    struct image_header *header;
    struct undo_log *undo_log;
    struct pool *pool;

    struct memory_slab *all;
    struct list free;
    struct list open; /* oldest first */
    struct list partial[CLASS_MAX_COUNT], flushed_partial;
    uint32_t never_used;
    uint32_t filling_count; /* open ones with chunks that have never been given out */
    uint32_t class_units[CLASS_MAX_COUNT];
};

/* How many there can be in a pool of so many whole slabs. */
static inline uint32_t memory_slabs_most_count(uint32_t pool_slabs) {
    return pool_slabs * (UNITS_PER_SLAB / LEAST_RUN_UNITS);
}

/* The memory that the table of memory slabs takes for each slab of the pool. */
static inline uint64_t memory_slabs_table_bytes(void) {
    return memory_slabs_most_count(1) * sizeof(struct memory_slab);
}

bool memory_slabs_init(struct memory_slabs *memory_slabs, const struct classes *classes,
                       struct slab_pool *slab_pool, struct image_header *header,
                       struct undo_log *undo_log, struct pool *pool);
void memory_slabs_free(struct memory_slabs *memory_slabs);

static inline bool memory_slab_is_alive(const struct memory_slabs *memory_slabs,
                                        const struct memory_slab *memory_slab) {
    return memory_slab->sequence >= memory_slabs->header->flushed_below;
}

static inline uint32_t memory_slabs_chunk_bytes(const struct memory_slabs *memory_slabs,
                                                uint32_t memory_slab) {
    return memory_slabs->all[memory_slab].chunk_bytes;
}

static inline uint8_t *memory_slabs_chunk(const struct memory_slabs *memory_slabs,
                                          struct chunk chunk) {
    const struct memory_slab *memory_slab = &memory_slabs->all[chunk.memory_slab];
    return memory_slab->chunks + (size_t)chunk.number * memory_slab->chunk_bytes;
}

static inline uint32_t memory_slabs_number(const struct memory_slabs *memory_slabs,
                                           const struct memory_slab *memory_slab) {
    return (uint32_t)(memory_slab - memory_slabs->all);
}

/* NULL if none is open. */
static inline struct memory_slab *memory_slabs_oldest(const struct memory_slabs *memory_slabs) {
    return LIST_FIRST_OF(&memory_slabs->open, struct memory_slab, link);
}

/* How many whole ones could be opened now. */
uint32_t memory_slabs_free_count(const struct memory_slabs *memory_slabs);

/* Chunks. Each call takes an item's class, and where that is a large one, its size matters too. */

static inline bool memory_slabs_have_chunk(const struct memory_slabs *memory_slabs,
                                           unsigned class_id) {
    return !list_is_empty(&memory_slabs->partial[class_id]);
}

bool memory_slabs_can_open(const struct memory_slabs *memory_slabs, unsigned class_id,
                           uint64_t item_bytes);

/* Whether the chunks of this memory slab are what the item would be given. */
bool memory_slabs_suit(const struct memory_slabs *memory_slabs, uint32_t memory_slab,
                       unsigned class_id, uint64_t item_bytes);

/* The class must have a chunk, or be able to open a memory slab. Holes go first. */
struct chunk memory_slabs_take(struct memory_slabs *memory_slabs, unsigned class_id,
                               uint64_t item_bytes);

/* A chunk that is pinned passes to one of its pins instead. */
void memory_slabs_give_back(struct memory_slabs *memory_slabs, struct chunk chunk);

/* Whether a chunk that is out may be given an item. */
static inline bool memory_slabs_accept(const struct memory_slabs *memory_slabs,
                                       struct chunk chunk) {
    const struct memory_slab *memory_slab = &memory_slabs->all[chunk.memory_slab];
    return memory_slab_is_alive(memory_slabs, memory_slab) && !memory_slab->is_draining;
}

/* Pins. */

static inline bool memory_slabs_contain(const struct memory_slabs *memory_slabs,
                                        const char *bytes) {
    const struct unit_tag *tag = slab_pool_tag_of(memory_slabs->slab_pool, bytes);
    return tag && tag->user == POOL_MEMORY_SLAB;
}

/* The pin's bytes lie in a chunk that is out, and are not empty. A pin of room owns it. */
void memory_slabs_pin(struct memory_slabs *memory_slabs, struct store_pin *pin);
struct chunk memory_slabs_chunk_of(const struct memory_slabs *memory_slabs,
                                   const struct store_pin *pin);

/* Leaves the chunk out. */
void memory_slabs_unpin(struct store_pin *pin);

/* NULL if it has none. A chunk with a pin must not be written over. */
struct store_pin *memory_slabs_first_pin(const struct memory_slabs *memory_slabs,
                                         struct chunk chunk);

/* Tells the chunk's pins where on the device its item now is. */
void memory_slabs_note_written(struct memory_slabs *memory_slabs, struct chunk chunk,
                               uint32_t slab_id, uint32_t position);

/* A memory slab's life. */

void memory_slabs_close(struct memory_slab *memory_slab);

/* Makes a memory slab the youngest and, unless it is draining, opens it again. */
void memory_slabs_renew(struct memory_slabs *memory_slabs, struct memory_slab *memory_slab);

/* The memory slab must keep no chunk for a writer. */
void memory_slabs_begin_drain(struct memory_slab *memory_slab);

/* The index must no longer point into the memory slab. */
void memory_slabs_end_drain(struct memory_slabs *memory_slabs, struct memory_slab *memory_slab);

/* After the image header's flushed_below has risen. Takes time that depends only on the number of
 * classes. */
void memory_slabs_flush(struct memory_slabs *memory_slabs);

#endif
