/* Makes room by evicting the oldest slab.
 *
 * The cache holds a fixed number of slabs, wherever they are, and only a write that would pass
 * that number or the index's capacity evicts. So what is kept depends neither on the device's
 * speed nor on how much of its share the hot tier has taken. */
#include <inttypes.h>

#include "store/fc_snapshot.h"
#include "store/fc_store_private.h"

enum {
    SLABS_KEPT_FOR_CARRY = 1, /* what one slab's carried items can need */
};

uint64_t evict_slab_limit(const struct store *store, uint64_t item_count) {
    const struct slabs *slabs = &store->slabs;
    if (!store->config.keeps_room_to_save)
        return (uint64_t)slabs->slot_count + store->drain.dirty_limit + SLABS_KEPT_FOR_CARRY;
    uint64_t index_slots = snapshot_block_count(slabs->slab_bytes, slabs->slot_count + item_count);
    return slabs->slot_count - min_u64(index_slots, slabs->slot_count);
}

/* Leaves room for one more item too, as that is what the slabs are wanted for. */
static bool has_room_for_slabs(const struct store *store, uint64_t count) {
    const struct slabs *slabs = &store->slabs;
    return slabs_in_use(slabs) + count <= evict_slab_limit(store, slabs->item_count + 1);
}

bool evict_is_near(const struct store *store, uint32_t item_count) {
    return !has_room_for_slabs(store, 1 + SLABS_KEPT_FOR_CARRY) ||
           store_index_room(store) <= item_count;
}

static void count_eviction(struct store *store, const struct slab_info *slab) {
    struct store_class_metrics *class_metrics = &store->class_metrics[slab->class_id];
    store->metrics.evictions += slab->item_count;
    store->metrics.evicted_unfetched += slab->item_count - slab->heated_count;
    store->metrics.evict_time++;
    class_metrics->evicted_items += slab->item_count;
    class_metrics->evicted_slabs++;
    class_metrics->evicted_age = store->clock->now - slab->written_at;
    store->slabs.usage[slab->class_id].oldest_at = slab->written_at;
    log_write(store->log, LOG_SLABS, "evicting slab %" PRIu64 " with %" PRIu32 " items",
              slab->sequence, slab->item_count);
}

void evict_retire(struct store *store, uint32_t slab_id) {
    carry_forget(store, slab_id);
    slab_retire(&store->slabs, slab_id);
    store->writers_may_retry = true;
}

static uint32_t choose_victim(const struct store *store) {
    const struct slabs *slabs = &store->slabs;
    /* On a small device that must hold them all at a save, the slabs of idle classes would
     * otherwise crowd out everything that is being written. */
    if (store->config.keeps_room_to_save &&
        slabs->filling_count > evict_slab_limit(store, slabs->item_count) / 2)
        return slab_oldest_filling(slabs);
    return slab_oldest(slabs);
}

/* False if the slab cannot go until its write, or its carry, is over. */
static bool evict_one(struct store *store, bool waits_for_carry) {
    struct slabs *slabs = &store->slabs;
    uint32_t slab_id = slab_any_empty(slabs);
    if (slab_id != SLAB_NONE) {
        evict_retire(store, slab_id);
        return true;
    }
    slab_id = choose_victim(store);
    assert(slab_id != SLAB_NONE); /* an empty cache has room: see store_least_area_bytes() */
    const struct slab_info *slab = &slabs->infos[slab_id];
    /* Two writes in flight to one slot could land in either order. */
    if (slab->state == SLAB_WRITING || (waits_for_carry && carry_is_due(store, slab_id)))
        return false;
    if (slab_is_alive(slabs, slab))
        count_eviction(store, slab);
    evict_retire(store, slab_id);
    return true;
}

/* A long run of empty slabs is evicted over several turns. Each eviction lets writers retry. */
bool evict_for_entry(struct store *store, struct itemx_key key, struct itemx_slot *slot) {
    for (int step = 0; step < MAX_SLABS_PER_STEP; step++) {
        bool device_has_room = has_room_for_slabs(store, 0);
        if (device_has_room && (store_index_room(store) || sweep_for_room(store)) &&
            itemx_claim(&store->index, key, slot))
            return true;
        uint64_t evicted_before = store->metrics.evict_time;
        if (!evict_one(store, true))
            return false;
        if (device_has_room)
            store->metrics.index_full_evictions += store->metrics.evict_time - evicted_before;
        store->carry.should_look_ahead = true;
    }
    return false;
}

static bool open_slab(struct store *store, unsigned class_id, bool is_for_client) {
    uint64_t wanted = is_for_client ? 1 + SLABS_KEPT_FOR_CARRY : 1;
    for (int step = 0; !has_room_for_slabs(store, wanted); step++)
        if (step == MAX_SLABS_PER_STEP || !evict_one(store, is_for_client))
            return false;
    if (!slab_open(&store->slabs, class_id, store->clock->now))
        return false;
    sweep_for_new_slab(store);
    return true;
}

bool evict_for_chunk(struct store *store, unsigned class_id) {
    /* Once the carry has opened the slab that is kept for it, it must not run short of chunks. */
    if (carry_has_class(store, class_id) && !has_room_for_slabs(store, SLABS_KEPT_FOR_CARRY))
        return false;
    if (slab_has_chunk(&store->slabs, class_id))
        return true;
    store->carry.should_look_ahead = true;
    return open_slab(store, class_id, true);
}

bool evict_for_carry(struct store *store, unsigned class_id) {
    return open_slab(store, class_id, false);
}

/* If the index fills before anything has drained, a memory slab is the next to go, and a new item
 * in one of its holes would go with it. */
static void close_next_victim(struct store *store) {
    struct slabs *slabs = &store->slabs;
    uint32_t slab_id = slabs->ring_count ? SLAB_NONE : slab_oldest_full(slabs);
    if (slab_id != SLAB_NONE &&
        store_index_room(store) <= slabs->classes.chunks_per_slab[slabs->infos[slab_id].class_id])
        slab_close(slabs, slab_id);
}

/* Also gives back the oldest slabs once they hold nothing, as all do after a flush. */
int evict_maintain(struct store *store) {
    struct slabs *slabs = &store->slabs;
    close_next_victim(store);
    for (int step = 0; step < MAX_SLABS_PER_STEP; step++) {
        uint32_t slab_id = slab_oldest(slabs);
        if (slab_id == SLAB_NONE)
            return STORE_IDLE_MS;
        const struct slab_info *slab = &slabs->infos[slab_id];
        bool is_of_use = slab->state == SLAB_IN_MEMORY ? slab_is_alive(slabs, slab)
                                                       : slab_has_items(slabs, slab);
        if (is_of_use || slab->state == SLAB_WRITING)
            return STORE_IDLE_MS;
        evict_retire(store, slab_id);
    }
    return 0;
}
