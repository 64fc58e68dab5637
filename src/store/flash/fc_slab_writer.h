/* Packs items back to back into device slabs, and writes each slab once it is full.
 *
 * Each stream fills a slab in a bay, which is one slab's worth of memory, and takes the slots of
 * its region in order. An item goes in by one packer_begin(), as many packer_append() as it takes,
 * and one packer_end(); meanwhile its stream takes no other. */
#ifndef FC_SLAB_WRITER_H
#define FC_SLAB_WRITER_H

#include "device/fc_device.h"
#include "store/flash/fc_slab_table.h"
#include "store/space/fc_policy.h"

enum {
    PACKER_MAX_BAYS = STREAM_COUNT + 4
};

struct bay {
    struct packer *packer;
    uint8_t *bytes;
    uint32_t slab_id; /* SLAB_NONE while it is free */
    uint32_t used;
    struct device_io write;
};

/* An item that is to be packed. */
struct parcel {
    uint64_t size;
    uint32_t written_at;
    uint64_t kept_slots; /* it may not begin a slab unless more slots than this are spare */
};

struct slab_stream {
    struct bay *bay;
    struct region *region;
    uint32_t used_slots;
    struct list filled; /* regions that the item in hand has filled */

    struct spot spot; /* of the item in hand */
    uint64_t head_sequence, item_bytes, bytes_left;
    uint32_t last_slab_id;
};

struct packer {
    struct slabs *slabs;
    struct policy *policy;
    struct device *device;
    uint8_t *memory; /* for the bays */
    uint32_t bay_count;

    struct bay bays[PACKER_MAX_BAYS];
    struct slab_stream streams[STREAM_COUNT];
    uint32_t writes_in_flight;
    uint64_t failures_in_a_row;
};

/* The caller has zeroed the struct and set the first group of fields. */
void packer_init(struct packer *packer);

/* The bytes of any slab that items can be sure to fill, with their padding. */
uint32_t packer_usable_bytes(uint32_t slab_bytes);

static inline uint8_t *packer_bay_bytes(const struct packer *packer, const struct slab *slab) {
    return packer->memory + (size_t)slab->bay * packer->slabs->slab_bytes;
}

/* The spare slots that the stream can reach: those of its own region and of the free ones. */
static inline uint64_t packer_slots(const struct packer *packer, enum stream_id stream_id) {
    const struct slab_stream *stream = &packer->streams[stream_id];
    return packer->slabs->regions->free_slots +
           (stream->region ? stream->region->slot_count - stream->used_slots : 0);
}

/* If not, a stream that needs a slab waits for reclaiming; else for a write, or for the sweep. */
static inline bool packer_has_slot(const struct packer *packer, enum stream_id stream,
                                   uint64_t kept_slots) {
    return packer->slabs->regions->spare_slots > kept_slots && packer_slots(packer, stream);
}

/* What is left of the stream's slab. */
static inline uint32_t packer_room(const struct packer *packer, enum stream_id stream) {
    const struct bay *bay = packer->streams[stream].bay;
    return bay ? packer->slabs->slab_bytes - bay->used : 0;
}

/* False, with nothing begun, if it needs a slab that it cannot have yet. */
bool packer_begin(struct packer *packer, enum stream_id stream, const struct parcel *parcel);

/* Takes what fits in one slab, and returns how much that is: none if it has to wait. The first
 * bytes must include the header and the key, and are stamped with the item's digest. */
size_t packer_append(struct packer *packer, enum stream_id stream, const uint8_t *bytes,
                     size_t length, uint64_t digest, uint64_t kept_slots);

/* Whether a slab of the item in hand has been dropped, so that it is no use going on. */
bool packer_has_lost_item(const struct packer *packer, enum stream_id stream);

/* True if the item is whole and `is_wanted`. The caller must then count it at *spot at once. */
bool packer_end(struct packer *packer, enum stream_id stream, bool is_wanted, struct spot *spot);

/* For a save: writes the slabs that are partly filled. */
void packer_finish(struct packer *packer);

#endif
