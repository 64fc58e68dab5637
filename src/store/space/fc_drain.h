/* Empties memory onto the device: oversized items at once, and the oldest memory slab whenever few
 * are free. Only live items go, each to the stream that the policy names, unless it turns them
 * away. */
#ifndef FC_DRAIN_H
#define FC_DRAIN_H

#include "store/space/fc_item_move.h"
#include "store/space/fc_reserve.h"

enum {
    DRAIN_LOOK_AHEAD = 8 /* chunks whose keys are hashed early, so that their look-ups overlap */
};

enum drain_mode {
    DRAIN_AS_NEEDED,
    /* The device can give no more room, so what does not fit is evicted. */
    DRAIN_OR_DROP,
    /* Everything, into one stream, whatever it takes of the reserve. */
    DRAIN_FOR_SAVE,
};

struct drain {
    struct index *index;
    struct reserve *reserve;

    struct item_move move;
    struct memory_slab *memory_slab; /* NULL between memory slabs */
    uint32_t next_chunk, next_hashed;
    struct itemx_key hashed[DRAIN_LOOK_AHEAD];
    bool is_memory_slabs_turn;
    bool lacks_slot; /* as of the last step */
};

void drain_init(struct drain *drain, struct index *index, struct slab_writer *slab_writer,
                struct reserve *reserve);

/* Drains while fewer than `wanted_free` memory slabs are free. Returns how many milliseconds it can
 * do without another call, if the device stays quiet. */
int drain_step(struct drain *drain, uint32_t wanted_free, enum drain_mode mode);

static inline bool drain_is_complete(const struct drain *drain) {
    return !memory_slabs_oldest(drain->index->memory_slabs) && !drain->index->oversized->count;
}

#endif
