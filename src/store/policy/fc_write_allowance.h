/* How much may still be written under --max-write-rate. The device earns that many bytes a second,
 * can save up its own size, and starts with all of that. It pays for a slab when the slab is begun.
 */
#ifndef FC_WRITE_ALLOWANCE_H
#define FC_WRITE_ALLOWANCE_H

#include "store/policy/fc_policy.h"

struct write_allowance {
    const struct regions *regions;
    const struct clock *clock;
    uint64_t rate; /* bytes a second; zero if there is no limit */
    uint64_t slab_bytes;

    /* As of the last update: */
    double bytes;
    uint64_t updated_ns, used_slots;
    bool has_begun; /* the slots of a cache that was loaded are not paid for */
};

void write_allowance_init(struct write_allowance *allowance, const struct policy_config *config);

/* Adds what has been earned since the last update. */
void write_allowance_update(struct write_allowance *allowance);

/* The bytes that would be left after writing an item of this size, which may begin one more slab
 * than it fills. If that is negative, the item must not be written. */
double write_allowance_after(const struct write_allowance *allowance, uint64_t item_bytes);

#endif
