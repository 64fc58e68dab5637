/* What the index remembers of a key's gets: two bits of heat, and whether the item has been read
 * since it was written. Heat belongs to the key, and so outlasts an overwrite. */
#ifndef FC_HEAT_H
#define FC_HEAT_H

#include "store/common/fc_itemx_types.h"

enum heat {
    HEAT_NONE,
    HEAT_COOL, /* a get has missed the key, or hit it long ago */
    HEAT_WARM,
    HEAT_HOT, /* a get has hit the key since the sweep last passed */
};

/* Whether any get is known to have asked for the key, even if it missed. */
static inline bool heat_is_asked(const struct itemx_entry *entry) {
    return entry->heat > HEAT_NONE || entry->was_read;
}

/* Whether a get has hit the key lately. */
static inline bool heat_is_warm(const struct itemx_entry *entry) {
    return entry->heat >= HEAT_WARM;
}

/* Whether a get has ever hit the key. */
static inline bool heat_was_hit(const struct itemx_entry *entry) {
    return heat_is_warm(entry) || entry->was_read;
}

/* How many passes of the sweep a key stays at each heat. */
static inline unsigned heat_passes(enum heat heat) {
    return heat == HEAT_HOT ? 1 : heat == HEAT_WARM ? 2 : 8;
}

/* The heat of an entry after the sweep has passed it. `pass` is a number that rises by one with
 * each pass. An item that has not been read since it was written cools no further than HEAT_WARM,
 * as its heat is the only record that its key was hit. */
static inline uint8_t heat_after_pass(const struct itemx_entry *entry, uint64_t pass) {
    bool cools = entry->heat > (entry->was_read ? HEAT_NONE : HEAT_WARM) &&
                 pass % heat_passes(entry->heat) == 0;
    return entry->heat - cools;
}

#endif
