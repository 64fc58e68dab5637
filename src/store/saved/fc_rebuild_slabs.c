#include "store/saved/fc_rebuild_slabs.h"

#include <stdlib.h>

#include "store/saved/fc_format.h"
#include "util/fc_memory.h"

static bool is_possible(const struct saved_parts *parts, const struct slab *slab) {
    const struct layout *layout = parts->layout;
    bool spans = (uint64_t)slab->spanning_at + slab->spanning_bytes > layout->slab_bytes &&
                 (uint64_t)slab->spanning_at + ITEM_HEADER_BYTES <= layout->slab_bytes;
    return slab->state == SLAB_ON_DEVICE && slab->sequence < parts->header->next_sequence &&
           slab->slot < layout->slot_count && slab->first_item_at <= layout->slab_bytes &&
           (slab->next == SLAB_NONE || slab->next < layout->id_count) &&
           (!slab->spanning_bytes || spans) &&
           slab->chunk_class <= parts->slabs->format_1_classes.count &&
           !(slab->chunk_class && format_slab_has_links(slab));
}

static int compare_sequences(const void *a, const void *b, void *table) {
    const struct slab *slabs = table;
    uint64_t first = slabs[*(const uint32_t *)a].sequence,
             second = slabs[*(const uint32_t *)b].sequence;
    return (first > second) - (first < second);
}

static bool adopt(const struct saved_parts *parts, uint32_t slab_id) {
    struct slabs *slabs = parts->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    if (!is_possible(parts, slab) || slab_in_slot(slabs, slab->slot) != SLAB_NONE)
        return false;
    uint32_t now = parts->context->clock->now;
    if (slab->written_at > now)
        UNDO_LOG_SET(parts->undo_log, slabs->table[slab_id].written_at, now);
    slab_adopt(slabs, slab_id);
    struct region *region = region_of(parts->regions, slab->slot);
    if (!region->is_queued) {
        regions_take_this(parts->regions, region, now);
        regions_use_slots(parts->regions, region->slot_count);
        regions_enqueue(parts->regions, region);
    }
    return true;
}

/* A part that is missing, as it is if the process died while the item was being packed, cuts it. */
static void join_parts(struct slabs *slabs, uint32_t head_id) {
    const struct slab *slab = &slabs->table[head_id];
    uint64_t left = (uint64_t)slab->spanning_at + slab->spanning_bytes - slabs->slab_bytes;
    for (uint32_t slab_id = head_id; left; left -= slab->first_item_at) {
        uint32_t next_id = slab->next;
        const struct slab *next = next_id == SLAB_NONE ? NULL : &slabs->table[next_id];
        if (!next || !slab_is_alive(slabs, next) || next->sequence <= slab->sequence ||
            slabs->usage[next_id].entered_from ||
            next->first_item_at != min_u64(left, slabs->slab_bytes) ||
            (left > slabs->slab_bytes && next->spanning_bytes)) {
            slab_cut(slabs, head_id);
            return;
        }
        slab_chain(slabs, head_id, slab_id, next_id);
        slab_id = next_id;
        slab = next;
    }
}

bool rebuild_slabs(const struct saved_parts *parts, uint32_t id_count, enum rebuild_order by,
                   struct error *error) {
    struct slabs *slabs = parts->slabs;
    size_t bytes = (id_count + (size_t)1) * sizeof(uint32_t), count = 0, adopted = 0;
    uint32_t *order = memory_map(bytes);
    if (!order)
        return error_set(error, "there is no memory to sort its slabs");
    for (uint32_t slab_id = 0; slab_id < id_count; slab_id++) {
        struct slab *slab = &slabs->table[slab_id];
        if (slab_is_alive(slabs, slab))
            order[count++] = slab_id;
        else if (slab->state != SLAB_GONE)
            UNDO_LOG_SET(parts->undo_log, slab->state, SLAB_GONE);
    }
    if (by == REBUILD_BY_SEQUENCE)
        qsort_r(order, count, sizeof *order, compare_sequences, slabs->table);
    while (adopted < count && adopt(parts, order[adopted]))
        adopted++;
    memory_unmap(order, bytes);
    if (adopted < count)
        return error_set(error, "it lists a slab that cannot exist");

    for (uint32_t slab_id = slabs->oldest; slab_id != SLAB_NONE;
         slab_id = slabs->usage[slab_id].newer)
        if (slabs->table[slab_id].spanning_bytes && !slabs->table[slab_id].is_cut)
            join_parts(slabs, slab_id);
    return true;
}

bool rebuild_has_location(const struct saved_parts *parts, struct device_location on_device) {
    const struct slabs *slabs = parts->slabs;
    if (!rebuild_has_slab(parts, on_device.slab_id))
        return false;
    const struct slab *slab = &slabs->table[on_device.slab_id];
    const struct slab_usage *usage = &slabs->usage[on_device.slab_id];
    if (slab->chunk_class
            ? on_device.position >= slabs->format_1_classes.chunks_per_slab[slab->chunk_class - 1]
            : !extent_is_valid(&slabs->extents, on_device.position) ||
                  extent_decode(&slabs->extents, on_device.position).offset >= slabs->slab_bytes)
        return false;
    struct extent extent = slab_extent(slabs, on_device);
    if (!slab_extent_spans(slabs, extent))
        return (uint64_t)usage->live_bytes + extent.bytes <= 2 * (uint64_t)slabs->slab_bytes;
    return !slab->is_cut && !usage->spanning.live &&
           on_device.position == slab_spanning_location(slabs, on_device.slab_id).position;
}

void rebuild_finish(const struct saved_parts *parts) {
    struct slabs *slabs = parts->slabs;
    for (uint32_t slab_id = slabs->oldest; slab_id != SLAB_NONE;
         slab_id = slabs->usage[slab_id].newer) {
        const struct slab *slab = &slabs->table[slab_id];
        if (slab->spanning_bytes && !slab->is_cut && !slabs->usage[slab_id].spanning.live)
            slab_cut(slabs, slab_id);
    }
    slabs_release_ids(slabs);
    entries_flush_if_due(parts->entries);
    parts->context->metrics.restored_items = entries_item_count(parts->entries);
}

uint64_t rebuild_largest_item(const struct saved_parts *parts) {
    const struct slabs *slabs = parts->slabs;
    uint64_t largest = 0;
    for (uint32_t slab_id = slabs->oldest; slab_id != SLAB_NONE;
         slab_id = slabs->usage[slab_id].newer)
        if (slabs->usage[slab_id].spanning.live)
            largest = max_u64(largest, slabs->table[slab_id].spanning_bytes);
    return largest;
}
