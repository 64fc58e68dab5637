/* The table of device slabs: where each one is, and how much of it is live. It decides nothing and
 * does no I/O.
 *
 * A slab's items lie back to back. Its last may be a spanning item, which goes on into the stream's
 * next slab, and on into any number more; that item belongs to the slab that it starts in, and dies
 * with any of them.
 *
 * Dropping a slab touches no index entry: those that name it are simply dead. Its id is therefore
 * held back until the sweep has been over the whole index. */
#ifndef FC_SLAB_TABLE_H
#define FC_SLAB_TABLE_H

#include "store/common/fc_class.h"
#include "store/common/fc_context.h"
#include "store/common/fc_heat.h"
#include "store/common/fc_image_header.h"
#include "store/common/fc_item.h"
#include "store/flash/fc_extent.h"
#include "store/flash/fc_region.h"

#define SLAB_NONE UINT32_MAX /* no id */

enum slab_state {
    SLAB_GONE,
    SLAB_BUFFERED, /* being filled or written */
    SLAB_ON_DEVICE,
};

/* What a restart needs to know of a slab. It lies under the undo log. */
struct slab {
    uint64_t sequence; /* never given to another */
    uint32_t slot;
    uint32_t written_at; /* no item in it was written later */

    uint32_t first_item_at; /* what comes before is the end of another slab's item */
    uint32_t spanning_at;
    uint32_t spanning_bytes; /* all of that item's; zero if there is no spanning item */
    uint32_t next;           /* the slab in which its last bytes go on */
    uint8_t state;
    uint8_t buffer;
    uint8_t chunk_class; /* zero, or one more than the class of a slab that format 1 wrote */
    uint8_t unused : 1;  /* an image may have either value here */
    uint8_t is_cut : 1;  /* its spanning item is dead */
};

/* What an item adds to each of the usage counters: 1, 0, or -1 if it is being taken off them. */
struct item_counts {
    int8_t live;
    int8_t asked, warm, read; /* see fc_heat.h */
};

/* What a restart works out afresh. */
struct slab_usage {
    struct itemx_key spanning_key;
    uint64_t renewed_at; /* a sequence; zero if it is older than all of memory */
    uint64_t due_until;  /* see space/fc_index_eviction.h */
    uint32_t item_count, warm_count, read_count; /* with the spanning item */
    uint32_t live_bytes, asked_bytes;            /* without the spanning item */
    struct item_counts spanning;                 /* what the spanning item is counted as */
    uint32_t entered_from; /* one more than the id of the slab whose live item reaches into it */
    uint32_t older, newer;
    uint32_t write_number; /* the count of writes when it last took an item from memory */
    uint32_t drained_at;   /* the count of drained pages then; zero if it holds moved items */
    uint32_t dropped_at;   /* the time at which it went, if it has */
};

/* An item's place on the device. */
struct device_location {
    uint32_t slab_id, position;
};

/* Ids that are not in use, oldest first. Each count only grows. */
struct id_queue {
    uint32_t *ids;
    uint64_t taken, released, retired;
    uint32_t never_used; /* ids from here up are not in the queue yet */
};

enum slab_fate {
    SLAB_EVICTED,
    SLAB_EXPIRED,
    SLAB_LOST,
};

struct slabs {
    uint32_t slab_bytes, id_count;
    uint64_t area_offset;
    struct extents extents;
    struct classes format_1_classes; /* of the slabs that it wrote */
    struct slab *table;              /* by id */
    struct image_header *header;
    struct undo_log *undo_log;
    struct regions *regions;
    struct context *context;

    struct slab_usage *usage;
    uint32_t *by_slot; /* one more than the id */
    struct id_queue spare;
    uint32_t oldest, newest; /* a list through `usage`, in the order of eviction from the index */
    uint32_t alive_count;
    uint64_t item_count, live_bytes, asked_bytes;
    uint64_t full_until; /* in the regions' used_slots: a lap after live items were last evicted */
    uint32_t spanning_counts[33];    /* by bits_for() their size */
    uint64_t largest_spanning_bytes; /* of those, rounded up to a power of two */
};

struct slabs_config {
    uint32_t id_count;
    uint64_t area_offset;
    struct extents extents;
    uint32_t slab_bytes;
    struct slab *table; /* in the image */
    struct image_header *header;
    struct undo_log *undo_log;
};

bool slabs_init(struct slabs *slabs, const struct slabs_config *config, struct regions *regions,
                struct context *context);
void slabs_free(struct slabs *slabs);

/* The memory that the slab table takes, with its part of the image. */
uint64_t slabs_memory_bytes(uint64_t id_count, uint64_t slot_count);

static inline bool slab_is_alive(const struct slabs *slabs, const struct slab *slab) {
    return slab->state != SLAB_GONE && slab->sequence >= slabs->header->flushed_below;
}

/* SLAB_NONE if the slot is empty. */
static inline uint32_t slab_in_slot(const struct slabs *slabs, uint32_t slot) {
    return slabs->by_slot[slot] - 1;
}

/* SLAB_NONE if the slot is empty, or if a flush has killed its slab. */
static inline uint32_t live_slab_in_slot(const struct slabs *slabs, uint32_t slot) {
    uint32_t slab_id = slab_in_slot(slabs, slot);
    return slab_id != SLAB_NONE && slab_is_alive(slabs, &slabs->table[slab_id]) ? slab_id
                                                                                : SLAB_NONE;
}

/* Whether the device has evicted live items within the last lap. */
static inline bool slabs_are_full(const struct slabs *slabs) {
    return slabs->regions->used_slots < slabs->full_until;
}

static inline uint64_t slot_offset(const struct slabs *slabs, uint32_t slot) {
    return slabs->area_offset + (uint64_t)slot * slabs->slab_bytes;
}

static inline struct region *region_of_slab(const struct slabs *slabs, uint32_t slab_id) {
    return region_of(slabs->regions, slabs->table[slab_id].slot);
}

/* Items. */

/* At least the item's bytes, and no more than its padding besides. */
static inline struct extent slab_extent(const struct slabs *slabs,
                                        struct device_location on_device) {
    const struct slab *slab = &slabs->table[on_device.slab_id];
    if (slab->chunk_class) {
        unsigned class_id = slab->chunk_class - 1U;
        return (struct extent){
            (uint32_t)classes_chunk_offset(&slabs->format_1_classes, class_id, on_device.position),
            slabs->format_1_classes.chunk_bytes[class_id]};
    }
    struct extent extent = extent_decode(&slabs->extents, on_device.position);
    bool spans = slab->spanning_bytes && extent.offset == slab->spanning_at;
    extent.bytes = spans ? slab->spanning_bytes
                         : (uint32_t)min_u64(extent.bytes, slabs->slab_bytes - extent.offset);
    return extent;
}

static inline bool slab_extent_spans(const struct slabs *slabs, struct extent extent) {
    return (uint64_t)extent.offset + extent.bytes > slabs->slab_bytes;
}

static inline bool slab_holds(const struct slabs *slabs, struct device_location on_device) {
    const struct slab *slab = &slabs->table[on_device.slab_id];
    return slab_is_alive(slabs, slab) &&
           !(slab->is_cut && slab_extent_spans(slabs, slab_extent(slabs, on_device)));
}

static inline struct device_location slab_spanning_location(const struct slabs *slabs,
                                                            uint32_t slab_id) {
    const struct slab *slab = &slabs->table[slab_id];
    return (struct device_location){
        slab_id, extent_encode(&slabs->extents, slab->spanning_at, slab->spanning_bytes)};
}

/* Checks an item's bytes, as they were read from its device location, and decodes them. */
bool slab_verify(const struct slabs *slabs, struct device_location on_device, const uint8_t *bytes,
                 size_t length, struct item *item);
uint64_t slab_seal(const struct slabs *slabs, struct device_location on_device);

/* As slab_seal(), for a slab that may have left the table. */
uint64_t slab_seal_of(const struct slabs *slabs, uint64_t sequence, uint32_t position);

/* The usage counters of an item that comes, goes or changes. Its slab must hold the location. */
void slab_count_item(struct slabs *slabs, struct device_location on_device, struct itemx_key key,
                     const struct itemx_entry *stored);
void slab_uncount_item(struct slabs *slabs, struct device_location on_device,
                       const struct itemx_entry *stored);
void slab_recount_item(struct slabs *slabs, struct device_location on_device,
                       const struct itemx_entry *before, const struct itemx_entry *after);

/* A slab's life. */

static inline uint64_t slabs_ids_left(const struct slabs *slabs) {
    return slabs->id_count - slabs->spare.never_used + (slabs->spare.released - slabs->spare.taken);
}

/* An id must be left. Gives the slab its sequence. */
uint32_t slab_open(struct slabs *slabs, struct slab slab);
void slab_change(struct slabs *slabs, uint32_t slab_id, const struct slab *changed);
void slab_set_state(struct slabs *slabs, uint32_t slab_id, enum slab_state state);

/* Makes `slab_id` the next part of the spanning item that starts in `head_id`. */
void slab_chain(struct slabs *slabs, uint32_t head_id, uint32_t previous_id, uint32_t slab_id);

/* Ends a spanning item that is not counted. */
void slab_cut(struct slabs *slabs, uint32_t head_id);

/* Makes it the youngest. */
void slab_renew(struct slabs *slabs, uint32_t slab_id);

/* Empties its slot, and counts the items that go with it. Returns how many those are. */
uint32_t slab_drop(struct slabs *slabs, uint32_t slab_id, enum slab_fate fate);

/* After the image header's flushed_below has risen. */
void slabs_flush(struct slabs *slabs);

/* For a restart: enters a slab of the table, with no items yet, as the youngest. */
void slab_adopt(struct slabs *slabs, uint32_t slab_id);

/* For a restart: every id that has not been adopted may be used. */
void slabs_release_ids(struct slabs *slabs);

#endif
