#include "store/space/fc_expiry_sweep.h"

enum {
    STEP_BUCKETS = 2048,
    STEP_MS = 5,
    SLOW_STEP_MS = 40, /* when no item can have expired, so that no room is at stake */
    SMALL_STEP_BUCKETS = 8,
    SEARCH_BUCKETS = 256,
    SAMPLE_ITEMS = 256,
    SAMPLE_BUCKETS = 4 * STEP_BUCKETS,
    MAX_SECONDS_BETWEEN_PASSES = 24 * 60 * 60, /* keeps the index's expiry floor recent */
};

static uint32_t now_of(const struct sweep *sweep) {
    return sweep->catalog->context->clock->now;
}

static void begin_pass(struct sweep *sweep) {
    sweep->cursor = 0;
    sweep->began_at = now_of(sweep);
    sweep->ids_retired_before = sweep->catalog->slabs->spare.retired;
    sweep->catalog->expiries.earliest_seen = UINT32_MAX;
}

void sweep_init(struct sweep *sweep, struct catalog *catalog) {
    *sweep = (struct sweep){.catalog = catalog};
    begin_pass(sweep);
}

static void advance(struct sweep *sweep, uint32_t bucket_count) {
    struct catalog *catalog = sweep->catalog;
    bucket_count = (uint32_t)min_u64(bucket_count, catalog->index.bucket_count - sweep->cursor);
    itemx_sweep(&catalog->index, sweep->cursor, bucket_count);
    sweep->cursor += bucket_count;
    if (sweep->cursor < catalog->index.bucket_count)
        return;
    catalog->slabs->spare.released = sweep->ids_retired_before;
    catalog->expiries.earliest = catalog->expiries.earliest_seen;
    LEDGER_SET(catalog->ledger, catalog->root->expiry_floor, sweep->began_at);
    begin_pass(sweep);
}

static bool may_find_expired(const struct sweep *sweep) {
    return sweep->catalog->expiries.earliest <= now_of(sweep);
}

bool sweep_for_room(struct sweep *sweep) {
    uint64_t before = catalog_item_count(sweep->catalog);
    for (int swept = 0; swept < SEARCH_BUCKETS && may_find_expired(sweep);
         swept += SMALL_STEP_BUCKETS) {
        advance(sweep, SMALL_STEP_BUCKETS);
        if (catalog_item_count(sweep->catalog) < before)
            return true;
    }
    return false;
}

unsigned sweep_sample(struct sweep *sweep) {
    struct expiries *seen = &sweep->catalog->expiries;
    seen->live_count = seen->expired_count = 0;
    for (int swept = 0; swept < SAMPLE_BUCKETS && may_find_expired(sweep) &&
                        seen->live_count + seen->expired_count < SAMPLE_ITEMS;
         swept += SMALL_STEP_BUCKETS)
        advance(sweep, SMALL_STEP_BUCKETS);
    uint64_t size = seen->live_count + seen->expired_count, doubt = 0;
    if (!size || !seen->expired_count)
        return 0;
    /* The square root of a sample's size is two standard deviations or more. */
    while (doubt * doubt < size)
        doubt++;
    return (unsigned)min_u64(100 * (seen->expired_count + doubt) / size, 100);
}

void sweep_hurry(struct sweep *sweep) {
    advance(sweep, STEP_BUCKETS);
}

int sweep_maintain(struct sweep *sweep) {
    const struct catalog *catalog = sweep->catalog;
    const struct slabs *slabs = catalog->slabs;
    const struct clock *clock = catalog->context->clock;
    uint64_t waiting_ids = slabs->spare.retired - slabs->spare.released;
    if (waiting_ids > (slabs->id_count - slabs->regions->slot_count) / 2) {
        sweep_hurry(sweep);
        return 0;
    }
    if (!waiting_ids && !may_find_expired(sweep) &&
        clock->now - catalog->root->expiry_floor < MAX_SECONDS_BETWEEN_PASSES)
        return STORE_IDLE_MS;
    int step_ms = may_find_expired(sweep) ? STEP_MS : SLOW_STEP_MS;
    if (clock->now_ns >= sweep->next_step_ns) {
        sweep->next_step_ns = clock->now_ns + (uint64_t)step_ms * NS_PER_MS;
        advance(sweep, STEP_BUCKETS);
    }
    return step_ms;
}
