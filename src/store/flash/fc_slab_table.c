#include "store/flash/fc_slab_table.h"

#include <string.h>

#include "util/fc_memory.h"

/* What a change to an item adds to the usage counters. */
struct change {
    struct item_counts counts;
    uint32_t expiry; /* of an item that comes or goes; zero if it has none, or that is not known */
};

bool slabs_init(struct slabs *slabs, const struct slabs_config *config, struct regions *regions,
                struct context *context) {
    *slabs = (struct slabs){
        .slab_bytes = config->slab_bytes,
        .id_count = config->id_count,
        .area_offset = config->area_offset,
        .extents = config->extents,

        .table = config->table,
        .header = config->header,
        .undo_log = config->undo_log,
        .regions = regions,
        .context = context,
        .oldest = SLAB_NONE,
        .newest = SLAB_NONE,
    };
    slabs->usage = memory_map(slabs->id_count * sizeof *slabs->usage);
    slabs->spare.ids = memory_map(slabs->id_count * sizeof *slabs->spare.ids);
    slabs->by_slot = memory_map(slabs->regions->slot_count * sizeof *slabs->by_slot);
    return slabs->usage && slabs->spare.ids && slabs->by_slot;
}

uint64_t slabs_memory_bytes(uint64_t id_count, uint64_t slot_count) {
    const struct slabs *slabs = NULL;
    return id_count * (sizeof *slabs->table + sizeof *slabs->usage + sizeof *slabs->spare.ids) +
           slot_count * sizeof *slabs->by_slot;
}

void slabs_free(struct slabs *slabs) {
    memory_unmap(slabs->usage, slabs->id_count * sizeof *slabs->usage);
    memory_unmap(slabs->spare.ids, slabs->id_count * sizeof *slabs->spare.ids);
    if (slabs->by_slot)
        memory_unmap(slabs->by_slot, slabs->regions->slot_count * sizeof *slabs->by_slot);
}

uint64_t slab_seal_of(const struct slabs *slabs, uint64_t sequence, uint32_t position) {
    return item_seal(slabs->header->secret.seal, sequence, position);
}

uint64_t slab_seal(const struct slabs *slabs, struct device_location on_device) {
    return slab_seal_of(slabs, slabs->table[on_device.slab_id].sequence, on_device.position);
}

bool slab_verify(const struct slabs *slabs, struct device_location on_device, const uint8_t *bytes,
                 size_t length, struct item *item) {
    if (!item_decode(bytes, length, item))
        return false;
    uint64_t seal = slab_seal(slabs, on_device);
    if (slabs->table[on_device.slab_id].chunk_class)
        return item_is_intact_in_format_1(bytes, item_size_of(item), seal);
    return item_digest(bytes, item_size_of(item)) == item_stamped_digest(bytes, seal);
}

static struct item_counts add_counts(struct item_counts to, struct item_counts counts, int sign) {
    return (struct item_counts){.live = (int8_t)(to.live + sign * counts.live),
                                .asked = (int8_t)(to.asked + sign * counts.asked),
                                .warm = (int8_t)(to.warm + sign * counts.warm),
                                .read = (int8_t)(to.read + sign * counts.read)};
}

static void add_load(struct load *load, struct change change, uint64_t bytes) {
    assert(change.counts.live >= 0 || load->live >= bytes);
    load->live += (uint64_t)change.counts.live * bytes;
    load->asked += (uint64_t)change.counts.asked * bytes;
}

static struct region *count_part(struct slabs *slabs, uint32_t slab_id, struct change change,
                                 uint64_t bytes) {
    struct region *region = region_of_slab(slabs, slab_id);
    add_load(&region->inside, change, bytes);
    if (change.counts.live > 0)
        region->latest_expiry =
            (uint32_t)max_u64(region->latest_expiry, change.expiry ? change.expiry : UINT32_MAX);
    if (change.expiry)
        expiry_histogram_count(&region->expiries, change.expiry, bytes, change.counts.live);
    slabs->live_bytes += (uint64_t)change.counts.live * bytes;
    slabs->asked_bytes += (uint64_t)change.counts.asked * bytes;
    if (!region->inside.live)
        regions_review(slabs->regions, region);
    return region;
}

static uint64_t find_largest_spanning(const struct slabs *slabs) {
    for (unsigned bits = COUNT_OF(slabs->spanning_counts); bits-- > 0;)
        if (slabs->spanning_counts[bits])
            return (uint64_t)1 << bits;
    return 0;
}

static void count_spanning(struct slabs *slabs, uint32_t head_id, struct change change) {
    const struct slab *head = &slabs->table[head_id];
    struct slab_usage *usage = &slabs->usage[head_id];
    assert(usage->spanning.live == (change.counts.live <= 0));
    usage->spanning = add_counts(usage->spanning, change.counts, 1);
    slabs->spanning_counts[bits_for(head->spanning_bytes)] += (uint32_t)change.counts.live;
    slabs->largest_spanning_bytes = find_largest_spanning(slabs);

    uint64_t first_part = slabs->slab_bytes - head->spanning_at, part = first_part;
    struct region *first = count_part(slabs, head_id, change, part), *last = first;
    uint32_t slab_id = head_id;
    for (uint64_t left = head->spanning_bytes - part; left; left -= part) {
        slab_id = slabs->table[slab_id].next;
        part = min_u64(left, slabs->slab_bytes);
        last = count_part(slabs, slab_id, change, part);
    }
    if (first != last) {
        add_load(&first->outside, change, head->spanning_bytes - first_part);
        add_load(&last->outside, change, head->spanning_bytes - part);
    }
}

/* Returns whether the item spans slabs. */
static bool count_usage(struct slabs *slabs, struct device_location on_device,
                        struct change change) {
    struct slab_usage *usage = &slabs->usage[on_device.slab_id];
    struct extent extent = slab_extent(slabs, on_device);
    assert(change.counts.live >= 0 || (usage->item_count > 0 && slabs->item_count > 0));
    assert(change.counts.warm >= 0 || usage->warm_count > 0);
    usage->item_count += (uint32_t)change.counts.live;
    usage->warm_count += (uint32_t)change.counts.warm;
    usage->read_count += (uint32_t)change.counts.read;
    slabs->item_count += (uint64_t)change.counts.live;
    if (slab_extent_spans(slabs, extent)) {
        count_spanning(slabs, on_device.slab_id, change);
        return true;
    }
    usage->live_bytes += (uint32_t)change.counts.live * extent.bytes;
    usage->asked_bytes += (uint32_t)change.counts.asked * extent.bytes;
    count_part(slabs, on_device.slab_id, change, extent.bytes);
    return false;
}

static struct item_counts counts_of(const struct itemx_entry *stored) {
    return (struct item_counts){.live = 1,
                                .asked = (int8_t)heat_is_asked(stored),
                                .warm = (int8_t)heat_is_warm(stored),
                                .read = (int8_t)stored->was_read};
}

static struct change change_of(const struct itemx_entry *stored, int sign) {
    return (struct change){.counts = add_counts((struct item_counts){0}, counts_of(stored), sign),
                           .expiry = stored->expiry};
}

void slab_count_item(struct slabs *slabs, struct device_location on_device, struct itemx_key key,
                     const struct itemx_entry *stored) {
    if (count_usage(slabs, on_device, change_of(stored, 1)))
        slabs->usage[on_device.slab_id].spanning_key = key;
}

void slab_uncount_item(struct slabs *slabs, struct device_location on_device,
                       const struct itemx_entry *stored) {
    if (count_usage(slabs, on_device, change_of(stored, -1)))
        slab_cut(slabs, on_device.slab_id);
}

void slab_recount_item(struct slabs *slabs, struct device_location on_device,
                       const struct itemx_entry *before, const struct itemx_entry *after) {
    struct item_counts counts = add_counts(counts_of(after), counts_of(before), -1);
    if (after->expiry != before->expiry) {
        count_usage(slabs, on_device, change_of(before, -1));
        count_usage(slabs, on_device, change_of(after, 1));
    } else if (counts.asked || counts.warm || counts.read) {
        count_usage(slabs, on_device, (struct change){.counts = counts});
    }
}

static void join_list(struct slabs *slabs, uint32_t slab_id) {
    slabs->usage[slab_id].older = slabs->newest;
    slabs->usage[slab_id].newer = SLAB_NONE;
    *(slabs->newest == SLAB_NONE ? &slabs->oldest : &slabs->usage[slabs->newest].newer) = slab_id;
    slabs->newest = slab_id;
}

static void leave_list(struct slabs *slabs, uint32_t slab_id) {
    uint32_t older = slabs->usage[slab_id].older, newer = slabs->usage[slab_id].newer;
    *(older == SLAB_NONE ? &slabs->oldest : &slabs->usage[older].newer) = newer;
    *(newer == SLAB_NONE ? &slabs->newest : &slabs->usage[newer].older) = older;
}

void slab_change(struct slabs *slabs, uint32_t slab_id, const struct slab *changed) {
    UNDO_LOG_SET(slabs->undo_log, slabs->table[slab_id], *changed);
}

void slab_set_state(struct slabs *slabs, uint32_t slab_id, enum slab_state state) {
    UNDO_LOG_SET(slabs->undo_log, slabs->table[slab_id].state, state);
}

void slab_adopt(struct slabs *slabs, uint32_t slab_id) {
    const struct slab *slab = &slabs->table[slab_id];
    slabs->usage[slab_id] = (struct slab_usage){0};
    slabs->by_slot[slab->slot] = slab_id + 1;

    slabs->spare.never_used = (uint32_t)max_u64(slabs->spare.never_used, slab_id + 1);
    slabs->alive_count++;
    join_list(slabs, slab_id);
}

void slabs_release_ids(struct slabs *slabs) {
    struct id_queue *spare = &slabs->spare;
    for (uint32_t slab_id = 0; slab_id < spare->never_used; slab_id++)
        if (slabs->table[slab_id].state == SLAB_GONE)
            spare->ids[spare->retired++] = slab_id;
    spare->released = spare->retired;
}

uint32_t slab_open(struct slabs *slabs, struct slab slab) {
    assert(slabs_ids_left(slabs) > 0 && slab_in_slot(slabs, slab.slot) == SLAB_NONE);
    /* A used id comes first, so that the tables' unused ends are never touched. */
    struct id_queue *spare = &slabs->spare;
    uint32_t slab_id = spare->taken < spare->released ? spare->ids[spare->taken++ % slabs->id_count]
                                                      : spare->never_used;
    slab.sequence = image_take_sequence(slabs->header, slabs->undo_log);

    slab_change(slabs, slab_id, &slab);
    slab_adopt(slabs, slab_id);
    return slab_id;
}

void slab_chain(struct slabs *slabs, uint32_t head_id, uint32_t previous_id, uint32_t slab_id) {
    if (slabs->table[previous_id].next != slab_id)
        UNDO_LOG_SET(slabs->undo_log, slabs->table[previous_id].next, slab_id);
    slabs->usage[slab_id].entered_from = head_id + 1;
}

void slab_cut(struct slabs *slabs, uint32_t head_id) {
    struct slab head = slabs->table[head_id];
    head.is_cut = true;
    slab_change(slabs, head_id, &head);
    for (uint32_t id = head.next; id != SLAB_NONE && slabs->usage[id].entered_from == head_id + 1;
         id = slabs->table[id].next)
        slabs->usage[id].entered_from = 0;
}

void slab_renew(struct slabs *slabs, uint32_t slab_id) {
    slabs->usage[slab_id].renewed_at = slabs->header->next_sequence;
    leave_list(slabs, slab_id);
    join_list(slabs, slab_id);
}

static uint32_t count_fate(struct slabs *slabs, enum slab_fate fate, uint32_t count,
                           uint32_t read_count) {
    struct store_metrics *metrics = &slabs->context->metrics;
    if (fate == SLAB_EVICTED) {
        metrics->evictions += count;
        metrics->evicted_unfetched += count - read_count;
    } else if (fate == SLAB_EXPIRED) {
        metrics->reclaimed += count;
        metrics->expired_unfetched += count - read_count;
    } else {
        metrics->lost_items += count;
    }
    return count;
}

static uint32_t drop_spanning(struct slabs *slabs, uint32_t head_id, enum slab_fate fate) {
    struct item_counts counts = slabs->usage[head_id].spanning;
    if (counts.live)
        count_usage(slabs, slab_spanning_location(slabs, head_id),
                    (struct change){.counts = add_counts((struct item_counts){0}, counts, -1)});
    slab_cut(slabs, head_id);
    return count_fate(slabs, fate, (uint32_t)counts.live, (uint32_t)counts.read);
}

static uint32_t drop_items(struct slabs *slabs, uint32_t slab_id, enum slab_fate fate) {
    const struct slab *slab = &slabs->table[slab_id];
    struct slab_usage *usage = &slabs->usage[slab_id];
    uint32_t count = 0;
    if (usage->entered_from)
        count += drop_spanning(slabs, usage->entered_from - 1, fate);
    if (slab->spanning_bytes && !slab->is_cut)
        count += drop_spanning(slabs, slab_id, fate);
    count_part(slabs, slab_id, (struct change){.counts.asked = -1}, usage->asked_bytes);
    count_part(slabs, slab_id, (struct change){.counts.live = -1}, usage->live_bytes);
    assert(slabs->item_count >= usage->item_count && slabs->alive_count > 0);
    slabs->item_count -= usage->item_count;
    slabs->alive_count--;
    return count + count_fate(slabs, fate, usage->item_count, usage->read_count);
}

uint32_t slab_drop(struct slabs *slabs, uint32_t slab_id, enum slab_fate fate) {
    struct slab *slab = &slabs->table[slab_id];
    uint64_t live_before = slabs->live_bytes;
    uint32_t count = slab_is_alive(slabs, slab) ? drop_items(slabs, slab_id, fate) : 0;
    if (fate == SLAB_EVICTED && count) {
        slabs->full_until = slabs->regions->used_slots + slabs->regions->slot_count;
        slabs->context->metrics.device_evicted_items += count;
        slabs->context->metrics.device_evicted_bytes += live_before - slabs->live_bytes;
    }
    slabs->usage[slab_id].dropped_at = slabs->context->clock->now;
    slab_set_state(slabs, slab_id, SLAB_GONE);
    leave_list(slabs, slab_id);
    slabs->by_slot[slab->slot] = 0;
    slabs->spare.ids[slabs->spare.retired++ % slabs->id_count] = slab_id;
    return count;
}

void slabs_flush(struct slabs *slabs) {
    slabs->item_count = slabs->live_bytes = slabs->asked_bytes = slabs->alive_count = 0;
    memset(slabs->spanning_counts, 0, sizeof slabs->spanning_counts);
    slabs->largest_spanning_bytes = slabs->full_until = 0;
    regions_flush(slabs->regions);
}
