#include "store/flash/fc_region.h"

#include <stdlib.h>

#include "util/fc_memory.h"

uint32_t regions_slots_each(uint64_t slot_count) {
    return (uint32_t)max_u64(slot_count / REGIONS_LEAST, 1);
}

static size_t bin_bytes(uint32_t region_count) {
    return (size_t)region_count * EXPIRY_BIN_COUNT * sizeof(struct expiry_bin);
}

bool regions_init(struct regions *regions, uint32_t slot_count, uint32_t slots_each) {
    uint32_t each = slots_each, count = (uint32_t)divide_up(slot_count, each);
    *regions = (struct regions){.all = calloc(count, sizeof *regions->all),
                                .expiry_bins = memory_map(bin_bytes(count)),
                                .count = count,
                                .slots_each = each,
                                .slot_count = slot_count,
                                .spare_slots = slot_count,
                                .free_slots = slot_count};
    struct list *lists[] = {&regions->freed, &regions->unused, &regions->refused, &regions->queue,
                            &regions->emptied};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);
    if (!regions->all || !regions->expiry_bins)
        return false;
    for (uint32_t i = 0; i < count; i++) {
        struct region *region = &regions->all[i];
        region->first_slot = i * each;
        region->slot_count = (uint32_t)min_u64(each, slot_count - region->first_slot);
        region->expiries.bins = regions->expiry_bins + (size_t)i * EXPIRY_BIN_COUNT;
        list_init(&region->link);
        list_init(&region->empty_link);
        list_init(&region->readers);
        list_append(&regions->unused, &region->link);
    }
    return true;
}

uint64_t regions_memory_bytes(uint64_t slot_count) {
    uint32_t count = (uint32_t)min_u64(slot_count, REGIONS_MOST);
    return count * sizeof(struct region) + bin_bytes(count);
}

void regions_free(struct regions *regions) {
    free(regions->all);
    memory_unmap(regions->expiry_bins, bin_bytes(regions->count));
}

void regions_take_this(struct regions *regions, struct region *region, uint32_t now) {
    list_remove(&region->link);
    regions->free_slots -= region->slot_count;
    while (!list_is_empty(&region->readers))
        list_remove(region->readers.next);
    region->reader_bytes = 0;
    region->lap++;
    region->latest_expiry = 0;
    region->was_refused = false;
    expiry_histogram_clear(&region->expiries, now);
}

uint64_t region_live_bytes(const struct region *region, uint32_t swept_until, uint32_t now) {
    if (region_has_expired(region, now))
        return 0;
    uint64_t expired = region->expiries.used_bins
                           ? expiry_histogram_expired_bytes(&region->expiries, swept_until, now)
                           : 0;
    return region->inside.live - min_u64(region->inside.live, expired);
}

static struct region *first_of(const struct list *free_regions, uint64_t most_reader_bytes) {
    LIST_FOR_EACH (link, free_regions)
        if (CONTAINER_OF(link, struct region, link)->reader_bytes <= most_reader_bytes)
            return CONTAINER_OF(link, struct region, link);
    return NULL;
}

/* One that has been written before comes first, as a sparse file already has blocks for it. But one
 * that has readers waits. */
struct region *regions_take(struct regions *regions, uint32_t now) {
    struct region *region = first_of(&regions->freed, 0);
    const struct list *lists[] = {&regions->unused, &regions->freed, &regions->refused};
    for (size_t i = 0; i < COUNT_OF(lists) && !region; i++)
        region = first_of(lists[i], UINT64_MAX);
    if (region)
        regions_take_this(regions, region, now);
    return region;
}

void regions_enqueue(struct regions *regions, struct region *region) {
    assert(!region->is_queued);
    region->is_queued = true;
    list_append(&regions->queue, &region->link);
    regions_review(regions, region);
}

void regions_dequeue(struct region *region) {
    assert(region->is_queued);
    region->is_queued = false;
    list_remove(&region->link);
    list_remove(&region->empty_link);
}

void regions_reopen(struct regions *regions, struct region *region, uint32_t count) {
    regions_dequeue(region);
    regions->spare_slots += count;
}

bool regions_clear_slot(struct regions *regions, struct region *region) {
    assert(!region->is_queued && regions->spare_slots < regions->slot_count);
    regions->spare_slots++;
    if (++region->cleared_count < region->slot_count)
        return false;
    assert(region->inside.live == 0 && region->outside.live == 0);
    region->cleared_count = 0;
    regions->free_slots += region->slot_count;
    list_append(region->was_refused ? &regions->refused : &regions->freed, &region->link);
    return true;
}

static bool is_empty(const struct regions *regions, const struct region *region) {
    return !region->inside.live && !region->reader_bytes && region_can_be_reclaimed(region) &&
           !region_is_skipped(regions, region);
}

void regions_review(struct regions *regions, struct region *region) {
    if (is_empty(regions, region))
        list_append(&regions->emptied, &region->empty_link);
}

/* A region may be queued just before its last item is counted, so each is looked at again. */
struct region *regions_dequeue_empty(struct regions *regions) {
    while (!list_is_empty(&regions->emptied)) {
        struct region *region = CONTAINER_OF(regions->emptied.next, struct region, empty_link);
        list_remove(&region->empty_link);
        if (is_empty(regions, region)) {
            regions_dequeue(region);
            return region;
        }
    }
    return NULL;
}

void regions_flush(struct regions *regions) {
    for (struct region *region = regions->all; region < regions->all + regions->count; region++) {
        region->inside = region->outside = (struct load){0};
        expiry_histogram_clear(&region->expiries, region->expiries.began_at);
        regions_review(regions, region);
    }
}
