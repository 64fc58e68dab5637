/* The one count of the device's free slots, and of who may use them. Jobs and writers ask here;
 * none of them counts slots itself.
 *
 * A slot is spare if it is empty and will be written without more reclaiming. Some spare slots are
 * held in reserve:
 *
 *   - those ahead of the streams and behind the reclaimer, which make up no free region;
 *   - with --warm-restart, those for what is in memory and for the index, so a save drops nothing;
 *   - those that the reclaimer moves live items into, and those that it may lend to writers.
 *
 * The drain and the writers may use none of these, and the reclaimer all but those for a save. So
 * each slot that the reclaimer frees lets a writer go on, however many slots a region has. */
#ifndef FC_FREE_SPACE_H
#define FC_FREE_SPACE_H

#include "store/space/fc_item_move.h"

/* What a save takes: for each item and, twice over, for each slab; and at the start of a block. */
enum {
    SAVED_ROW_BYTES = 19,
    SAVED_BLOCK_HEADER_BYTES = 12,
    SAVED_ROWS_PER_FLUSH = 3, /* of a prefix */
};

struct free_space {
    const struct layout *layout;
    const struct entries *entries;
    const struct prefix_table *prefixes;
    const struct slabs *slabs;
    const struct regions *regions;
    const struct slab_writer *slab_writer;
    const struct item_move *draining; /* its item is still listed in memory */
    const struct image_header *header;
    const struct clock *clock;

    struct region *victim; /* that the reclaimer is emptying, slot by slot; or NULL */
    /* Writers are given a tenth of each slot that the reclaimer empties, even if all of its items
     * had to be moved. This is what they have been given beyond the real gain, which later slots
     * pay back. */
    uint64_t debt_bytes;
    /* An estimate of the items that have expired unnoticed, and when it was made. */
    struct {
        uint64_t bytes, live_bytes;
        uint32_t made_at;
    } expired;
    uint64_t promised_bytes, promised_items; /* to writers that have been woken */
};

static inline uint64_t saved_rows_per_block(uint64_t block_bytes) {
    return (block_bytes - SAVED_BLOCK_HEADER_BYTES) / SAVED_ROW_BYTES;
}

void free_space_init(struct free_space *space, const struct space_parts *parts,
                     const struct item_move *draining);

/* How many slots must stay spare whatever the reclaimer moves, and whatever the drain writes.
 * `item_bytes` is the size of an item that is to come, or 0. */
uint64_t free_space_kept_from_reclaimer(const struct free_space *space);
uint64_t free_space_kept_from_drain(const struct free_space *space, uint64_t item_bytes);

/* Whether the reclaimer has work to do. It keeps a little ahead of need. */
bool free_space_is_short(const struct free_space *space, uint64_t item_bytes);

/* Whether no more slots will come, as the device holds no region that could be reclaimed. */
bool free_space_is_exhausted(const struct free_space *space);

/* Whether memory may take so many more bytes, which a save would have to write. */
bool free_space_can_save(const struct free_space *space, uint64_t item_bytes);

/* How much the reclaimer can move now. */
uint64_t free_space_movable_bytes(const struct free_space *space);

/* The reclaimer has moved an item; or has emptied a slot. */
void free_space_note_moved(struct free_space *space, uint64_t bytes);
void free_space_note_emptied(struct free_space *space);

/* Whether the reclaimer has lent all that it can, so that more moves would keep writers waiting. */
bool free_space_is_overdrawn(const struct free_space *space);

/* Whether the live items of the device, with `more_bytes`, are under STORE_KEPT_PERCENT of it. */
bool free_space_holds_little(struct free_space *space, uint64_t more_bytes);

/* Whether the reclaimer may move an item for the clients that are still being sent it. It may keep
 * writers waiting for that only if the device holds little, counting all such items. */
bool free_space_can_spare_readers(struct free_space *space);

#endif
