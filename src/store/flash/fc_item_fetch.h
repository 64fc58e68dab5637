/* Reads of single items: the sectors that cover one, with one read for each slab that it lies in.
 * Parts that are still in a stream buffer are copied from there. */
#ifndef FC_ITEM_FETCH_H
#define FC_ITEM_FETCH_H

#include "store/common/fc_shared_buffer.h"
#include "store/flash/fc_item_place.h"
#include "store/flash/fc_read_wait.h"
#include "store/flash/fc_slab_writer.h"

struct fetch_part {
    struct device_io read;
    struct fetch *fetch;
    bool is_pending;
};

struct fetch {
    struct shared_buffer buffer;
    struct fetches *fetches;
    struct store_waiter *waiter; /* NULL once it has been given up */
    uint64_t slab_sequence;
    uint32_t position;
    uint32_t length;
    const uint8_t *bytes; /* the item's, within the buffer */
    uint32_t part_count, pending_count;
    int error;        /* ETIME if it was not made, as it would have ended too late */
    bool is_awaited;  /* its waiter is to be woken when it is done */
    bool is_verified; /* the caller sets it once the item has passed its checksum */
    struct fetch_part parts[];
};

struct fetches {
    const struct slabs *slabs;
    const struct slab_writer *slab_writer;
    struct device *device;
    struct context *context;
    struct pool *pool;
    struct read_waits *waits;

    size_t abandoned_bytes, most_abandoned_bytes; /* still being read into, for no one */
    struct list waiters; /* that the system or the limit above refused a buffer */
    uint64_t retry_at_ns;
};

void fetches_init(struct fetches *fetches, const struct slab_source *source, struct pool *pool,
                  struct read_waits *waits, size_t most_abandoned_bytes);

/* The most that the read of an item of this size is charged. */
size_t fetch_largest_cost(const struct fetches *fetches, uint64_t item_bytes);

/* Starts the read of an item whose command is yet to run, if that is worth it. False if the client
 * will not pay, or there is no memory. */
bool fetch_ahead(struct fetches *fetches, struct device_location on_device,
                 struct store_request *request);

/* Starts the request's read if it has none, and sees to its wait. STORE_OK once it has ended, well
 * or badly; else a wait, or STORE_TIMED_OUT. The waiter is charged for the item's buffer. */
enum store_result fetch_item(struct fetches *fetches, struct device_location on_device,
                             struct store_request *request);

/* As fetch_item(), but reads only the header and the key, and charges nothing. */
enum store_result fetch_head(struct fetches *fetches, struct device_location on_device,
                             struct store_request *request);

/* As fetch_head(), for any bytes that lie within one live slab. */
enum store_result fetch_piece(struct fetches *fetches, uint32_t slab_id, struct extent extent,
                              struct store_request *request);

/* Starts the read of a header and key that are needed later. NULL if it has not been started. */
struct fetch *fetch_head_ahead(struct fetches *fetches, struct device_location on_device,
                               struct store_waiter *waiter);

/* Starts to read `length` bytes from `at` in an item, with no timeout. STORE_OK, which sets
 * *started, or a wait. */
enum store_result fetch_range(struct fetches *fetches, const struct item_place *place, uint64_t at,
                              size_t length, struct store_waiter *waiter, struct fetch **started);

static inline bool fetch_is_of(const struct fetch *fetch, struct device_location on_device) {
    return fetch->position == on_device.position &&
           fetch->slab_sequence == fetch->fetches->slabs->table[on_device.slab_id].sequence;
}

/* Whether it is done. If not, its waiter will be woken. */
static inline bool fetch_await(struct fetch *fetch) {
    fetch->is_awaited = true;
    return fetch->pending_count == 0;
}

/* Whether the device has been given any of it, so that to give it up would waste a read. */
bool fetch_has_begun(const struct fetch *fetch);

/* Takes NULL too. The buffer lasts for as long as it has other users. */
void fetch_release(struct fetch *fetch);

/* Has the waiter woken after a pause, as the system has refused memory. */
void fetches_wake_later(struct fetches *fetches, struct store_waiter *waiter);

/* Returns how many milliseconds it can do without another call. */
int fetches_maintain(struct fetches *fetches);

/* The most memory that abandoned reads take. The last read to begin takes them past their limit by
 * an item, and clients that leave together then abandon all the reads that they have paid for. */
static inline uint64_t fetches_abandoned_memory_bytes(uint64_t most_abandoned_bytes,
                                                      uint64_t client_read_bytes,
                                                      uint64_t largest_item_bytes) {
    return most_abandoned_bytes + largest_item_bytes + client_read_bytes;
}

#endif
