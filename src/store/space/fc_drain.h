/* Empties memory onto the device: loose items at once, and the oldest frame whenever few are free.
 * Only live items go, each to the stream that the policy names, unless it turns them away. */
#ifndef FC_DRAIN_H
#define FC_DRAIN_H

#include "store/space/fc_item_move.h"
#include "store/space/fc_reserve.h"

enum {
    DRAIN_LOOK_AHEAD = 8 /* chunks whose keys are hashed early, so that their look-ups overlap */
};

enum drain_urge {
    DRAIN_AS_NEEDED,
    /* The device can give no more room, so what does not fit is evicted. */
    DRAIN_OR_DROP,
    /* Everything, into one stream, whatever it takes of the reserve. */
    DRAIN_FOR_SAVE,
};

struct drain {
    struct catalog *catalog;
    struct reserve *reserve;

    struct haul haul;
    struct frame *frame; /* NULL between frames */
    uint32_t next_chunk, next_hashed;
    struct itemx_key hashed[DRAIN_LOOK_AHEAD];
    bool is_frames_turn;
    bool lacks_slot; /* as of the last step */
};

void drain_init(struct drain *drain, struct catalog *catalog, struct packer *packer,
                struct reserve *reserve);

/* Drains while fewer than `wanted_free` frames are free. Returns how many milliseconds it can do
 * without another call, if the device stays quiet. */
int drain_step(struct drain *drain, uint32_t wanted_free, enum drain_urge urge);

static inline bool drain_is_complete(const struct drain *drain) {
    return !frames_oldest(drain->catalog->frames) && !drain->catalog->loose->count;
}

#endif
