/* Empties a memory slab, or an oversized item, onto the device. Live items go, each to the
 * stream that the policy names, unless the policy turns them away. A dead item goes too if a client
 * is still being sent its value, so that the client can have the rest from the device. */
#ifndef FC_DRAIN_H
#define FC_DRAIN_H

#include "store/space/fc_item_move.h"

enum {
    DRAIN_LOOK_AHEAD = 8 /* chunks whose keys are hashed early, so that their look-ups overlap */
};

/* What becomes of an item that cannot be written at once. */
enum drain_mode {
    DRAIN_OR_WAIT,
    DRAIN_OR_EVICT, /* if it lacks a slot, as the device can give no more */
    DRAIN_FOR_SAVE, /* as DRAIN_OR_EVICT, and every item is admitted, to one stream */
    /* A writer is about to pass --request-timeout. */
    DRAIN_OR_DROP_UNPROMISING,
    DRAIN_OR_DROP_ANY,
};

struct drain_order {
    enum drain_mode mode;
    uint64_t kept_slots; /* that must stay spare */
};

struct drain {
    struct policy *policy;
    struct entries *entries;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    const struct itemx *index;
    struct context *context;
    struct item_move move;
    bool is_promising;               /* the item that is being moved */
    struct memory_slab *memory_slab; /* NULL between slabs */
    uint32_t next_chunk, next_hashed;
    struct itemx_key hashed[DRAIN_LOOK_AHEAD];
};

void drain_init(struct drain *drain, const struct space_parts *parts);

static inline bool drain_is_busy(const struct drain *drain) {
    return drain->memory_slab || drain->move.is_active;
}

/* The drain must not be busy, and the slab must keep no chunk for a writer. */
void drain_begin(struct drain *drain, struct memory_slab *memory_slab);

/* Goes on with the slab that was begun, or else with the first oversized item. DONE once its memory
 * is free. */
enum progress drain_step(struct drain *drain, struct drain_order order, uint64_t *work_left);

/* For the two modes that drop. Frees an oversized item's memory without wasting what has been
 * written of the first one. False if there is no other that the mode lets it drop. */
bool drain_drop_last_oversized(struct drain *drain, enum drain_mode mode);

#endif
