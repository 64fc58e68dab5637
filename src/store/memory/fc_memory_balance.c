#include "store/memory/fc_memory_balance.h"

enum {
    FIRST_HOT_DIVISOR = 4,
    LEAST_SHARE_DIVISOR = 16, /* of either */
    WANTED_MEMORY_SLABS = 8,  /* that they keep, unless that is over their first share */
    SLABS_PER_FREE_SLAB = 32,
    MOST_HEADROOM = 8,
    SLOTS_PER_SPARE_SLAB = 32,
};

static int64_t slab_bytes(const struct memory_balance *balance) {
    return balance->memory_slabs->slab_bytes;
}

static uint32_t pool_slabs(const struct memory_balance *balance) {
    return balance->pool->limit / UNITS_PER_SLAB;
}

/* In slabs. */
static uint32_t first_hot_share(const struct memory_balance *balance) {
    uint32_t all = pool_slabs(balance);
    return (uint32_t)min_u64(divide_up(all, FIRST_HOT_DIVISOR), all - LEAST_MEMORY_SLABS);
}

/* `spare_slabs` is how many slabs the hot tier may have beyond its first share. */
static void set_shares(struct memory_balance *balance, uint32_t spare_slabs) {
    uint32_t all = pool_slabs(balance), least = first_hot_share(balance), most = least;
    if (!balance->is_fixed) {
        uint64_t kept = max_u64(all / LEAST_SHARE_DIVISOR, WANTED_MEMORY_SLABS);
        most = (uint32_t)max_u64(most,
                                 min_u64(all - min_u64(all, kept), (uint64_t)most + spare_slabs));
        least = (uint32_t)min_u64(least, divide_up(all, LEAST_SHARE_DIVISOR));
    }
    uint32_t slab_units = (uint32_t)min_u64(
        balance->is_fixed ? balance->pool->limit - least * UNITS_PER_SLAB : balance->pool->limit,
        balance->most_slab_units);
    uint32_t unusable = (balance->pool->limit - slab_units) / UNITS_PER_SLAB;
    int64_t low = (int64_t)max_u64(least, unusable) * slab_bytes(balance);
    int64_t high = (int64_t)max_u64(most, unusable) * slab_bytes(balance);
    balance->hot_bytes = balance->hot_bytes < low    ? low
                         : balance->hot_bytes > high ? high
                                                     : balance->hot_bytes;
    balance->hot->target_units = (uint32_t)(balance->hot_bytes / balance->pool->unit_bytes);
    balance->memory_slabs->most_units = slab_units;
}

void memory_balance_init(struct memory_balance *balance, struct slab_pool *pool,
                         struct memory_slabs *memory_slabs, struct hot *hot, uint32_t most_slabs,
                         bool is_fixed) {
    *balance = (struct memory_balance){
        .pool = pool,
        .memory_slabs = memory_slabs,
        .hot = hot,
        .most_slab_units = most_slabs * UNITS_PER_SLAB,
        .is_fixed = is_fixed,
    };
    balance->hot_bytes = first_hot_share(balance) * slab_bytes(balance);
    set_shares(balance, UINT32_MAX);
}

bool memory_balance_update(struct memory_balance *balance, uint32_t full_slots,
                           struct use_after_drain after_drain) {
    struct hot *hot = balance->hot;
    balance->hot_bytes += (int64_t)(hot->reread_bytes - balance->reread_bytes);
    int64_t above_first = balance->hot_bytes - first_hot_share(balance) * slab_bytes(balance);
    if (above_first > 0)
        balance->hot_bytes -=
            (int64_t)min_u64((uint64_t)above_first,
                             after_drain.first_read_bytes - balance->after_drain.first_read_bytes);
    balance->hot_bytes -=
        (int64_t)(after_drain.rewritten_bytes - balance->after_drain.rewritten_bytes);
    balance->reread_bytes = hot->reread_bytes;
    balance->after_drain = after_drain;
    set_shares(balance, full_slots ? full_slots / SLOTS_PER_SPARE_SLAB : UINT32_MAX);
    /* A target that wavers within a slab must not cost a segment each time. */
    if (hot_units(hot) <= align_up(hot->target_units, UNITS_PER_SLAB))
        return false;
    hot_drop_oldest(hot);
    return true;
}

void memory_balance_note_thrash(struct memory_balance *balance) {
    balance->hot_bytes -= slab_bytes(balance);
}

uint32_t memory_balance_headroom(const struct memory_balance *balance) {
    uint64_t units =
        min_u64(balance->pool->limit - min_u64(balance->pool->limit, balance->hot->target_units),
                balance->memory_slabs->most_units);
    return (uint32_t)min_u64(max_u64(units / UNITS_PER_SLAB / SLABS_PER_FREE_SLAB, 1),
                             MOST_HEADROOM);
}
