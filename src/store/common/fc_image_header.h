/* The few counters that give the index and the slab table their meaning. They lie beside those two
 * in the image, under the undo log. */
#ifndef FC_IMAGE_HEADER_H
#define FC_IMAGE_HEADER_H

#include "store/common/fc_itemx_types.h"
#include "store/common/fc_undo_log.h"

/* A sequence or a cas value that is read back past this is taken for damage. */
#define IMAGE_LARGEST_COUNTER (UINT64_MAX / 2)

/* Random, and new for every cache that starts empty. */
struct store_secret {
    uint8_t salt[ITEMX_SALT_BYTES];
    uint64_t seal;
};

struct image_header {
    struct store_secret secret;
    uint64_t next_sequence; /* every slab, in memory or on the device, takes one */
    uint64_t flushed_below; /* what has a lower sequence is dead */
    uint64_t cas_ceiling;   /* above every cas value that has been given out */
    uint32_t flush_at;      /* zero if none is to come */
    uint32_t expiry_floor;  /* the index's */
};

static inline uint64_t image_take_sequence(struct image_header *header, struct undo_log *undo_log) {
    UNDO_LOG_SET(undo_log, header->next_sequence, header->next_sequence + 1);
    return header->next_sequence - 1;
}

/* Gives out cas values. Only a ceiling above them is kept in the image, and it rises in large
 * steps, so that a write seldom has to change the image's header. */
struct cas_counter {
    struct image_header *header;
    struct undo_log *undo_log;
    uint64_t next;
};

enum {
    CAS_VALUES_PER_CEILING = 1 << 20
};

static inline uint64_t cas_counter_take(struct cas_counter *counter) {
    if (counter->next >= counter->header->cas_ceiling)
        UNDO_LOG_SET(counter->undo_log, counter->header->cas_ceiling,
                     counter->next + CAS_VALUES_PER_CEILING);
    return counter->next++;
}

#endif
