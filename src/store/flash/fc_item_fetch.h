/* Reads of single items: the sectors that cover one, with one read for each slab that it lies in.
 * Parts that are still in a stream buffer are copied from there. */
#ifndef FC_ITEM_FETCH_H
#define FC_ITEM_FETCH_H

#include "store/common/fc_block.h"
#include "store/flash/fc_slab_writer.h"

struct fetch_part {
    struct device_io read;
    struct fetch *fetch;
    bool is_pending;
};

struct fetch {
    struct block block;
    struct fetches *fetches;
    struct store_waiter *waiter; /* NULL once it has been given up */
    uint64_t slab_sequence;
    uint32_t position;
    uint32_t length;
    const uint8_t *bytes; /* the item's, within the block */
    uint32_t part_count, pending_count;
    int error;
    bool is_awaited;  /* its waiter is to be woken when it is done */
    bool is_verified; /* its user's */
    struct fetch_part parts[];
};

struct fetches {
    const struct slabs *slabs;
    const struct slab_writer *slab_writer;
    struct device *device;
    struct pool *pool;

    size_t abandoned_bytes; /* still being read into, for no one */
    struct list waiters;    /* that could not have memory, though they would pay for it */
    uint64_t retry_at_ns;
};

void fetches_init(struct fetches *fetches, const struct slab_writer *slab_writer,
                  struct pool *pool);

/* The most that the read of an item of this size is charged. */
size_t fetch_largest_cost(const struct fetches *fetches, uint64_t item_bytes);

/* Both give NULL if there is no memory for it yet; unless the read is ahead of need, the waiter is
 * then woken to try again. The first reads the item and charges the waiter; the second reads only
 * the header and the key, for nothing. */
struct fetch *fetch_item(struct fetches *fetches, struct device_location on_device,
                         struct store_waiter *waiter, enum store_need need);
struct fetch *fetch_head(struct fetches *fetches, struct device_location on_device,
                         struct store_waiter *waiter);

static inline bool fetch_is_of(const struct fetch *fetch, struct device_location on_device) {
    return fetch->position == on_device.position &&
           fetch->slab_sequence == fetch->fetches->slabs->table[on_device.slab_id].sequence;
}

/* Whether it is done. If not, its waiter will be woken. */
static inline bool fetch_await(struct fetch *fetch) {
    fetch->is_awaited = true;
    return fetch->pending_count == 0;
}

/* Takes NULL too. The block lasts for as long as it has other users. */
void fetch_release(struct fetch *fetch);

/* Has the waiter woken after a pause, as the system has refused memory. */
void fetches_wake_later(struct fetches *fetches, struct store_waiter *waiter);

/* Returns how many milliseconds it can do without another call. */
int fetches_maintain(struct fetches *fetches);

#endif
