/* What the files of the store share. Nothing outside src/store includes this. */
#ifndef FC_STORE_PRIVATE_H
#define FC_STORE_PRIVATE_H

#include "store/fc_hot.h"
#include "store/fc_slab.h"
#include "store/fc_store.h"
#include "util/fc_pool.h"

enum {
    STORE_IDLE_MS = 1000,    /* how long the loop may sleep when the store has nothing to do */
    MAX_SLABS_PER_STEP = 64, /* that one call drains or evicts */
    CACHE_LINE_BYTES = 64,
};

struct drain {
    uint32_t dirty_limit; /* memory slabs past this many are written out */
    uint32_t in_flight;
    uint64_t failures_in_a_row;
    struct log_limit log_limit;
};

/* A read of one item, for one request. */
struct fetch {
    struct device_io read;
    struct store *store;
    struct store_waiter *waiter; /* NULL once the request has gone */
    struct hot_id id;
    const uint8_t *chunk; /* within the read's buffer */
    int error;
    bool is_done, is_awaited;
    unsigned users;
    enum store_need need;
};

struct fetches {
    struct pool pool;
    size_t limit_bytes;
    struct list waiters;  /* for memory to read into */
    uint64_t retry_at_ns; /* after the system has refused some */
    struct log_limit log_limit;
};

struct sweep {
    uint32_t cursor;
    uint32_t buckets_per_slab;
    uint64_t next_step_ns;
    uint32_t earliest_expiry; /* no entry expires before this */
    /* The pass that is under way: */
    uint32_t began_at;
    uint64_t ids_retired_before;
    uint32_t earliest_seen;
};

struct carry {
    uint32_t slab_id; /* SLAB_NONE when idle */
    uint32_t next_chunk;
    struct frame *buffer;
    struct device_io read;
    bool is_reading;
    bool keeps_heat;
    bool should_look_ahead;
    uint64_t credit_bytes, max_credit_bytes;
};

struct store {
    struct store_config config;
    struct device *device;
    const struct clock *clock;
    const struct log *log;

    struct itemx index;
    struct slabs slabs;
    struct hot hot;
    struct drain drain;
    struct fetches fetches;
    struct sweep sweep;
    struct carry carry;

    uint64_t next_cas;
    uint32_t flush_at;   /* zero if none is to come */
    char *scratch;       /* room for one value, while its item is rewritten */
    struct list writers; /* waiting for room */
    bool writers_may_retry;

    struct store_metrics metrics; /* the counters; gauges are worked out when asked for */
    struct store_class_metrics class_metrics[CLASS_MAX_COUNT];
};

static inline bool store_has_expired(const struct store *store, uint32_t expiry) {
    return expiry != STORE_NEVER_EXPIRES && expiry <= store->clock->now;
}

static inline uint64_t store_slot_offset(const struct store *store, uint32_t slot) {
    return store->config.area_offset + (uint64_t)slot * store->slabs.slab_bytes;
}

static inline uint64_t store_chunk_offset(const struct store *store, struct place place) {
    const struct slab_info *slab = &store->slabs.infos[place.slab_id];
    return store_slot_offset(store, slab->slot) +
           classes_chunk_offset(&store->slabs.classes, slab->class_id, place.chunk);
}

static inline struct hot_id store_hot_id(const struct store *store, struct place place) {
    return (struct hot_id){store->slabs.infos[place.slab_id].sequence, place.chunk};
}

/* How many more items the index takes. */
static inline uint64_t store_index_room(const struct store *store) {
    uint64_t capacity = itemx_capacity(&store->index);
    return capacity - min_u64(store->slabs.item_count, capacity);
}

static inline uint64_t store_seal(const struct store *store, struct place place) {
    return item_seal(store->config.secret.seal, store->slabs.infos[place.slab_id].sequence,
                     place.chunk);
}

/* fc_lookup.c: from a key to its entry and its item. */

/* An itemx_reclaim_fn. */
bool lookup_reclaim(void *owner, const struct itemx_entry *entry);

/* Finds a live entry and sets all of *found but item and tier. Clears a dead one on the way. */
bool lookup_entry(struct store *store, struct itemx_key key, struct store_view *found);

/* Empties a slot, whatever it holds, and settles the books. */
void lookup_remove(struct store *store, struct itemx_slot slot);

/* Points an empty slot at a chunk that has been counted. */
void lookup_insert(struct store *store, struct itemx_slot slot, uint64_t tag,
                   const struct itemx_entry *entry);

/* Checks bytes from the device against their seal, and counts and logs a failure. */
bool lookup_verify(struct store *store, struct place place, const uint8_t *chunk,
                   struct item *item);

/* fc_fetch.c: reads of single items, within a budget of memory. */

void fetch_init(struct store *store);

/* The finished read of `place` for this request. NULL means that the waiter will be woken. */
const struct fetch *fetch_demand(struct store *store, struct store_request *request,
                                 struct place place);
bool fetch_ahead(struct store *store, struct store_request *request, struct place place);
enum store_result fetch_lend(struct store_request *request, struct span value,
                             struct store_lease *lease);
void fetch_put(struct fetch *fetch);
int fetch_maintain(struct store *store);

/* fc_drain.c: memory slabs to the device. */

void drain_as_needed(struct store *store);

/* fc_evict.c: making room. The first two return false if the writer has to wait. */

bool evict_for_entry(struct store *store, struct itemx_key key, struct itemx_slot *slot);

/* Sees to it that the class has a chunk to give. */
bool evict_for_chunk(struct store *store, unsigned class_id);

/* The same for the carry, which cannot wait for itself and so may lose its own slab. */
bool evict_for_carry(struct store *store, unsigned class_id);

/* Whether one more slab, or this many more items, would take an eviction. */
bool evict_is_near(const struct store *store, uint32_t item_count);

/* Ends a slab, and lets the writers that are waiting try again. */
void evict_retire(struct store *store, uint32_t slab_id);

/* The most slabs that the cache may hold together with this many items. */
uint64_t evict_slab_limit(const struct store *store, uint64_t item_count);
int evict_maintain(struct store *store);

/* fc_carry.c: --eviction=clock. */

void carry_init(struct store *store);

/* Clients' writes pay for what is carried. */
void carry_earn(struct store *store, uint64_t chunk_bytes);

/* Whether the slab has items to carry before it goes. If so, that is now being seen to. */
bool carry_is_due(struct store *store, uint32_t slab_id);

bool carry_has_class(const struct store *store, unsigned class_id);

/* The slab is about to lose its items, carried or not. */
void carry_forget(struct store *store, uint32_t slab_id);
int carry_maintain(struct store *store);

/* fc_sweep.c: takes dead entries out of the index, a little at a time. */

/* How many slab ids the sweep needs beyond those in use. */
uint64_t sweep_spare_ids(uint64_t slab_count, uint64_t index_bytes);
void sweep_init(struct store *store, uint64_t spare_ids);
void sweep_note_expiry(struct store *store, uint32_t expiry);
void sweep_for_new_slab(struct store *store);

/* Looks a short way for expired items, and says whether it found any. */
bool sweep_for_room(struct store *store);
int sweep_maintain(struct store *store);

/* fc_store.c */

void store_flush_if_due(struct store *store);

#endif
