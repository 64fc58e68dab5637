/* Walks the index round and round, a little at a time, dropping entries that have expired or whose
 * slabs are gone. It rests when there can be none.
 *
 * An entry that was dead when a pass began is gone when it ends: the index asks about each entry
 * before moving it, so only live ones can slip behind the cursor. That is what makes it safe, at
 * the end of a pass, to use again the slab ids that were retired before it. */
#include "store/fc_store_private.h"

enum {
    STEP_BUCKETS = 2048,
    STEP_MS = 5,
    SEARCH_BUCKETS = 256,
    SEARCH_STEP_BUCKETS = 8,
    BUCKETS_PER_SPARE_ID = 256,
    MAX_SECONDS_BETWEEN_PASSES = 24 * 60 * 60, /* keeps the index's expiry floor recent */
};

uint64_t sweep_spare_ids(uint64_t slab_count, uint64_t index_bytes) {
    return max_u64(slab_count / 4, index_bytes / ITEMX_BUCKET_BYTES / BUCKETS_PER_SPARE_ID) + 16;
}

static void begin_pass(struct store *store) {
    struct sweep *sweep = &store->sweep;
    sweep->cursor = 0;
    sweep->began_at = store->clock->now;
    sweep->ids_retired_before = store->slabs.spare.retired;
    sweep->earliest_seen = UINT32_MAX;
}

void sweep_init(struct store *store, uint64_t spare_ids) {
    /* An id comes back within two passes, so a pass may last for half of the spare ones. */
    store->sweep.buckets_per_slab =
        (uint32_t)divide_up(store->index.bucket_count, spare_ids / 2 - 2);
    store->sweep.earliest_expiry = UINT32_MAX;
    begin_pass(store);
}

void sweep_note_expiry(struct store *store, uint32_t expiry) {
    struct sweep *sweep = &store->sweep;
    if (expiry == STORE_NEVER_EXPIRES)
        return;
    sweep->earliest_expiry = (uint32_t)min_u64(sweep->earliest_expiry, expiry);
    sweep->earliest_seen = (uint32_t)min_u64(sweep->earliest_seen, expiry);
}

static void advance(struct store *store, uint32_t bucket_count) {
    struct sweep *sweep = &store->sweep;
    bucket_count = (uint32_t)min_u64(bucket_count, store->index.bucket_count - sweep->cursor);
    itemx_sweep(&store->index, sweep->cursor, bucket_count);
    sweep->cursor += bucket_count;
    if (sweep->cursor < store->index.bucket_count)
        return;
    store->slabs.spare.released = sweep->ids_retired_before;
    store->index.expiry_floor = sweep->began_at;
    sweep->earliest_expiry = sweep->earliest_seen;
    begin_pass(store);
}

static bool has_ids_to_release(const struct store *store) {
    return store->slabs.spare.released < store->slabs.spare.retired;
}

static bool may_find_expired(const struct store *store) {
    return store->sweep.earliest_expiry <= store->clock->now;
}

void sweep_for_new_slab(struct store *store) {
    if (has_ids_to_release(store))
        advance(store, store->sweep.buckets_per_slab);
}

bool sweep_for_room(struct store *store) {
    uint64_t before = store->slabs.item_count;
    for (int swept = 0; swept < SEARCH_BUCKETS && may_find_expired(store);
         swept += SEARCH_STEP_BUCKETS) {
        advance(store, SEARCH_STEP_BUCKETS);
        if (store->slabs.item_count < before)
            return true;
    }
    return false;
}

int sweep_maintain(struct store *store) {
    const struct clock *clock = store->clock;
    if (!has_ids_to_release(store) && !may_find_expired(store) &&
        clock->now - store->index.expiry_floor < MAX_SECONDS_BETWEEN_PASSES)
        return STORE_IDLE_MS;
    if (clock->now_ns >= store->sweep.next_step_ns) {
        store->sweep.next_step_ns = clock->now_ns + STEP_MS * NS_PER_MS;
        advance(store, STEP_BUCKETS);
    }
    return STEP_MS;
}
