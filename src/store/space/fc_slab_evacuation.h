/* Moves the items of one device slab that the policy keeps, before its slot is freed. The rest stay
 * where they are, and go with the slab.
 *
 * The index holds no keys, so the slab is read to find its items; but only if it may have some to
 * move. */
#ifndef FC_SLAB_EVACUATION_H
#define FC_SLAB_EVACUATION_H

#include "store/space/fc_reader_move.h"

enum {
    EVACUATION_LOOK_AHEAD =
        8 /* items whose keys are hashed early, so that their look-ups overlap */
};

/* The parts of a slab, in the order that they are dealt with. */
enum evacuation_phase {
    EVACUATION_ENTERING_ITEM,
    EVACUATION_SPANNING_ITEM,
    EVACUATION_BEGIN_SCAN,
    EVACUATION_INNER_ITEMS,
    EVACUATION_READERS_ITEMS,
    EVACUATION_IDLE,
};

/* A spanning item is moved one part at a time. */
struct spanning_move {
    uint32_t head_id;
    uint64_t head_sequence;
    uint32_t slab_id; /* whose part is in the window; SLAB_NONE if no item is being moved */
    bool is_copying;
};

struct upcoming_item {
    struct scanned found;
    struct itemx_key key;
};

struct slab_evacuation {
    struct policy *policy;
    struct entries *entries;
    const struct slabs *slabs;
    const struct itemx *index;
    struct context *context;
    struct free_space *space;
    struct scan scan;
    struct item_move move;
    struct spanning_move spanning;
    struct reader_move readers;

    uint32_t slot;
    enum policy_verdict verdict;
    enum evacuation_phase phase;
    struct upcoming_item upcoming[EVACUATION_LOOK_AHEAD];
    uint32_t found_count, done_count; /* of the slab's items */
};

void slab_evacuation_init(struct slab_evacuation *evacuation, const struct space_parts *parts,
                          struct free_space *space, uint8_t *window);

static inline bool slab_evacuation_is_busy(const struct slab_evacuation *evacuation) {
    return evacuation->phase != EVACUATION_IDLE;
}

void slab_evacuation_begin(struct slab_evacuation *evacuation, uint32_t slot,
                           enum policy_verdict verdict);

/* DONE once the slab's items have been dealt with. Those that found no room stay in the slab. */
enum progress slab_evacuation_step(struct slab_evacuation *evacuation, uint64_t *work_left);

/* Leaves the item that is being moved where it was. */
void slab_evacuation_stop(struct slab_evacuation *evacuation);

#endif
